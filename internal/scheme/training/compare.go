package training

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// A Comparison is one trial with a model's networks, and two without.
type Comparison struct {
	Networks Trial `json:"networks"`
	// Linear has exact features and the linear reader.
	Linear Trial `json:"linear"`
	// Clipped is Linear behind Clipper, the filter that failed fewest genuine windows of the samples trained on.
	Clipped Trial  `json:"clipped"`
	Clipper Filter `json:"clipper"`
}

// A Filter stands in for the networks.
type Filter struct {
	lstm.Clipper
	// Noise is the RMS, over the signal's, of the white noise that the linear reader expects behind the clipper.
	Noise float64 `json:"noise"`
}

// Compare runs Try on the unseen samples, with the networks of p.Model and without
// them. All three trials meet the same windows and impulses.
func Compare(ctx context.Context, seen, unseen []float64, p watermark.Params, path Path, windows int, seed uint64) (r Comparison, err error) {
	if p.Model == nil {
		return r, errors.New("model version 0 has no networks to compare")
	}
	c, err := modelConfig(p)
	if err != nil {
		return r, err
	}
	if r.Networks, err = Try(ctx, unseen, p, path, windows, seed); err != nil {
		return r, err
	}
	without := func(clipper Filter) (Trial, error) {
		return try(ctx, newLinearLink(c, p, clipper, seed), newLinearLink(c, p, clipper, seed+1), unseen, p, path, windows, seed)
	}
	if r.Linear, err = without(Filter{Noise: path.ImpulseRMS()}); err != nil {
		return r, err
	}
	if r.Clipper, err = tuneClipper(ctx, seen, c, p, path, windows, seed); err != nil {
		return r, err
	}
	r.Clipped, err = without(r.Clipper)
	return r, err
}

// tuneClipper holds a contest of clipping filters on the same windows. Each heat is twice
// as long as the last, and drops the worse half.
func tuneClipper(ctx context.Context, seen []float64, c lstm.Config, p watermark.Params, path Path, windows int, seed uint64) (Filter, error) {
	source, err := newSampler(Signal{seen}, p.Window)
	if err != nil {
		return Filter{}, err
	}
	type entrant struct {
		Filter
		link
		cable  channel
		rng    *rand.Rand
		failed int
	}
	var field []*entrant
	cable := newChannel(path, Signal{seen}, seed)
	for _, limit := range []float64{8, 4, 3, 2.5, 2, 1.5, 1} {
		for _, reach := range []int{0, 2, 4, 8} {
			for _, blank := range []bool{false, true} {
				for _, noise := range []float64{0, 0.4} {
					f := Filter{lstm.Clipper{Limit: limit, Reach: reach, Blank: blank}, noise}
					cable.rng = rand.New(rand.NewPCG(seed, 0xc11b))
					field = append(field, &entrant{f, newLinearLink(c, p, f, seed), cable, rand.New(rand.NewPCG(seed, 0x7e57)), 0})
				}
			}
		}
	}
	for heat := min(60, 1+windows/50); len(field) > 1; heat *= 2 {
		for _, e := range field {
			if err := ctx.Err(); err != nil {
				return Filter{}, err
			}
			for range heat {
				if marked, err := e.mark(source.draw(e.rng)); err != nil || !e.check(e.cable.carry(marked)).Authentic {
					e.failed++
				}
			}
		}
		slices.SortStableFunc(field, func(a, b *entrant) int { return cmp.Compare(a.failed, b.failed) })
		field = field[:len(field)/2]
	}
	return field[0].Filter, nil
}

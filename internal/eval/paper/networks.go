package paper

import (
	"context"

	"github.com/sigmark/sigmark/internal/scheme/training"
)

// The networks are compared at the usual amplitude, on a clean path and on one with impulses.
const (
	usualRatio   = 0.5
	impulseShare = 0.03
)

// NetworkRow is the whole scheme behind one path, with its networks and without them.
type NetworkRow struct {
	Impulses float64 `json:"impulses"`
	training.Comparison
}

func (s *study) networks(ctx context.Context, impulses float64) (err error) {
	p, path := s.lstmParams(usualRatio), training.Path{Impulses: impulses}
	if p.Model, _, err = training.Train(ctx, training.Signal{s.seen}, training.Options{Params: p, Path: path, Steps: s.Steps, Seed: s.Seed}); err != nil {
		return err
	}
	all, err := training.Compare(ctx, s.seen, s.unseen, p, path, s.Bits/100, s.Seed)
	s.report.Networks = append(s.report.Networks, NetworkRow{impulses, all})
	return err
}

func (r *Report) printNetworks(line func(format string, args ...any)) {
	line("\nWith and without the networks, at β/σ = %g, of %d windows", usualRatio, r.Networks[0].Networks.Windows)
	line("path\treader\tgenuine failed\tinjected passed\treplayed passed")
	for _, row := range r.Networks {
		path := "clean"
		if row.Impulses > 0 {
			path = percent(row.Impulses) + " impulses"
		}
		names := []string{"networks", "linear", "linear, clipped"}
		for i, t := range []training.Trial{row.Networks, row.Linear, row.Clipped} {
			line("%s\t%s\t%d\t%d\t%d", path, names[i], t.Clean.Failed, t.Injected.Passed, t.Replayed.Passed)
		}
	}
}

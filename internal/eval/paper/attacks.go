package paper

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	deviceID = "dev-0001"
	recorded = 256 // windows that an attacker watches first
	// The timeline is the paper's: ten windows, and an attack on the last five.
	timeline, onset = 10, 5
	// windowTime is that of the paper's rate. Only the order of start times matters here.
	windowTime = 1e9 * window / paperRate
)

type namedParams struct {
	name string
	watermark.Params
}

func (s *study) schemes() []namedParams {
	rolling := s.lstmParams(paperRatio)
	rolling.Model = s.model
	fixed := rolling
	fixed.FixedKey = true
	return []namedParams{
		{"static", watermark.Params{Scheme: watermark.Static, Window: window, Chips: chips, Beta: paperRatio * s.sigma}},
		{"lstm-fixed", fixed},
		{"lstm", rolling},
		{"lattice", watermark.Params{Scheme: watermark.Lattice, Window: window, Sensitivity: 0.03 * s.sigma}},
	}
}

// device is both ends of a link.
type device struct {
	marker  *watermark.Marker
	checker *watermark.Checker
}

func newDevice(seed uint64, p watermark.Params) (device, error) {
	key := watermark.MasterKeyFromSeed(seed).Device(deviceID, 1)
	marker, err := watermark.NewMarker(key, p)
	if err != nil {
		return device{}, err
	}
	checker, err := watermark.NewChecker(key, p)
	return device{marker, checker}, err
}

// stream is what one device sends. Window i starts at i * windowTime.
type stream struct {
	device
	hosts, marked [][]float64
}

// send marks n windows under a new key. Each comes from a random place in the
// unseen half, so a short recording serves, and a periodic one has no fixed phase.
func (s *study) send(p namedParams, n int, rng *rand.Rand) (stream, error) {
	d, err := newDevice(rng.Uint64(), p.Params)
	out := stream{device: d}
	for refused := 0; err == nil && len(out.marked) < n; {
		host := s.unseen[rng.IntN(len(s.unseen)-window+1):][:window]
		x := slices.Clone(host)
		if refusal := d.marker.Mark(0, int64(len(out.marked))*windowTime, x, nil); refusal == nil {
			out.hosts, out.marked = append(out.hosts, host), append(out.marked, x)
		} else if refused++; refused > n {
			err = fmt.Errorf("%s cannot mark most of this signal: %w", p.name, refusal)
		}
	}
	return out, err
}

// Recovery is what an eavesdropper has after so many windows of one scheme.
type Recovery struct {
	Scheme  string `json:"scheme"`
	Trials  int    `json:"trials"`
	Windows []int  `json:"windows"`
	// KeyPower is the power of the marks' mean over that of the signals' mean.
	KeyPower []float64 `json:"key_power"`
	// Recovered is the share of trials in which the eigenvector gave every chip
	// of the next window's first bit. The lattice has no chips.
	Recovered []float64 `json:"recovered,omitempty"`
}

func (s *study) recovery(ctx context.Context) error {
	counts := []int{1, 2, 4, 8, 16, 32, 64, 128, recorded}
	power := func(windows [][]float64) float64 {
		mean := attack.AverageMark(windows)
		return floats.Dot(mean, mean)
	}
	for _, p := range s.schemes() {
		rng := s.rng(3)
		markPower, hostPower, recovered := make([]float64, len(counts)), make([]float64, len(counts)), make([]float64, len(counts))
		for trial := 0; trial < s.Trials && ctx.Err() == nil; trial++ {
			sent, err := s.send(p, recorded+1, rng)
			if err != nil {
				return err
			}
			marks := make([][]float64, len(sent.marked))
			for i := range marks {
				marks[i] = floats.SubTo(make([]float64, window), sent.marked[i], sent.hosts[i])
			}
			for k, m := range counts {
				markPower[k] += power(marks[:m])
				hostPower[k] += power(sent.hosts[:m])
				if p.Chips > 0 && sameKey(attack.EigenKey(sent.marked[:m], chips), marks[m][:chips]) {
					recovered[k]++
				}
			}
		}
		r := Recovery{Scheme: p.name, Trials: s.Trials, Windows: counts}
		for k := range counts {
			// Few trials on a mostly flat signal may meet no signal at all; JSON has no infinity.
			r.KeyPower = append(r.KeyPower, min(markPower[k]/max(hostPower[k], math.SmallestNonzeroFloat64), math.MaxFloat64))
			if p.Chips > 0 {
				r.Recovered = append(r.Recovered, recovered[k]/float64(s.Trials))
			}
		}
		s.report.Recovery = append(s.report.Recovery, r)
	}
	return nil
}

// sameKey reports whether key has the signs of mark, or all their opposites.
func sameKey(key, mark []float64) bool {
	for i := range key {
		if !(key[i]*mark[i]*key[0]*mark[0] > 0) {
			return false
		}
	}
	return key != nil
}

// Detection is one attack on one scheme.
type Detection struct {
	Attack attack.Kind `json:"attack"`
	Scheme string      `json:"scheme"`
	Trials int         `json:"trials"`
	// Rejected is, for each window of the timeline, the share of trials in which it failed.
	Rejected []float64 `json:"rejected"`
	// Onset is the first attacked window.
	Onset int `json:"onset"`
}

var attacks = []attack.Kind{attack.Inject, attack.Averaging, attack.Eigenvector, attack.Replay, attack.KeepFeatures}

func (s *study) detection(ctx context.Context) error {
	for _, p := range s.schemes() {
		rng, rows := s.rng(4), make([]Detection, len(attacks))
		for k, kind := range attacks {
			rows[k] = Detection{kind, p.name, s.Trials, make([]float64, timeline), onset}
		}
		for trial := 0; trial < s.Trials && ctx.Err() == nil; trial++ {
			sent, err := s.send(p, recorded+timeline, rng)
			if err != nil {
				return err
			}
			for _, row := range rows {
				if err := sent.play(attack.Spec{Kind: row.Attack, Seed: rng.Uint64()}, p.Params, row.Rejected); err != nil {
					return err
				}
			}
		}
		for _, row := range rows {
			for i := range row.Rejected {
				row.Rejected[i] /= float64(s.Trials)
			}
		}
		s.report.Detection = append(s.report.Detection, rows...)
	}
	return nil
}

// play runs an attack on the stream, and counts the windows of the timeline that fail.
func (st stream) play(spec attack.Spec, p watermark.Params, rejected []float64) error {
	attacker, err := attack.New(spec, attack.Target{Device: deviceID, Rate: paperRate, Channels: []watermark.Params{p}})
	if err != nil {
		return err
	}
	for i, x := range st.marked {
		w := schemas.Window{
			Device: deviceID, Start: int64(i) * windowTime, Scheme: uint8(p.Scheme),
			KeyVersion: 1, ModelVersion: p.Model.Version(), Samples: schemas.NewSamples(schemas.Float64, x),
		}
		if i < recorded+onset {
			attacker.Watch(w)
		} else if out := attacker.Step(nil, w); len(out) == 1 {
			w = out[0].Window
		} else {
			return fmt.Errorf("%s sent %d windows in place of one", spec.Kind, len(out))
		}
		if i >= recorded && !st.checker.Check(w.Channel, w.Start, w.Samples.Floats(nil)).Authentic {
			rejected[i-recorded]++
		}
	}
	return nil
}

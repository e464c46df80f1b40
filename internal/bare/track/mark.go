package track

import (
	"fmt"
	"hash/fnv"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/watermark"
)

// Mark is one way in which a channel's windows may be marked. It is not safe for concurrent use.
type Mark struct {
	KeyVersion uint32
	// Model is what a scheme that learns was given.
	Model shelf.Model

	id             uint64
	device         *fleet.Device
	channel        uint16
	key            watermark.Key
	window         int
	duration       int64 // of a whole window
	era, tolerance time.Duration
	whole          *watermark.Checker
	other          *watermark.Checker // for the last other length
	otherLength    int
	decisive       bool
	plain          *Mark // the same without the model, if there is one
	checkCost      int64 // for each sample
}

// NewMark returns the mark of a bare device's channel under a key, with no model.
func NewMark(d *fleet.Device, channel int, version uint32, key watermark.Key) (*Mark, error) {
	return newMark(d, channel, version, key, shelf.Model{})
}

// NewMarks returns the marks under a key: with each of the models that suits the channel, and then with none.
func NewMarks(d *fleet.Device, channel int, version uint32, key watermark.Key, models []shelf.Model) (marks []*Mark, _ error) {
	plain, err := NewMark(d, channel, version, key)
	if err != nil {
		return nil, err
	}
	for _, model := range models {
		if m, err := newMark(d, channel, version, key, model); err == nil && d.Traits().Learns {
			m.plain, marks = plain, append(marks, m)
		}
	}
	return append(marks, plain), nil
}

func newMark(d *fleet.Device, channel int, version uint32, key watermark.Key, model shelf.Model) (*Mark, error) {
	params := d.Params(channel)
	params.Model = model.Model
	whole, err := watermark.NewChecker(key, params)
	if err != nil {
		return nil, fmt.Errorf("%s, channel %d: %w", d.ID, channel, err)
	}
	id := fnv.New64a()
	_, _ = fmt.Fprint(id, version, params.Window, params.Sensitivity, d.Rate)
	cost := int64(plainCost)
	if d.Traits().Bits {
		_, _ = fmt.Fprint(id, params.Chips, params.Beta, params.BetaRatio, model.Number)
	}
	if model.Model != nil {
		cost = networkCost
	}
	return &Mark{
		Model: model, decisive: d.Traits().Decisive, checkCost: cost,
		KeyVersion: version, id: id.Sum64(), device: d, channel: uint16(channel), key: key, window: d.Window,
		duration: int64(d.WindowDuration()), era: d.Era(), tolerance: d.Tolerance(), whole: whole,
	}, nil
}

// checker returns the checker of windows of n samples, or nil, and what making it cost.
func (m *Mark) checker(n int) (_ *watermark.Checker, cost int64) {
	if n == m.window {
		return m.whole, 0
	}
	if n != m.otherLength {
		params := m.device.Params(int(m.channel))
		params.Window, params.Model, m.otherLength, cost = n, m.Model.Model, n, checkerCost
		m.other, _ = watermark.NewChecker(m.key, params)
	}
	return m.other, cost
}

// ID names the mark among those of its channel.
func (m *Mark) ID() uint64 { return m.id }

// fallback returns the checker of n samples without the model, or nil if the mark has none.
func (m *Mark) fallback(n int) *watermark.Checker {
	if m.plain == nil {
		return nil
	}
	checker, _ := m.plain.checker(n)
	return checker
}

// check judges a window. With restore it also returns a copy of an authentic one without its mark.
func (m *Mark) check(s start.Start, values []float64, restore bool) (_ watermark.Result, clean []float64) {
	checker, _ := m.checker(len(values))
	if checker == nil {
		return m.failure(), nil
	}
	if !restore {
		return checker.Check(m.channel, s.Value(), values), nil
	}
	jobs := []watermark.Job{{Checker: checker, Channel: m.channel, Start: s.Value(), Samples: slices.Clone(values), Restore: true}}
	if watermark.CheckAll(jobs); jobs[0].Result.Authentic {
		clean = jobs[0].Samples
	}
	return jobs[0].Result, clean
}

// Clean returns a window without its mark, or nil if it does not pass.
func (m *Mark) Clean(s start.Start, values []float64) []float64 {
	_, clean := m.check(s, values, true)
	return clean
}

// failure is the result of samples for which no start was found.
func (m *Mark) failure() watermark.Result { return m.whole.Check(m.channel, 0, nil) }

func (m *Mark) eraSeconds() int64 { return int64(m.era / time.Second) }

// slot returns the era and the place in it of a window that begins at a time, in an even stream.
func (m *Mark) slot(at int64) (era int64, within int) {
	era = start.Era(at, m.era)
	return era, int(max(0, at-era*int64(time.Second)) / m.duration)
}

// perEra bounds the windows of an era. A sensor may run fast, and short runs make short windows.
func (m *Mark) perEra() int { return int(int64(m.era)/m.duration)*5/4 + 2 }

// skew returns how far the time of a window's first sample is ahead of the marker's, or 0 if it may be right.
func (m *Mark) skew(s start.Start, at int64) int64 {
	begin := s.Era * int64(time.Second)
	earliest := begin + int64(s.Within())*m.duration
	if at >= earliest-m.duration/2 && at < begin+int64(m.era) {
		return 0
	}
	bound := int64(m.tolerance + m.era)
	return max(-bound, min(bound, at-earliest-m.duration/2))
}

// minGap is the least step of the times that is taken for a gap.
const minGap = int64(200 * time.Millisecond)

// gapAt reports that the times jump before sample i, as they do between two runs.
func (m *Mark) gapAt(times []int64, i int) bool {
	step := times[i] - times[i-1]
	return max(step, -step) > max(minGap, 2*m.duration/int64(m.window))
}

// share returns the part of the device's rate that the times show, leaving out their longest step.
func (m *Mark) share(times []int64) float64 {
	if len(times) < least {
		return 1
	}
	steps := make([]float64, len(times)-1)
	var total float64
	uneven := 0
	for i := range steps {
		steps[i] = float64(times[i+1] - times[i])
		if total += steps[i]; steps[i]*m.device.Rate > 1.5e9 {
			uneven++
		}
	}
	// Times of arrival, or in whole seconds, come in clumps, and show nothing.
	if uneven < 4 || slices.Min(steps) <= 0 {
		return 1
	}
	return float64(len(steps)-1) / m.device.Rate * 1e9 / (total - slices.Max(steps))
}

package recording

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
)

// maxLoaded bounds what Load keeps in memory: 512 MiB of samples.
const maxLoaded = 1 << 26

// Channel is one signal of a loaded recording.
type Channel struct {
	Name, Unit string
	Samples    []float64
	Step       float64 // unit of the last place; 0 for full floats
	Min, Max   float64 // full scale; both 0 if none
}

// Recording is a whole recording in memory. It has at least one channel, and
// all have the same number of samples, one or more. Gaps are left out.
type Recording struct {
	Rate     float64 // 0 if unknown
	Channels []Channel
	Notes    []string // as in Layout
}

// Load reads the signals of the recording at path, or of standard input for "-".
func Load(path string, opts Options) (*Recording, error) {
	ctx := context.Background()
	f, err := Open(ctx, path, opts)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if err := f.Survey(ctx); err != nil {
		return nil, err
	}
	signals := f.Signals()
	if len(signals) == 0 {
		return nil, f.wrap(errors.New("no column holds a signal"))
	}
	byCount := func(a, b Column) int { return cmp.Compare(a.Count, b.Count) }
	longest := slices.MaxFunc(signals, byCount).Count
	signals = slices.DeleteFunc(signals, func(c Column) bool {
		short := c.Count*2 < longest && len(opts.Columns) == 0
		if short {
			f.note("%s has only %d samples and is left out; --columns takes it", c, c.Count)
		}
		return short
	})
	length := slices.MinFunc(signals, byCount).Count
	if length == 0 {
		return nil, f.wrap(fmt.Errorf("%s has no samples", slices.MinFunc(signals, byCount)))
	} else if length < longest {
		f.note("the first %d samples of each channel are used, as the shortest has no more", length)
	}
	if total := length * int64(len(signals)); total > maxLoaded {
		return nil, f.wrap(fmt.Errorf("%d samples are more than the %d that this command holds in memory; use fewer --columns or a shorter recording", total, maxLoaded))
	}
	rec := &Recording{Rate: f.Rate, Notes: f.Notes}
	for _, c := range signals {
		ch := Channel{Name: c.Name, Unit: c.Unit, Samples: make([]float64, 0, length), Min: c.Resolution.Min, Max: c.Resolution.Max}
		if c.Resolution.FloatBits == 0 {
			ch.Step = c.Step()
		}
		rec.Channels = append(rec.Channels, ch)
	}
	err = f.Samples(ctx, Indexes(signals), func(channel int, _ int64, v float64) error {
		if ch := &rec.Channels[channel]; int64(len(ch.Samples)) < length {
			ch.Samples = append(ch.Samples, v)
		}
		return nil
	})
	if err == nil && slices.ContainsFunc(rec.Channels, func(ch Channel) bool { return int64(len(ch.Samples)) < length }) {
		err = f.wrap(errChanged)
	}
	if err != nil {
		return nil, err
	}
	return rec, nil
}

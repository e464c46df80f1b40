package recording

import (
	"context"
	"fmt"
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

// Recording is a whole recording in memory. It has at least one channel and one row.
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
	if total := f.Rows * int64(len(signals)); total > maxLoaded {
		return nil, f.wrap(fmt.Errorf("%d samples are more than the %d that this command holds in memory; use fewer --columns or a shorter recording", total, maxLoaded))
	}
	rec := &Recording{Rate: f.Rate, Notes: f.Notes}
	for _, c := range signals {
		ch := Channel{Name: c.Name, Unit: c.Unit, Samples: make([]float64, 0, f.Rows), Min: c.Resolution.Min, Max: c.Resolution.Max}
		if c.Resolution.FloatBits == 0 {
			ch.Step = c.Step()
		}
		rec.Channels = append(rec.Channels, ch)
	}
	err = f.Scan(ctx, Indexes(signals), func(row []float64) error {
		if int64(len(rec.Channels[0].Samples)) == f.Rows {
			return f.wrap(errChanged)
		}
		for i, v := range row {
			rec.Channels[i].Samples = append(rec.Channels[i].Samples, v)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return rec, nil
}

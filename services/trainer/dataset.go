package trainer

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/archive"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// minWindows leaves at least two windows to hold out.
const minWindows = 8

// dataset is a bounded, uniform sample of a class's archived windows.
type dataset struct {
	// params is the mark of the class's channel with the shortest window. Samples
	// are in units of their own channel's least amplitude, so here that is 1.
	params  watermark.Params
	floor   float64 // that channel's least amplitude, in its own units
	windows []timedWindow
	offered int
}

type timedWindow struct {
	start   int64
	samples []float64
}

func (d *dataset) samples() int { return len(d.windows) * d.params.Window }

// add is reservoir sampling. Of a longer window it takes a random part.
func (d *dataset) add(w schemas.Window, floor float64) {
	length, size := d.params.Window, w.Samples.Encoding.Size()
	if w.Samples.Len() < length {
		return
	}
	d.offered++
	slot := len(d.windows)
	if d.samples()+length <= fleet.MaxTrainingSamples {
		d.windows = append(d.windows, timedWindow{})
	} else if slot = rand.IntN(d.offered); slot >= len(d.windows) {
		return
	}
	w.Samples.Data = w.Samples.Data[size*rand.IntN(w.Samples.Len()-length+1):][:size*length]
	samples := w.Samples.Floats(d.windows[slot].samples)
	if floor == 0 {
		// A floor so low that it never takes over, unless the window is flat.
		floor = cmp.Or(1e-6*(floats.Max(samples)-floats.Min(samples)), math.Abs(samples[0]), 1)
	}
	floats.Scale(1/floor, samples)
	d.windows[slot] = timedWindow{w.Start, samples}
}

// inUnits returns a path, given in the sensor's units, in those of the samples.
func (d *dataset) inUnits(path training.Path) (training.Path, error) {
	if path.Noise > 0 {
		if d.floor == 0 {
			return path, errors.New("its path has noise, so its channels need a beta: make that five times the noise")
		}
		path.Noise /= d.floor
	}
	return path, nil
}

// split holds out the latest quarter.
func (d *dataset) split() (early, late training.Signal) {
	slices.SortFunc(d.windows, func(a, b timedWindow) int { return cmp.Compare(a.start, b.start) })
	for i, w := range d.windows {
		if i < len(d.windows)*3/4 {
			early = append(early, w.samples)
		} else {
			late = append(late, w.samples)
		}
	}
	return early, late
}

// gather reads the archive once, for the datasets of the named classes. It calls pace now and then.
func gather(ctx context.Context, env *service.Env, f *fleet.Fleet, classes []string, pace func()) (map[string]*dataset, error) {
	sets := map[string]*dataset{}
	var devices []string
	for _, d := range f.Active() {
		if !trainable(d) || !slices.Contains(classes, d.ModelClass()) {
			continue
		}
		devices = append(devices, d.ID)
		if set := sets[d.ModelClass()]; set == nil || d.Window < set.params.Window {
			p := d.Params(0)
			floor := p.Beta
			p.Beta, p.FixedKey = 1, false
			sets[d.ModelClass()] = &dataset{params: p, floor: floor}
		}
	}
	err := archive.Scan(ctx, env, archive.Query{Devices: devices}, func(w schemas.Window) error {
		pace()
		// Under another scheme, the device's windows may still carry their mark.
		if d := f.Device(w.Device); scheme.Of(watermark.Scheme(w.Scheme)).Learns && int(w.Channel) < len(d.Channels) {
			sets[d.ModelClass()].add(w, d.Channels[w.Channel].Beta)
		}
		return nil
	})
	return sets, err
}

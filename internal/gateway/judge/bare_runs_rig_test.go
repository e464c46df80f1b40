package judge_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// site is a signal, its lstm mark, and the path that it takes.
type site struct {
	signal     []float64 // played in a loop
	rate, beta float64
	path       training.Path
	models     *shelf.Shelf
}

func generatedSite() site {
	return site{signal: vibration.NewVibration(7, 1000).Take(40_000), rate: 1000, beta: 0.01}
}

// with returns the site with a model on its shelf.
func (s site) with(t *testing.T, model *watermark.Model) site {
	s.models = shelf.Of(fleetdir.Dir(t.TempDir()))
	if _, err := s.models.Add("dev", model); err != nil {
		t.Fatal(err)
	}
	return s
}

// runsRig is a bareRig whose device marks with lstm.
type runsRig struct {
	*bareRig
	site
	sigma  float64
	played int
}

func newRunsRig(t *testing.T, seed uint64, s site, edit func(*fleet.Device)) *runsRig {
	r := &runsRig{site: s, sigma: stat.StdDev(s.signal, nil)}
	r.bareRig = newBareRig(t, seed, func(d *fleet.Device) {
		d.Scheme, d.Rate, d.KeyVersion = watermark.LSTM, s.rate, uint32(2+seed)
		d.Channels[0] = fleet.Channel{Encoding: schemas.Float64, Beta: s.beta, BetaRatio: 0.5}
		if edit != nil {
			edit(d)
		}
	})
	if r.played = r.random.IntN(len(s.signal)); s.models != nil {
		r.rig.models = s.models.Recent
		r.p = r.newPartition()
		r.configure()
		if err := r.sensor.Use(s.models); err != nil {
			t.Fatal(err)
		}
	}
	return r
}

// take returns the next n samples, unmarked, from a time after the epoch.
func (r *runsRig) take(after time.Duration, n int, speed float64) plant.Stream {
	values := make([]float64, n)
	for i := range values {
		values[i], r.played = r.signal[r.played%len(r.signal)], r.played+1
	}
	return plant.Even(values, epoch.Add(after+time.Millisecond), r.device.Rate*speed)
}

// run returns a marked run as it leaves the path.
func (r *runsRig) run(after time.Duration, n int, speed float64) plant.Stream {
	return r.through(r.sensor.Mark(r.take(after, n, speed)))
}

// foreign returns a run that was marked in the same way under another key.
func (r *runsRig) foreign(n int) plant.Stream {
	other, err := plant.NewSensor(r.device, r.master.Device("other", r.device.KeyVersion))
	if err == nil {
		err = other.Use(r.models)
	}
	if err != nil {
		r.t.Fatal(err)
	}
	return r.through(other.Mark(r.take(0, n, 1)))
}

func (r *runsRig) through(s plant.Stream) plant.Stream {
	r.path.Apply(s.Values, r.sigma, r.random)
	return s
}

// until carries the samples a window at a time, and returns after how many something holds, or infinity.
func (r *runsRig) until(s plant.Stream, holds func() bool) float64 {
	for from := 0; from < s.Len(); from += r.device.Window {
		if r.carry(s.Slice(from, min(s.Len(), from+r.device.Window))); holds() {
			return float64(from/r.device.Window + 1)
		}
	}
	return math.Inf(1)
}

// join joins a stream at a random sample, with times that are wrong by up to the tolerance and
// a sensor that is up to 3% off its rate. It returns after how many windows one is authentic.
func (r *runsRig) join(most int) float64 {
	window := r.device.Window
	r.ahead = time.Duration(r.random.Int64N(9800)-4900) * time.Millisecond
	from := r.random.IntN(12 * window)
	whole := r.run(time.Duration(r.random.Int64N(int64(r.device.Era()))), from+(most+2)*window, 0.97+0.06*r.random.Float64()).Shifted(r.ahead)
	return r.until(whole.Slice(from, from+most*window), func() bool { return r.samples(schemas.Authentic) > 0 })
}

// stop lets the stream stop, and demands a verdict for every sample.
func (r *runsRig) stop() {
	r.t.Helper()
	r.idle(r.device.Allowance(r.bounds) + r.device.WindowDuration() + 2*period)
	if got := r.samples(schemas.Outcomes()...); got != r.sent {
		r.t.Errorf("%d of %d samples have a verdict", got, r.sent)
	}
}

// accused lists the kinds of the incidents so far, but for the silence at the end.
func (r *runsRig) accused() []schemas.AlarmKind {
	return slices.DeleteFunc(r.fired(), func(kind schemas.AlarmKind) bool { return kind == schemas.AlarmSilent })
}

// tampering changes a marked stream from a sample on, which is the first of a window.
type tampering struct {
	name  string
	kind  schemas.AlarmKind
	apply func(r *runsRig, s plant.Stream, at int) plant.Stream
}

func tamperings() []tampering {
	replace := func(s plant.Stream, at int, values []float64) plant.Stream {
		copy(s.Values[at:], slices.Clone(values))
		return s
	}
	return []tampering{
		{"injection", schemas.AlarmForged, func(r *runsRig, s plant.Stream, at int) plant.Stream {
			return replace(s, at, r.foreign(1000).Values)
		}},
		{"replay", schemas.AlarmForged, func(_ *runsRig, s plant.Stream, at int) plant.Stream {
			return replace(s, at, s.Values[at-2000:at-1000])
		}},
		{"window cut out", schemas.AlarmCut, func(_ *runsRig, s plant.Stream, at int) plant.Stream { return s.ClosedUp(at, at+100) }},
		{"ten windows cut out", schemas.AlarmCut, func(_ *runsRig, s plant.Stream, at int) plant.Stream { return s.Without(at, at+1000) }},
		{"sample cut out", schemas.AlarmForged, func(_ *runsRig, s plant.Stream, at int) plant.Stream { return s.Without(at+10, at+11) }},
		{"times moved by a minute", schemas.AlarmForged, func(_ *runsRig, s plant.Stream, at int) plant.Stream {
			return plant.Join(s.Slice(0, at), s.Slice(at, s.Len()).Shifted(-time.Minute))
		}},
	}
}

// suffer returns how many windows after the tampering begins an incident of forgery or a cut opens.
func (r *runsRig) suffer(c tampering) float64 {
	at := 3000 + 100*r.random.IntN(10)
	s := c.apply(r, r.run(0, at+6000, 1), at)
	r.carry(s.Slice(0, at))
	before := len(r.out.Alarms)
	return r.until(s.Slice(at, s.Len()), func() bool {
		return slices.ContainsFunc(r.out.Alarms[before:], func(a schemas.Alarm) bool {
			return a.Data.State == schemas.Firing && (a.Data.Kind == schemas.AlarmForged || a.Data.Kind == schemas.AlarmCut)
		})
	})
}

// restartMarker carries a stream whose marker is replaced in mid-window, with or without a pause.
func (r *runsRig) restartMarker() {
	n := 2500 + r.random.IntN(1000)
	r.carry(r.run(0, n, 1))
	if err := r.sensor.Reset(); err != nil {
		r.t.Fatal(err)
	}
	r.carry(r.run(r.device.Duration(n)+time.Duration(r.random.IntN(2))*700*time.Millisecond, 3000, 1))
}

package judge_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// bareRig is a rig whose device is bare.
type bareRig struct {
	*rig
	sensor *plant.Sensor
	random *rand.Rand
	// ahead is how far the path's times are ahead of the broker's, and batch its longest message.
	ahead   time.Duration
	batch   int
	sent    int
	between func() // is called after each message
}

func newBareRig(t *testing.T, seed uint64, edit func(*fleet.Device)) *bareRig {
	r := &bareRig{rig: newRig(t, watermark.Lattice, 1), random: rand.New(rand.NewPCG(seed, 1)), batch: 60, between: func() {}}
	decimals := 4
	r.device.Bare, r.device.Channels[0].Decimals, r.device.Channels[0].Encoding = &fleet.Bare{}, &decimals, schemas.Float64
	if edit != nil {
		edit(&r.device)
	}
	r.p = r.newPartition()
	r.configure()
	var err error
	if r.sensor, err = plant.NewSensor(r.device, r.master.Device(r.device.ID, r.device.KeyVersion)); err != nil {
		t.Fatal(err)
	}
	return r
}

// run returns a marked run of n samples that begins at a time after the epoch.
func (r *bareRig) run(after time.Duration, n int, speed float64) plant.Stream {
	return r.sensor.Mark(plant.Even(r.source.Take(n), epoch.Add(after+time.Millisecond), r.device.Rate*speed))
}

// carry hands the samples over in messages of random lengths, each when its last sample is due.
func (r *bareRig) carry(s plant.Stream) {
	for from := 0; from < s.Len(); {
		to := min(s.Len(), from+1+r.random.IntN(r.batch))
		for i := from + 1; i < to; i++ {
			if s.Times[i]-s.Times[i-1] > int64(time.Second+r.device.Duration(2)) {
				to = i
			}
		}
		if wait := time.Unix(0, s.Times[to-1]).Add(-r.ahead).Sub(r.now); wait > 0 && wait < time.Hour {
			r.idle(wait - wait%period)
			r.now = r.now.Add(wait % period)
		} else if wait.Abs() > time.Hour {
			r.now = r.now.Add(r.device.Duration(to - from))
		}
		r.sendPiece(s.Slice(from, to))
		from = to
		r.between()
	}
}

func (r *bareRig) sendPiece(s plant.Stream) {
	data, err := wire.Encode([]wire.Piece{{Device: r.device.ID, Times: s.Times, Values: s.Values}})
	if err != nil {
		r.t.Fatal(err)
	}
	r.frames = append(r.frames, judge.Frame{Seq: uint64(len(r.frames) + 1), Received: r.now, Data: data})
	if taken, err := r.p.Judge(r.frames[len(r.frames)-1:], 1024); err != nil || taken != 1 {
		r.t.Fatal(taken, err)
	}
	r.sent += s.Len()
	r.collect()
}

// samples counts those with an outcome.
func (r *bareRig) samples(outcomes ...schemas.Outcome) (n int) {
	for _, v := range r.out.Verdicts {
		if slices.Contains(outcomes, v.Outcome) {
			n += v.Samples
		}
	}
	return n
}

// settled lets the last window be judged, and demands one verdict for every sample.
func (r *bareRig) settled() {
	r.t.Helper()
	r.idle(time.Second)
	if got := r.samples(schemas.Outcomes()...); got != r.sent {
		r.t.Errorf("%d of %d samples have a verdict", got, r.sent)
	}
}

func (r *bareRig) archived() (values []float64) {
	for _, entry := range r.out.Trusted {
		values = append(values, entry.Window.Samples.Floats(nil)...)
	}
	return values
}

// fired lists the kinds of the incidents so far, each once.
func (r *bareRig) fired() (kinds []schemas.AlarmKind) {
	for _, alarm := range r.out.Alarms {
		if !slices.Contains(kinds, alarm.Data.Kind) {
			kinds = append(kinds, alarm.Data.Kind)
		}
	}
	return kinds
}

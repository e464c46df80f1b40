package judge_test

import (
	"errors"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/schemas"
)

// A board is told the whole second at each boot, so its clock's error changes
// with a reset. Its samples state no times, and arrive in clumps.
func TestAResetMayAlsoMoveTheMarkersClock(t *testing.T) {
	for seed := range uint64(150) {
		r := newBareRig(t, seed, func(d *fleet.Device) { d.Rate = 200 })
		r.batch = 12
		upTo := func(ms int) time.Duration { return time.Duration(r.random.IntN(ms)) * time.Millisecond }
		kept, lag, nextLag, gap := 1500+r.random.IntN(100), 500*time.Millisecond+upTo(1200), 500*time.Millisecond+upTo(1200), upTo(1200)
		before := r.run(0, 4000, 1).Slice(0, kept).Shifted(lag)
		err := r.sensor.Reset()
		r.run(0, 4000, 1) // takes the second lane, as a board's spare does
		if err := errors.Join(err, r.sensor.Reset()); err != nil {
			t.Fatal(err)
		}
		boot := (r.device.Duration(kept) + lag + gap + time.Second - nextLag).Truncate(time.Second)
		s := plant.Join(before, r.run(boot, 1000, 1).Shifted(nextLag))
		var arrival int64
		for i, at := range s.Times {
			if at > arrival {
				arrival = at + int64(upTo(int(1+seed%3*150)))
			}
			s.Times[i] = arrival
		}
		if r.carry(s); r.samples(schemas.Forged) > 0 {
			t.Errorf("seed %d: %d samples are forged", seed, r.samples(schemas.Forged))
		}
	}
}

package firmware

import (
	"bytes"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

var quiet = make([]float64, 64)

// slowDevice has eras of 4 s, and rides out 2 s.
func slowDevice() *fleet.Device {
	d := bareDevice(64, fleet.Channel{Encoding: schemas.Float32, Sensitivity: 1})
	d.Rate = 64
	return d
}

func (d driver) testNumbering(t *testing.T) {
	s, device := &script{t: t}, slowDevice()
	var want []start.Start
	type numbering struct {
		era          int64
		lane, within int
		count        int64
	}
	var channels [2]numbering
	var broken [2]bool
	// mark expects a window at one time to be numbered in the era of another.
	mark := func(channel, lane int, at, as time.Time) {
		n, era := &channels[channel], start.Era(as.UnixNano(), device.Era())
		if n.within++; era != n.era || lane != n.lane {
			n.era, n.lane, n.within = era, lane, 0
		}
		if n.count++; broken[channel] {
			n.count = 0
		}
		s.mark(uint16(channel), at, quiet)
		want, broken[channel] = append(want, start.Of(era, lane, n.within, n.count, broken[channel])), false
	}
	at := morning
	run := func(lane, windows int) {
		for range windows {
			at = at.Add(997 * time.Millisecond)
			mark(0, lane, at, at)
			if at.Unix()%3 == 0 {
				mark(1, lane, at, at)
			}
		}
	}
	boot := func() {
		s.boot(device)
		broken = [2]bool{true, true}
	}
	boot()
	run(0, 2100) // past the count's modulus
	s.mark(0, at, quiet[:63])
	want, broken[0] = append(want, start.Start{}), true
	run(0, 10)
	at = at.Truncate(device.Era()).Add(device.Era())
	mark(0, 0, at, at)
	mark(0, 0, at.Add(-2*time.Second), at) // a small step back keeps the era
	at = at.Add(-time.Minute)              // a large one takes the spare lane
	run(1, 10)
	boot()
	run(2, 10)
	boot()
	run(3, 10)
	at = at.Add(2 * time.Hour)
	run(3, 10)
	boot()
	run(1, 10) // lane 0 became the spare
	d.play(s)
	for i, c := range s.calls {
		if len(c.output) < 64 {
			if c.Status != badLength {
				t.Errorf("a short run has status %d", c.Status)
			}
		} else if c.Status != ok || c.Start != want[i].Value() || !c.check(t, c.output).Authentic {
			t.Fatalf("window %d: status %d and start %#x, want %#x: %+v", i, c.Status, c.Start, want[i].Value(), want[i])
		}
	}
	if last := s.calls[len(s.calls)-1]; last.Saves != 5 {
		t.Errorf("%d saves for four boots and one new hour", last.Saves)
	} else if golden, err := os.ReadFile("testdata/records-v1.bin"); err != nil || !bytes.Equal(last.Flash[:], golden) {
		t.Errorf("the records in flash have changed their format (%v): %x", err, last.Flash)
	}
}

// Resets, power cuts within a save, and a clock that jumps both ways.
func (d driver) testHardLife(t *testing.T) {
	statuses := map[uint32]int{}
	for seed := range uint64(20) {
		rng, s, device, at := rand.New(rand.NewPCG(seed, 5)), &script{t: t}, slowDevice(), morning
		if seed%2 == 1 {
			device.Bare = nil
		}
		var first []int // of each boot, its first call
		for range 150 {
			s.boot(device)
			first = append(first, len(s.calls))
			if rng.IntN(3) == 0 {
				s.send(requestCutPower, rng.Uint32N(81))
			}
			for range rng.IntN(20) {
				steps := []int{0, 0, 1, 1, 1, 1, 2, 4, -1, -2, -4, -60, 60, 1800, 3596, 3600, -3600}
				if seed%4 > 1 { // resets come thick and fast
					steps = steps[:13]
				}
				at = at.Add(time.Duration(steps[rng.IntN(len(steps))]) * time.Second)
				s.mark(uint16(rng.IntN(2)), at, quiet)
			}
		}
		d.play(s)
		used, saves := map[[2]int64]bool{}, uint32(0)
		for boot, from := range first {
			calls := s.calls[from:append(first[boot+1:], len(s.calls))[0]]
			var saved time.Time
			for _, c := range calls {
				statuses[c.Status]++
				if c.Saves > saves+1 || c.Saves > saves && c.at.Sub(saved) < time.Hour {
					t.Fatalf("seed %d: a save at %v, after one at %v", seed, c.at, saved)
				} else if c.Saves > saves {
					saves, saved = c.Saves, c.at
				}
				if place := [2]int64{int64(c.channel), c.Start}; c.Status == ok && used[place] {
					t.Fatalf("seed %d: the start %#x is used twice", seed, c.Start)
				} else if c.Status == ok {
					used[place] = true
				}
			}
		}
	}
	t.Logf("windows by status: %v", statuses)
	if statuses[ok] < 5000 || min(statuses[badClock], statuses[noStart], statuses[flashFailed]) == 0 {
		t.Error("the lives were too easy, or too hard")
	}
}

func (d driver) testFlash(t *testing.T) {
	s, want := &script{t: t}, []uint32{}
	life := func(at time.Time, status uint32) {
		s.boot(slowDevice())
		s.mark(0, at, quiet)
		want = append(want, status)
	}
	s.send(requestCutPower, 30)
	life(morning, flashFailed) // the very first save
	for range start.Lanes - 1 {
		life(morning, ok)
	}
	life(morning, noStart)
	life(morning.Add(time.Hour), ok)
	s.send(requestDamage, 0, requestDamage, 1)
	life(morning.Add(5*time.Hour), flashFailed)
	d.play(s)
	for i, c := range s.calls {
		if c.Status != want[i] {
			t.Errorf("boot %d: status %d, want %d", i, c.Status, want[i])
		}
	}
}

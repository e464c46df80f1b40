package game

import (
	"slices"
	"testing"

	"pgregory.net/rapid"
)

// blindness follows, by ID, how long each device has gone unchecked.
type blindness map[string]int

func (b blindness) longest(p *Planner, plan Plan) (longest int) {
	for i, d := range p.devices {
		if b[d.ID]++; plan.Checked[i] {
			b[d.ID] = 0
		}
		longest = max(longest, b[d.ID])
	}
	return longest
}

// Every floor that Check accepts is kept, down to the tightest, under attack
// and across a restart.
func TestFloorIsKept(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		sizes := rapid.SampledFrom([][2]int{{1, 9}, {41, 120}}).Draw(t, "sizes")
		c, devices := anyGame(t, sizes[0], sizes[1])
		c.Strategy = Adaptive
		for c.Check(devices) != nil {
			c.Budget = min(1, c.Budget+0.05)
		}
		if rapid.Bool().Draw(t, "tightest") {
			for c.MaxBlind = 1; c.Check(devices) != nil; {
				c.MaxBlind++
			}
		}
		p, blind := mustNew(t, c, devices, 1), blindness{}
		attacked := indices(len(devices))[:rapid.IntRange(0, len(devices)).Draw(t, "attacked")]
		for epoch := range 3 * p.Config().MaxBlind {
			if epoch == 7 {
				saved := p.Save()
				if p = mustNew(t, c, devices, 2); p.Restore(saved) != nil {
					t.Fatal("cannot restore")
				}
			}
			plan := play(t, p, attacked...)
			if got := blind.longest(p, plan); got >= p.Config().MaxBlind || plan.Overdue > 0 || plan.Cost > p.allowance() {
				t.Fatalf("epoch %d: blind for %d of %d, %d overdue, cost %v", epoch, got, p.Config().MaxBlind, plan.Overdue, plan.Cost)
			}
		}
	})
}

func TestFloorLeavesNoSafeEpoch(t *testing.T) {
	for _, budget := range []float64{0.1, 0.5} {
		p := mustNew(t, Config{Budget: budget}, spaced(1000), 1)
		for epoch := range 60 {
			if least := slices.Min(play(t, p, 998, 999).Coverage); least < 0.99/float64(p.Config().MaxBlind) {
				t.Fatalf("R = %v, epoch %d: a device has coverage %v", budget, epoch, least)
			}
		}
	}
}

func TestSuspectStaysCheckedUntilClean(t *testing.T) {
	for _, devices := range [][]Device{fleetOf(filled(8, 1)...), spaced(8), spaced(1000)} {
		p := mustNew(t, Config{Budget: 0.5}, devices, 1)
		for caught := false; !caught; {
			caught = play(t, p, 0).Checked[0]
		}
		for epoch := range 30 {
			// In a small fleet another device's deadline can take the room.
			due := slices.ContainsFunc(p.records, func(r record) bool { return r.due <= 1 })
			if x := play(t, p, 0).Coverage[0]; x < 0.9 && (!due || !p.small()) {
				t.Fatalf("%d devices, epoch %d: the suspect has coverage %v", len(devices), epoch, x)
			}
		}
		for range 40 {
			play(t, p)
		}
		if p.records[0].belief != 0 {
			t.Errorf("%d devices: the belief is still %v", len(devices), p.records[0].belief)
		}
	}
}

func TestAlarmsEverywhereCannotDrainTheBudget(t *testing.T) {
	devices := spaced(1000)
	for _, decoys := range [][]int{indices(300), indices(1000)[500:], indices(1000)} {
		p, loss := mustNew(t, Config{Budget: 0.5, Taps: 100}, devices, 1), 0.0
		for range 40 {
			plan := play(t, p, decoys...)
			loss += plan.WorstCase / plan.Optimum / 40
		}
		if loss > 1.15 {
			t.Errorf("%d decoys raise the worst case to %.3f times the optimum", len(decoys), loss)
		}
	}
}

func TestFloorAsDevicesJoinAndLeave(t *testing.T) {
	all, c := spaced(400), Config{Budget: 0.3}
	p, blind := mustNew(t, c, all[:200], 1), blindness{}
	for epoch := range 100 {
		if err := p.Update(c, all[epoch:200+2*epoch]); err != nil {
			t.Fatal(err)
		}
		if got := blind.longest(p, play(t, p)); got >= 10 {
			t.Fatalf("epoch %d: blind for %d", epoch, got)
		}
	}
}

func TestBudgetCutIsReportedAndOutgrown(t *testing.T) {
	devices := fleetOf(filled(100, 1)...)
	p := mustNew(t, Config{Budget: 1, MaxBlind: 2}, devices, 1)
	play(t, p)
	if err := p.Update(Config{Budget: 0.5, MaxBlind: 2}, devices); err != nil {
		t.Fatal(err)
	}
	if err := p.Replay(make([]bool, 100)); err != nil { // a plan that checked nothing
		t.Fatal(err)
	}
	for epoch, want := range []int{50, 0, 0, 0} {
		if plan := play(t, p); plan.Overdue != want || plan.Cost > 0.5+1e-9 {
			t.Errorf("epoch %d: %d overdue at cost %v, want %d", epoch, plan.Overdue, plan.Cost, want)
		}
	}
}

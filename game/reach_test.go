package game

import (
	"bytes"
	"os"
	"slices"
	"testing"
)

// taught returns a planner that has caught every third device again and again,
// and has since stopped suspecting them.
func taught(t *testing.T, c Config, devices []Device) *Planner {
	p, outcomes := mustNew(t, c, devices, 1), make([]Outcome, len(devices))
	for epoch := range 160 {
		for i := range outcomes {
			if outcomes[i] = Clean; i%3 == 0 && epoch < 150 {
				outcomes[i] = Attacked
			}
		}
		if err := p.Observe(outcomes); err != nil {
			t.Fatal(err)
		}
	}
	return p
}

func TestReachMovesCoverageWithinABound(t *testing.T) {
	for _, taps := range []int{100, 500, 1000} {
		c, devices := Config{Budget: 0.5, Taps: taps}, spaced(1000)
		before, after := mustNew(t, c, devices, 1).Forecast(), taught(t, c, devices).Forecast()
		if in, out := (1-after.Coverage[999])/(1-before.Coverage[999]), (1-after.Coverage[998])/(1-before.Coverage[998]); in > 0.75 || out < 1 {
			t.Errorf("K = %d: the gain is %.2f times as much in reach, and %.2f times outside", taps, in, out)
		}
		if after.WorstCase > 1.25*after.Optimum {
			t.Errorf("K = %d: the worst case is %.3f times the optimum", taps, after.WorstCase/after.Optimum)
		}
	}
}

// However long decoys go on, the greatest weight bounds what they open up.
func TestLastingDecoysAreBounded(t *testing.T) {
	for _, from := range []int{0, 400, 600, 800} {
		p, loss := mustNew(t, Config{Budget: 0.5, Taps: 100}, spaced(1000), 1), 0.0
		for i := from; i < 1000; i++ {
			p.records[i].reach = 1
		}
		for range 40 {
			plan := play(t, p, indices(1000)[from:]...)
			loss += plan.WorstCase / plan.Optimum / 40
		}
		if loss > 1.6 {
			t.Errorf("decoys from device %d up raise the worst case to %.3f times the optimum", from, loss)
		}
	}
}

func TestReachLeavesOtherGamesAlone(t *testing.T) {
	dear := spaced(1000)
	for i := 0; i < len(dear); i += 20 {
		dear[i].Cost *= 50
	}
	for _, devices := range [][]Device{spaced(8), dear} {
		c := Config{Budget: 0.3}
		if !slices.Equal(mustNew(t, c, devices, 1).Forecast().Coverage, taught(t, c, devices).Forecast().Coverage) {
			t.Errorf("the plan for %d devices has changed", len(devices))
		}
	}
}

func TestReachIsForgotten(t *testing.T) {
	p := taught(t, Config{Budget: 0.5}, spaced(60))
	for range 1700 {
		if err := p.Observe(slices.Repeat([]Outcome{Clean}, 60)); err != nil {
			t.Fatal(err)
		}
	}
	if reach := p.records[0].reach; reach != 0 {
		t.Errorf("the reach is still %v", reach)
	}
}

func TestReachSurvivesARestart(t *testing.T) {
	c, devices := Config{Budget: 0.5}, spaced(60)
	golden, err := os.ReadFile("testdata/state-v1-adaptive-reach.bin")
	if err != nil {
		t.Fatal(err)
	}
	for _, state := range [][]byte{golden, taught(t, c, devices).Save()} {
		p := mustNew(t, c, devices, 2)
		if err := p.Restore(state); err != nil || !bytes.Equal(p.Save(), state) {
			t.Fatalf("the state does not survive a round trip: %v", err)
		}
		if x := p.Forecast().Coverage; x[57] < x[58]+0.1 {
			t.Errorf("a device in reach has coverage %v, and its neighbour %v", x[57], x[58])
		}
	}
}

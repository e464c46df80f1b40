package planner

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

var origin = time.Unix(1_800_000_000, 0)

func at(epochs float64) time.Time { return origin.Add(time.Duration(epochs * float64(epoch))) }

func checked(t testing.TB, f fleet.Fleet) *fleet.Fleet {
	t.Helper()
	text, err := fleet.Render(f)
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := fleet.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func TestVerdictsBecomeOutcomes(t *testing.T) {
	f := checked(t, halfFleet(3))
	f.Devices[2].Scheme = watermark.LSTM
	e := newEvidence(origin, nil)
	add := func(device string, outcome schemas.Outcome, n int, when float64) {
		e.add(f, verdicts(device, outcome, n, at(when)), at(when))
	}
	expect := func(by float64, want ...[]game.Outcome) {
		t.Helper()
		if got := e.close(f, at(by), false); !slices.EqualFunc(got, want, slices.Equal) {
			t.Errorf("by epoch %v: got %v, want %v", by, got, want)
		}
	}
	const unchecked, clean, attacked = game.Unchecked, game.Clean, game.Attacked

	add("dev-0001", schemas.Forged, 1, 0.1)
	add("dev-0001", schemas.Authentic, 4, 0.5)
	add("dev-0002", schemas.Unchecked, 5, 0.5)
	add("dev-0002", schemas.Duplicate, 5, 0.5)
	add("dev-0003", schemas.Forged, 1, 0.5) // noise, on lstm
	add("dev-0003", schemas.Authentic, 4, 0.6)
	add("dev-0001", schemas.Authentic, 5, 1.5)
	expect(0.9)
	expect(1, []game.Outcome{attacked, unchecked, clean})

	add("dev-0003", schemas.Forged, 2, 0.9) // too late for its epoch
	add("dev-0001", schemas.Authentic, 1, 2.5)
	// The tenth good window ends the first incident. The other stays open unchecked.
	expect(9, []game.Outcome{attacked, unchecked, attacked}, []game.Outcome{clean, unchecked, attacked})
}

// A simulated verifier needs demand cores' worth of time to check everything,
// of which it reports only a part, and queues what it cannot do.
func TestAutoBudgetSettles(t *testing.T) {
	for _, tc := range []struct {
		name                  string
		demand, spare         float64 // in units of the verifier's cores
		leastMean, mostBudget float64
	}{
		{"idle", 0.1, 1, 1, 1},
		{"checks alone", 2, 1, 0.33, 0.37},
		{"far too slow", 20, 1, 0.03, 0.04},
		{"cores shared with the broker", 2, 0.4, 0.14, 0.35},
	} {
		a := autoBudget{share: firstShare}
		running, backlog, mean, most, worstLag := firstShare, 0.0, 0.0, 0.0, 0.0
		for second := range 600 {
			a.follow(schemas.Plan{Budget: a.share, Spent: a.share})
			backlog += running * tc.demand
			done := math.Min(backlog, tc.spare)
			backlog, running = backlog-done, a.share
			now := origin.Add(time.Duration(second) * time.Second)
			var l load
			l.add(schemas.VerdictBatch{Load: schemas.Load{CheckMS: 2000 * done, Cores: 2, LagMS: 1000 * backlog / tc.spare}}, now.Add(-time.Second))
			a.adjust(l, now, 500*time.Millisecond)
			if a.share = max(a.share, leastShare); second >= 100 {
				mean, most, worstLag = mean+a.share/500, max(most, a.share), max(worstLag, backlog/tc.spare)
			}
		}
		if mean < tc.leastMean-1e-9 || most > tc.mostBudget || worstLag > 1.5 {
			t.Errorf("%s: mean budget %.3f, greatest %.3f, worst lag %.2f s", tc.name, mean, most, worstLag)
		}
	}
}

func TestThePlannerIsConvincedWhenTheVerifierIs(t *testing.T) {
	for scheme, want := range map[watermark.Scheme][]game.Outcome{
		watermark.Lattice: {game.Attacked, game.Attacked},
		watermark.LSTM:    {game.Unchecked, game.Attacked},
		watermark.Static:  {game.Unchecked, game.Attacked},
	} {
		f := checked(t, halfFleet(2))
		f.Devices[0].Scheme = scheme
		e := newEvidence(origin, nil)
		for i, want := range want { // one failure in each epoch, as from a slow device
			e.add(f, verdicts("dev-0001", schemas.Forged, 1, at(float64(i))), at(float64(i)))
			if got := e.close(f, at(float64(i+1)), false); got[0][0] != want {
				t.Errorf("%s, failure %d: %v, want %v", scheme, i+1, got[0][0], want)
			}
		}
	}
}

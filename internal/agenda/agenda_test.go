package agenda

import (
	"math/rand/v2"
	"testing"
)

func TestTimersComeDueInOrderAndOnce(t *testing.T) {
	type thing struct {
		timer Timer
		due   int64
	}
	var (
		a      Agenda[thing]
		things [50]thing
	)
	random, set := rand.New(rand.NewPCG(1, 2)), map[*thing]bool{}
	for range 20_000 {
		switch it, at := &things[random.IntN(len(things))], random.Int64N(100); random.IntN(5) {
		case 0:
			a.Cancel(&it.timer)
			delete(set, it)
		case 1:
			next := a.Next(at)
			if next != nil && (!set[next] || next.due > at) {
				t.Fatalf("at %d came %+v", at, next)
			}
			delete(set, next)
			for other := range set {
				if next == nil && other.due <= at || next != nil && other.due < next.due {
					t.Fatalf("at %d came %+v before %+v", at, next, other)
				}
			}
		default:
			it.due, set[it] = at, true
			a.Set(&it.timer, it, at)
		}
	}
}

// Package simulation_test drives the pure cores of the embedder, the planner and
// the verifier through random edits, rotations, restarts, clock steps and
// attacks, and holds them to the promises of docs/reference/alarms.md.
package simulation_test

import (
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
)

var (
	seeds     = flag.Uint64("seeds", 120, "the number of worlds")
	firstSeed = flag.Uint64("first-seed", 1, "the seed of the first world")
)

func TestPromises(t *testing.T) {
	total, failed := map[string]int{}, 0
	for seed := *firstSeed; seed < *firstSeed+*seeds && failed < 10; seed++ {
		w := newWorld(seed, total)
		if w.run(); len(w.model.broken) > 0 {
			failed++
			t.Errorf("seed %d: %s\n%s", seed, w.model.broken[0], strings.Join(w.story, "\n"))
		}
	}
	var figures []string
	for _, name := range slices.Sorted(maps.Keys(total)) {
		figures = append(figures, fmt.Sprintf("%s: %d", name, total[name]))
	}
	t.Logf("%d worlds\n%s", *seeds, strings.Join(figures, "\n"))
	if *seeds < 50 {
		return
	}
	// A promise that never comes up is not tested.
	for _, name := range []string{
		"verdict forged", "verdict replayed", "verdict duplicate", "verdict unchecked", "verdict malformed", "amendment authentic",
		"alarm late", "alarm lost", "alarm clock", "cuts that had to be reported", "devices that had to raise nothing",
	} {
		if total[name] == 0 {
			t.Errorf("no world had %q", name)
		}
	}
}

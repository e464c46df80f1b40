// Package incident squares what the alarm stream says is open with what the
// verifiers hold open. The two can differ: a full stream drops the firing event
// of a long incident, and a verifier that lost its checkpoint never resolves the
// incidents that it forgot.
package incident

import (
	"context"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bus"
	"github.com/sigmark/sigmark/internal/journal"
	"github.com/sigmark/sigmark/schemas"
)

// Roll is the incidents that the verifiers held open at one time.
type Roll struct {
	open map[string]schemas.AlarmData
	// judged is the time that every partition had reached. It is zero if one has no verifier yet.
	judged time.Time
}

// Call reads the roll from the partitions' last commits.
func Call(ctx context.Context, client *bus.Client, partitions int) (Roll, error) {
	roll := Roll{open: map[string]schemas.AlarmData{}}
	for p := range partitions {
		last, open, err := journal.Survey(ctx, client, p)
		if err != nil {
			return Roll{}, err
		}
		var judged time.Time
		if last != nil {
			judged = last.Time
		}
		if p == 0 || judged.Before(roll.judged) {
			roll.judged = judged
		}
		for _, data := range open {
			roll.open[data.Incident] = data
		}
	}
	return roll, nil
}

// Open returns the incidents on the roll, oldest first.
func (r Roll) Open() []schemas.AlarmData {
	return slices.SortedFunc(maps.Values(r.open), func(a, b schemas.AlarmData) int { return a.Detected.Compare(b.Detected) })
}

// Lacks reports that an incident fired before the roll was called, and is not on it.
func (r Roll) Lacks(data schemas.AlarmData) bool {
	_, listed := r.open[data.Incident]
	return !listed && data.Detected.Before(r.judged)
}

// An Auditor finds the incidents that will never get their resolved event.
type Auditor struct {
	Client     *bus.Client
	Partitions int
	// Every is the time between two rolls, and so how long a resolved event may
	// be on its way. Zero means 30 s.
	Every time.Duration

	roll   Roll
	called time.Time
}

// Forgotten returns a resolved event for each open incident that the previous
// roll lacked. Call it often, whenever the alarm stream has been read to its
// end: it asks the broker only once in a while, and only if something is open.
func (a *Auditor) Forgotten(ctx context.Context, open iter.Seq[schemas.AlarmData]) []schemas.Alarm {
	every := a.Every
	if every == 0 {
		every = 30 * time.Second
	}
	if time.Since(a.called) < every {
		return nil
	}
	var forgotten []schemas.Alarm
	remaining := 0
	for data := range open {
		if !a.roll.Lacks(data) {
			remaining++
			continue
		}
		data.State, data.Ended = schemas.Resolved, a.roll.judged
		data.Summary = "No verifier holds the " + string(data.Kind) + " incident of " + data.Device + " open any more."
		forgotten = append(forgotten, schemas.NewAlarm(a.roll.judged, data))
	}
	if a.called = time.Now(); remaining > 0 {
		// After a fault the roll is empty, and lacks nothing.
		a.roll, _ = Call(ctx, a.Client, a.Partitions)
	}
	return forgotten
}

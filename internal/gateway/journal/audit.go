package journal

import (
	"context"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// OpenIncidents is the incidents that the verifiers held open at one time. The
// alarm stream can differ: a full stream drops the firing event of a long incident,
// and a verifier that lost its checkpoint never resolves the incidents that it forgot.
type OpenIncidents struct {
	open map[string]schemas.AlarmData
	// judged is the time that every partition had reached. It is zero if one has no verifier yet.
	judged time.Time
}

// ReadOpenIncidents reads them from the partitions' last commits.
func ReadOpenIncidents(ctx context.Context, client *bus.Client, partitions int) (OpenIncidents, error) {
	list := OpenIncidents{open: map[string]schemas.AlarmData{}}
	for p := range partitions {
		last, open, err := Survey(ctx, client, p)
		if err != nil {
			return OpenIncidents{}, err
		}
		var judged time.Time
		if last != nil {
			judged = last.Time
		}
		if p == 0 || judged.Before(list.judged) {
			list.judged = judged
		}
		for _, data := range open {
			list.open[data.Incident] = data
		}
	}
	return list, nil
}

// Open returns the incidents on the list, oldest first.
func (r OpenIncidents) Open() []schemas.AlarmData {
	return slices.SortedFunc(maps.Values(r.open), func(a, b schemas.AlarmData) int { return a.Detected.Compare(b.Detected) })
}

// Lacks reports that an incident fired before the list was read, and is not on it.
func (r OpenIncidents) Lacks(data schemas.AlarmData) bool {
	_, listed := r.open[data.Incident]
	return !listed && data.Detected.Before(r.judged)
}

// An Auditor finds the incidents that will never get their resolved event.
type Auditor struct {
	Client     *bus.Client
	Partitions int
	// Every is the time between two readings, and so how long a resolved event may
	// be on its way. Zero means 30 s.
	Every time.Duration

	list OpenIncidents
	read time.Time
}

// Forgotten returns a resolved event for each open incident that the previous
// list lacked. Call it often, whenever the alarm stream has been read to its
// end: it asks the broker only once in a while, and only if something is open.
func (a *Auditor) Forgotten(ctx context.Context, open iter.Seq[schemas.AlarmData]) []schemas.Alarm {
	every := a.Every
	if every == 0 {
		every = 30 * time.Second
	}
	if time.Since(a.read) < every {
		return nil
	}
	var forgotten []schemas.Alarm
	remaining := 0
	for data := range open {
		if !a.list.Lacks(data) {
			remaining++
			continue
		}
		data.State, data.Ended = schemas.Resolved, a.list.judged
		data.Summary = "No verifier holds the " + string(data.Kind) + " incident of " + data.Device + " open any more."
		forgotten = append(forgotten, schemas.NewAlarm(a.list.judged, data))
	}
	if a.read = time.Now(); remaining > 0 {
		// After a fault the list is empty, and lacks nothing.
		a.list, _ = ReadOpenIncidents(ctx, a.Client, a.Partitions)
	}
	return forgotten
}

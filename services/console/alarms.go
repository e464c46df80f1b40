package console

import (
	"slices"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/schemas"
)

// alarms is what the page shows of a set of incidents. It is not changed once made.
type alarms struct {
	revision    uint64 // of the store
	open, total int
	crowd       *incident.Crowd
	listed      []schemas.AlarmData
	states      map[string]state
}

// readAlarms returns those of the whole fleet. With a great many incidents that
// keep changing, they may be a moment old.
func (s *server) readAlarms() *alarms {
	return s.alarms.get(alarmsRest, func(old *alarms) *alarms {
		if old != nil && old.revision == s.incidents.Revision() {
			return old
		}
		return s.selectAlarms(func(schemas.AlarmData) bool { return true })
	})
}

// selectAlarms sorts no more than it lists, for a whole fleet may be in trouble.
func (s *server) selectAlarms(match func(schemas.AlarmData) bool) *alarms {
	a := &alarms{revision: s.incidents.Revision(), states: map[string]state{}}
	var tally incident.Tally
	var single, folding, oldAttacks, oldWarnings shortlist
	s.incidents.Visit(func(data schemas.AlarmData, open bool) {
		if !match(data) {
			return
		}
		switch a.total++; {
		case open && incident.Folds(data.Kind):
			tally.Add(data)
			folding.add(data)
		case open:
			single.add(data)
		case data.Severity == schemas.Critical:
			oldAttacks.add(data)
		default:
			oldWarnings.add(data)
		}
		if open {
			a.open++
			a.worsen(data)
		}
	})
	if crowd := tally.Crowd(); crowd.Devices >= incident.LeastCrowd {
		a.crowd = &crowd
	} else {
		for _, data := range folding.first(listedOpen) {
			single.add(data)
		}
	}
	resolved := oldAttacks.first(listedResolved)
	if warnings := oldWarnings.first(listedResolved); len(warnings) > 0 {
		// Old attacks leave some room for the newest warnings.
		resolved = slices.Concat(oldAttacks.first(listedResolved*2/3), warnings)
	}
	a.listed = slices.Concat(single.first(listedOpen), resolved[:min(len(resolved), listedResolved)])
	return a
}

// worsen gives a device the state of an open incident, unless it has a worse one.
func (a *alarms) worsen(data schemas.AlarmData) {
	rising, s := []state{stateSuspect, stateSilent, stateAttacked}, stateSuspect
	switch data.Kind {
	case schemas.AlarmTest:
		return
	case schemas.AlarmForged, schemas.AlarmReplayed, schemas.AlarmCut:
		s = stateAttacked
	case schemas.AlarmSilent:
		s = stateSilent
	}
	if slices.Index(rising, s) > slices.Index(rising, a.states[data.Device]) {
		a.states[data.Device] = s
	}
}

// shortlist keeps, in order, the listedOpen incidents that come first.
type shortlist []schemas.AlarmData

func (l *shortlist) add(data schemas.AlarmData) {
	if len(*l) == listedOpen && incident.Compare(data, (*l)[listedOpen-1]) >= 0 {
		return
	}
	at, _ := slices.BinarySearchFunc(*l, data, incident.Compare)
	*l = slices.Insert(l.first(listedOpen-1), at, data)
}

func (l *shortlist) first(n int) []schemas.AlarmData { return (*l)[:min(len(*l), n)] }

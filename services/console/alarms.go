package console

import (
	"iter"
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
// keep changing, they may be a few seconds old.
func (s *server) readAlarms() *alarms {
	return s.alarms.get(alarmsRest, func(old *alarms) *alarms {
		if old != nil && old.revision == s.incidents.Revision() {
			return old
		}
		return s.selectAlarms(func(schemas.AlarmData) bool { return true })
	})
}

func (s *server) selectAlarms(match func(schemas.AlarmData) bool) *alarms {
	a := &alarms{revision: s.incidents.Revision()}
	open, resolved := s.incidents.Select(match)
	a.open, a.total, a.states = len(open), len(open)+len(resolved), alarmedStates(slices.Values(open))
	open, a.crowd = incident.Fold(open)
	// Old attacks leave some room for the newest warnings.
	if critical := slices.IndexFunc(resolved, func(data schemas.AlarmData) bool { return data.Severity != schemas.Critical }); critical > listedResolved*2/3 {
		resolved = slices.Delete(resolved, listedResolved*2/3, critical)
	}
	a.listed = slices.Concat(open[:min(len(open), listedOpen)], resolved[:min(len(resolved), listedResolved)])
	return a
}

// alarmedStates returns the worst state that an open incident gives each device.
func alarmedStates(open iter.Seq[schemas.AlarmData]) map[string]state {
	rising := []state{stateSuspect, stateSilent, stateAttacked}
	states := map[string]state{}
	for data := range open {
		s := stateSuspect
		switch data.Kind {
		case schemas.AlarmTest:
			continue
		case schemas.AlarmForged, schemas.AlarmReplayed, schemas.AlarmCut:
			s = stateAttacked
		case schemas.AlarmSilent:
			s = stateSilent
		}
		if slices.Index(rising, s) > slices.Index(rising, states[data.Device]) {
			states[data.Device] = s
		}
	}
	return states
}

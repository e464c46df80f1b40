package simulation_test

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

// incidents is the model's part that follows the alarms.
type incidents struct {
	open  map[topic]string
	ids   map[string]bool
	fired map[topic]int
	// culprits are the devices that have a reason for any alarm, and hindered those that have one for a warning.
	culprits, hindered map[string]bool
	repeated           map[string]bool
	cuts               []cut

	unsteady, everLost bool
	// disturbed is set from something that excuses silence until the verifier has caught up.
	disturbed  bool
	calmSince  time.Time
	clockAlarm time.Time // when the last one fired
	clock      time.Time // the partition's, when it last caught up
}

// cut is one that is long enough for silent to be owed.
type cut struct {
	device string
	by     time.Time
}

func newIncidents() incidents {
	return incidents{
		open: map[topic]string{}, ids: map[string]bool{}, fired: map[topic]int{},
		culprits: map[string]bool{}, hindered: map[string]bool{}, repeated: map[string]bool{}, calmSince: origin,
	}
}

func (m *model) disturb() { m.disturbed, m.cuts = true, nil }

func (m *model) clockStepped() {
	m.unsteady = true
	m.disturb()
}

func (m *model) stateLost() {
	m.everLost = true
	m.disturb()
	clear(m.open)
	clear(m.fired)
}

func (m *model) edited(s *sensor, next *fleet.Device) {
	m.cuts = slices.DeleteFunc(m.cuts, func(c cut) bool { return c.device == next.ID })
	// The embedder gives up what it has in hand, or has held it too long for the new window.
	if len(next.Channels) != len(s.config.Channels) || next.Window < s.config.Window {
		m.hindered[next.ID] = true
	}
}

func (m *model) attacked(s *sensor) {
	d, w := s.config, m.w
	switch s.attack {
	case "repeat", "widen":
		// A copy is a replay only if it is overdue, as it is by a wrong clock.
		m.repeated[d.ID] = true
		return
	case "cut":
		m.hindered[d.ID] = true
	default:
		m.culprits[d.ID] = true
		return
	}
	wait := d.Allowance(w.bounds) + 2*d.WindowDuration() + d.Hold()
	least := max(w.bounds.Silence, 3*d.WindowDuration()) + 2*d.WindowDuration() + d.Hold() + 2*s.every
	if d.ReportEvery > 0 {
		least = wait + time.Second
	}
	heard := !m.checked[channel{d.ID, 0}].IsZero() && w.now.Sub(s.began) > wait
	if d.Active() && heard && !m.disturbed && w.now.Sub(m.calmSince) > 2*wait && s.attackEnds.Sub(w.now) >= least {
		m.cuts = append(m.cuts, cut{d.ID, s.attackEnds.Add(wait + time.Second)})
		w.figures["cuts that had to be reported"]++
	}
}

func (m *model) awaitsAlarm() bool { return len(m.cuts) > 0 }

func (m *model) caughtUp() {
	if m.disturbed {
		m.disturbed, m.calmSince = false, m.w.now
	}
	for _, c := range m.cuts {
		if m.w.now.After(c.by) {
			m.fail("the cut of %s is not reported", c.device)
		}
	}
	core := m.w.gateway.core
	if off := core.Time().Sub(m.w.clock()); off < 0 || off > 2*time.Second {
		m.fail("the partition's clock is off by %v", off)
	}
	if m.clock.Sub(core.Time()) > 6*time.Second && m.open[topic{schemas.PartitionDevice(0), schemas.AlarmClock}] == "" && !m.everLost && !m.clockAlarm.Equal(m.w.now) {
		m.fail("a step back of the clock is not reported")
	}
	m.clock = core.Time()
}

// checkAlarms follows a batch's alarms. Its verdicts owe an incident on each of the given topics.
func (m *model) checkAlarms(alarms []schemas.Alarm, owed map[topic]bool) {
	m.settle(owed)
	for _, alarm := range alarms {
		data, t := alarm.Data, topic{alarm.Data.Device, alarm.Data.Kind}
		switch {
		// Two states that are lost with no verdict in between are one loss.
		case m.ids[alarm.ID] && data.Kind != schemas.AlarmLost:
			m.fail("alarm %s comes twice", alarm.ID)
		case data.State == schemas.Resolved && m.open[t] != data.Incident:
			m.fail("%v resolves, and has not fired", t)
		case data.State == schemas.Resolved:
			delete(m.open, t)
		case m.open[t] != "":
			m.fail("%v fires while it is open", t)
		default:
			m.open[t] = data.Incident
			m.checkCause(data)
			m.settle(owed)
		}
		m.ids[alarm.ID] = true
		m.w.tell("    alarm: %s", data.Summary)
	}
	for t := range owed {
		m.fail("no incident covers %v", t)
	}
}

// settle strikes out what the open incidents cover.
func (m *model) settle(owed map[topic]bool) {
	for t := range m.open {
		delete(owed, t)
		if t.kind == schemas.AlarmSilent {
			m.cuts = slices.DeleteFunc(m.cuts, func(c cut) bool { return c.device == t.device })
		}
	}
}

func (m *model) checkCause(data schemas.AlarmData) {
	t := topic{data.Device, data.Kind}
	m.w.figures["alarm "+string(data.Kind)]++
	justified := m.culprits[data.Device]
	switch data.Kind {
	case schemas.AlarmLost:
		justified = m.everLost
	case schemas.AlarmClock:
		justified, m.clockAlarm = m.unsteady, m.w.now
	case schemas.AlarmForged:
	case schemas.AlarmReplayed:
		justified = justified || (m.unsteady || m.hindered[data.Device]) && m.repeated[data.Device]
	default:
		justified = justified || m.hindered[data.Device] || m.unsteady
	}
	if !justified {
		m.fail("a false alarm: %+v", data)
	}
	pace := time.Minute
	if data.Severity == schemas.Critical {
		pace = 10 * time.Second
	}
	if m.fired[t]++; m.fired[t] > 4+int(m.w.now.Sub(origin)/pace) && !m.unsteady {
		m.fail("%v flaps: it has fired %d times", t, m.fired[t])
	}
}

func (m *model) finishIncidents() {
	for t := range m.open {
		m.fail("%v never resolves", t)
	}
	for _, s := range m.w.sensors {
		if id := s.config.ID; !m.culprits[id] && !m.hindered[id] && !m.unsteady {
			m.w.figures["devices that had to raise nothing"]++
		}
	}
}

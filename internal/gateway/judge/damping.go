package judge

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

// Alarms are kept few by resolving later, never by firing later or not at all:
// whatever goes wrong is in an open incident at once.

const (
	// freeRelapses is how often an incident may fire in quick succession before it is held open.
	freeRelapses = 3
	// incidentBytes is more than an incident's two events take in their stream.
	incidentBytes = 2048
	rationPeriod  = int64(24 * time.Hour)
)

// debt is the time by which a device's firings of one kind are paid off.
type debt struct {
	Kind  schemas.AlarmKind
	Until int64
}

// hold notes a firing, and returns how long the incident must be quiet before it resolves.
func (d *device) hold(kind schemas.AlarmKind, now int64) int64 {
	cost, quiet := time.Minute, time.Minute
	if kind.Severity() == schemas.Critical {
		// Each new attack deserves its alarm.
		cost, quiet = 10*time.Second, 30*time.Second
	}
	d.Debts = slices.DeleteFunc(d.Debts, func(owed debt) bool { return owed.Until <= now })
	i := slices.IndexFunc(d.Debts, func(owed debt) bool { return owed.Kind == kind })
	if i < 0 {
		i, d.Debts = len(d.Debts), append(d.Debts, debt{kind, now})
	}
	if d.Debts[i].Until += int64(cost); d.Debts[i].Until-now > freeRelapses*int64(cost) {
		return int64(quiet)
	}
	return 0
}

// SetAlarmRoom gives the size of the stream that all partitions' alarms share.
// Warnings are rationed to half of it in a day, or they could push critical alarms out.
func (p *Partition) SetAlarmRoom(bytes int64) { p.alarmRoom = bytes }

// mayResolve reports whether an incident that is over may say so, and charges a
// warning to the ration. Each day brings a quarter of the room, and as much can be saved up.
func (p *Partition) mayResolve(in *incident) bool {
	if p.Clock-in.Last.Received < in.Hold {
		return false
	}
	if p.alarmRoom == 0 || in.Data.Severity == schemas.Critical {
		return true
	}
	// However small the stream, every device can go silent and late, and recover.
	daily := max(p.alarmRoom/int64(4*p.config.Partitions)/incidentBytes, int64(2*len(p.order)), 2*maxStrangers)
	owed := max(p.WarningDebt, p.Clock) + rationPeriod/daily
	if owed-p.Clock > rationPeriod {
		return false
	}
	p.WarningDebt = owed
	return true
}

package incident

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const (
	// LeastCrowd is the number of devices from which their silence or lateness is taken to have one cause.
	LeastCrowd = 5
	// NamesShown is how many devices a line names.
	NamesShown = 5
)

// Folds reports whether incidents of a kind may be told as one. Critical ones never are.
func Folds(kind schemas.AlarmKind) bool {
	return kind == schemas.AlarmSilent || kind == schemas.AlarmLate
}

// Crowd sums up the devices that are silent or late.
type Crowd struct {
	Devices int       `json:"devices"`
	Silent  int       `json:"silent"` // incidents
	Late    int       `json:"late"`
	Onset   time.Time `json:"onset"` // the earliest
	Names   string    `json:"names"` // of the first few
}

// CrowdOf sums up those of the incidents that fold.
func CrowdOf(incidents []schemas.AlarmData) Crowd {
	var t Tally
	for _, data := range incidents {
		t.Add(data)
	}
	return t.Crowd()
}

// Tally makes a [Crowd] of one incident after another. The zero value has had none.
type Tally struct {
	crowd   Crowd
	devices map[string]struct{}
	first   []string // the least ids, in order
}

// Add counts an incident, if it folds.
func (t *Tally) Add(data schemas.AlarmData) {
	if !Folds(data.Kind) {
		return
	}
	if t.devices == nil {
		t.devices, t.crowd.Onset = map[string]struct{}{}, data.Onset
	}
	if data.Onset.Before(t.crowd.Onset) {
		t.crowd.Onset = data.Onset
	}
	if t.devices[data.Device] = struct{}{}; data.Kind == schemas.AlarmSilent {
		t.crowd.Silent++
	} else {
		t.crowd.Late++
	}
	if at, found := slices.BinarySearch(t.first, data.Device); !found && at < NamesShown {
		t.first = slices.Insert(t.first[:min(len(t.first), NamesShown-1)], at, data.Device)
	}
}

// Crowd sums up what has been added.
func (t *Tally) Crowd() Crowd {
	c := t.crowd
	c.Devices, c.Names = len(t.devices), FirstNames(t.first, len(t.devices))
	return c
}

// Trouble says what is wrong with the devices.
func (c Crowd) Trouble() string {
	switch {
	case c.Late == 0:
		return "silent"
	case c.Silent == 0:
		return "late"
	default:
		return "silent or late"
	}
}

// Fold takes the crowd out of a list of open incidents. It is nil if there are too few devices for one.
func Fold(open []schemas.AlarmData) (rest []schemas.AlarmData, crowd *Crowd) {
	c := CrowdOf(open)
	if c.Devices < LeastCrowd {
		return open, nil
	}
	return slices.DeleteFunc(slices.Clone(open), func(data schemas.AlarmData) bool { return Folds(data.Kind) }), &c
}

// Names lists the first few names, and counts the rest.
func Names(names []string) string { return FirstNames(names[:min(len(names), NamesShown)], len(names)) }

// FirstNames is Names for a caller who has only the first [NamesShown] of so many.
func FirstNames(first []string, all int) string {
	if all == len(first) {
		return strings.Join(first, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(first, ", "), all-len(first))
}

package incident

import (
	"fmt"
	"maps"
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
	var c Crowd
	devices := map[string]bool{}
	for _, data := range incidents {
		if !Folds(data.Kind) {
			continue
		}
		if len(devices) == 0 || data.Onset.Before(c.Onset) {
			c.Onset = data.Onset
		}
		if devices[data.Device] = true; data.Kind == schemas.AlarmSilent {
			c.Silent++
		} else {
			c.Late++
		}
	}
	c.Devices, c.Names = len(devices), Names(slices.Sorted(maps.Keys(devices)))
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

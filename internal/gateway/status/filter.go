package status

import (
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

// TestDevice is the device that a test alarm names. No enrolled device can have this id.
const TestDevice = "_test"

// TestAlarms returns the two events of an incident that only tests delivery.
func TestAlarms(device string, now time.Time) []schemas.Alarm {
	var id [10]byte
	_, _ = rand.Read(id[:]) // never fails
	data := schemas.AlarmData{
		Incident: hex.EncodeToString(id[:]), Device: device, Kind: schemas.AlarmTest, State: schemas.Firing,
		Onset: now.UTC(), Detected: now.UTC(), Summary: "This is a test of Sigmark's alarms. Nothing is wrong.",
	}
	firing := schemas.NewAlarm(now, data)
	data.State, data.Ended, data.Summary = schemas.Resolved, now.UTC(), "The test of Sigmark's alarms is over."
	return []schemas.Alarm{firing, schemas.NewAlarm(now, data)}
}

// AlarmFilter selects alarms. The zero value selects all.
type AlarmFilter struct {
	Devices      []string // ids, or patterns like pump-*
	Kinds        []string
	Since, Until time.Time // of the event; Until is excluded
}

// Check reports why the filter is unusable.
func (f AlarmFilter) Check() error {
	for _, pattern := range f.Devices {
		if _, err := path.Match(pattern, ""); err != nil {
			return fmt.Errorf("device %q is neither an id nor a pattern like pump-*", pattern)
		}
	}
	for _, kind := range f.Kinds {
		if !slices.Contains(schemas.AlarmKinds(), schemas.AlarmKind(kind)) {
			return fmt.Errorf("unknown kind %q: use one of %v", kind, schemas.AlarmKinds())
		}
	}
	if !f.Until.IsZero() && !f.Until.After(f.Since) {
		return fmt.Errorf("the time from %s until %s is empty", f.Since.Format(time.RFC3339), f.Until.Format(time.RFC3339))
	}
	return nil
}

// Selects reports whether the alarm passes the filter.
func (f AlarmFilter) Selects(alarm schemas.Alarm) bool {
	names := func(pattern string) bool {
		matched, _ := path.Match(pattern, alarm.Data.Device)
		return matched
	}
	return (len(f.Devices) == 0 || slices.ContainsFunc(f.Devices, names)) &&
		(len(f.Kinds) == 0 || slices.Contains(f.Kinds, string(alarm.Data.Kind))) &&
		!alarm.Time.Before(f.Since) && (f.Until.IsZero() || alarm.Time.Before(f.Until))
}

// ParseDuration reads one like 90s, 2h or 7d.
func ParseDuration(text string) (time.Duration, error) {
	if days, ok := parseDays(text); ok {
		return time.Duration(days) * 24 * time.Hour, nil
	}
	d, err := time.ParseDuration(text)
	if err != nil {
		return 0, errors.New("use a duration like 30m, 2h or 3d")
	}
	return d, nil
}

func parseDays(text string) (int, bool) {
	number, found := strings.CutSuffix(text, "d")
	days, err := strconv.ParseUint(number, 10, 16)
	return int(days), found && err == nil
}

// ParseTime reads a time ago, like 15m or 7d, or a date with or without a time.
// Without a zone it is in now's, as in the lines that "sigmark alarms" prints.
func ParseTime(text string, now time.Time) (time.Time, error) {
	if ago, err := time.ParseDuration(text); err == nil {
		return now.Add(-ago.Abs()), nil
	}
	if days, ok := parseDays(text); ok {
		return now.AddDate(0, 0, -days), nil
	}
	for _, layout := range []string{time.RFC3339, time.DateTime, "2006-01-02T15:04:05", "2006-01-02 15:04", "2006-01-02T15:04", time.DateOnly} {
		if at, err := time.ParseInLocation(layout, text, now.Location()); err == nil {
			return at, nil
		}
	}
	return time.Time{}, fmt.Errorf("use a time ago, like 15m or 7d, or a time like %q or %s", now.Format("2006-01-02 15:04"), now.Format(time.RFC3339))
}

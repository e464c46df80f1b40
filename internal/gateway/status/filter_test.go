package status_test

import (
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/schemas"
)

func TestFilter(t *testing.T) {
	noon := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	alarm := schemas.NewAlarm(noon, schemas.AlarmData{Device: "pump-7", Kind: schemas.AlarmLate})
	for _, c := range []struct {
		filter status.AlarmFilter
		want   bool
	}{
		{status.AlarmFilter{}, true},
		{status.AlarmFilter{Devices: []string{"fan", "pump-*"}, Kinds: []string{"forged", "late"}, Since: noon}, true},
		{status.AlarmFilter{Devices: []string{"pump"}}, false},
		{status.AlarmFilter{Kinds: []string{"forged"}}, false},
		{status.AlarmFilter{Since: noon.Add(1)}, false},
		{status.AlarmFilter{Until: noon}, false},
		{status.AlarmFilter{Until: noon.Add(1)}, true},
	} {
		if err := c.filter.Check(); err != nil || c.filter.Selects(alarm) != c.want {
			t.Errorf("%+v: want %v; %v", c.filter, c.want, err)
		}
	}
	for _, bad := range []status.AlarmFilter{{Devices: []string{"["}}, {Kinds: []string{"froged"}}, {Since: noon, Until: noon}} {
		if bad.Check() == nil {
			t.Errorf("%+v was accepted", bad)
		}
	}
}

func TestParseTime(t *testing.T) {
	now := time.Date(2026, 3, 8, 12, 0, 0, 0, time.FixedZone("", 3600))
	for text, want := range map[string]string{
		"90m": "2026-03-08T09:30:00Z", "7d": "2026-03-01T11:00:00Z", "2026-03-01": "2026-02-28T23:00:00Z",
		"2026-03-01 14:00": "2026-03-01T13:00:00Z", "2026-03-01 14:00:05.250": "2026-03-01T13:00:05.25Z", "2026-03-01T14:00:00Z": "2026-03-01T14:00:00Z",
		"": "", "7days": "", "yesterday": "", "15": "",
	} {
		at, err := status.ParseTime(text, now)
		if got := at.UTC().Format(time.RFC3339Nano); (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%q is %s, %v; want %q", text, got, err, want)
		}
	}
}

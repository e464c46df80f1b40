package incident

import (
	"bytes"
	"os"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

func TestStoredNotesKeepTheirMeaning(t *testing.T) {
	golden, err := os.ReadFile("testdata/notes-v1.jsonl")
	if err != nil {
		t.Fatal(err)
	}
	minute := func(n float64) time.Time { return time.Date(2026, 3, 1, 12, 0, int(60*n), 0, time.UTC) }
	b := NewNotebook(bus.NewClient(bus.Options{}))
	defer b.Close()
	for i, line := range bytes.Split(golden, []byte("\n")) {
		b.add(bus.Message{Data: line, Seq: uint64(i + 1), Time: minute(float64(i))})
	}
	for at, want := range map[float64]bool{0.5: false, 1.5: true, 2.5: true, 3: false} {
		if muted := b.MuteAt("pump-1", minute(at)) != nil; muted != want {
			t.Errorf("at minute %v: muted is %v", at, muted)
		}
	}
	data := schemas.AlarmData{Incident: "a1", Device: "pump-1", State: schemas.Firing, Onset: minute(0)}
	e := b.Entries(minute(2.5), data)[0]
	if len(e.Notes) != 1 || e.Notes[0] != (Remark{minute(0), "ana", "Cable pulled"}) || e.Acknowledged != minute(0) || e.Mute.By != "ben" || e.Mute.Made != minute(2) {
		t.Errorf("the entry is %+v", e)
	}
	if b.Order() != (Order{Resend, 5, minute(4)}) || len(b.Mutes(minute(6))) != 0 {
		t.Errorf("the order is %+v, and the mutes are %+v", b.Order(), b.Mutes(minute(6)))
	}
	for query, want := range map[string]bool{"CABLE pump": true, "2026-03-01 14:00": true, "*": true, "cable bearing": false} {
		if b.Search([]string{query}, time.FixedZone("", 7200))(data) != want {
			t.Errorf("%q: want %v", query, want)
		}
	}
}

package drill_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
)

// at turns seconds into a time.
func at(seconds float64) time.Time {
	return time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(seconds * float64(time.Second)))
}

// played is an attack on dev-0001 that touched windows from second 10 to second 15.
func played(kind string) schemas.DrillTruth {
	return schemas.DrillTruth{
		ID: "a", DrillAttack: schemas.DrillAttack{Kind: kind, Device: "dev-0001"}, State: schemas.DrillEnded,
		From: at(9.9), Until: at(15), First: at(10), Last: at(15), Windows: 50,
	}
}

// incident is open if ended is 0.
func incident(device string, kind schemas.AlarmKind, onset, detected, ended float64) schemas.AlarmData {
	data := schemas.AlarmData{Incident: fmt.Sprint(device, kind, onset), Device: device, Kind: kind, State: schemas.Firing, Onset: at(onset), Detected: at(detected)}
	if ended > 0 {
		data.State, data.Ended = schemas.Resolved, at(ended)
	}
	return data
}

func TestScore(t *testing.T) {
	const forged, silent = schemas.AlarmForged, schemas.AlarmSilent
	untouched := played("inject")
	untouched.First, untouched.Last = time.Time{}, time.Time{}
	for _, c := range []struct {
		name     string
		attack   schemas.DrillTruth
		incident schemas.AlarmData
		now      float64
		outcome  drill.Outcome
		delayMS  float64
		wrong    int
	}{
		{"caught", played("inject"), incident("dev-0001", forged, 10, 10.25, 15), 16, drill.Detected, 250, 0},
		{"silence is reported after the attack", played("drop"), incident("dev-0001", silent, 10, 16, 0), 17, drill.Detected, 6000, 0},
		{"too early to say", played("drop"), schemas.AlarmData{}, 17, drill.Pending, 0, 0},
		{"no alarm", played("inject"), schemas.AlarmData{}, 60, drill.Missed, 0, 0},
		{"an alarm on another device", played("inject"), incident("dev-0002", forged, 11, 11, 0), 60, drill.Missed, 0, 1},
		{"an incident that was over before", played("inject"), incident("dev-0001", forged, 5, 5, 9), 60, drill.Missed, 0, 1},
		{"an incident that began afterwards", played("inject"), incident("dev-0001", forged, 20, 20, 0), 60, drill.Missed, 0, 1},
		{"an incident that was open and went on", played("inject"), incident("dev-0001", forged, 5, 5, 15), 60, drill.Detected, 0, 1},
		{"an open incident may end without the attack", played("inject"), incident("dev-0001", forged, 5, 5, 0), 16, drill.Pending, 0, 1},
		{"a test alarm", played("inject"), incident("dev-0001", schemas.AlarmTest, 11, 11, 0), 60, drill.Missed, 0, 0},
		{"harmless", played("noise"), schemas.AlarmData{}, 60, drill.Tolerated, 0, 0},
		{"harmless, and alarmed", played("noise"), incident("dev-0001", forged, 11, 11, 0), 60, drill.FalseAlarm, 0, 1},
		{"lost windows are missing", played("loss"), incident("dev-0001", silent, 11, 17, 0), 60, drill.Tolerated, 0, 0},
		{"nothing touched", untouched, incident("dev-0001", forged, 11, 11, 0), 60, drill.Void, 0, 1},
	} {
		t.Run(c.name, func(t *testing.T) {
			var ledger drill.Ledger
			ledger.AddTruth(c.attack)
			if c.incident.Incident != "" {
				ledger.AddAlarm(c.incident)
			}
			board := ledger.Score(newFleet(t, 2), at(0), at(c.now))
			if r := board.Attacks[0]; r.Outcome != c.outcome || r.DetectionMS != c.delayMS || len(board.FalseIncidents) != c.wrong {
				t.Errorf("%s after %v ms with %d false incidents, want %s after %v ms with %d",
					r.Outcome, r.DetectionMS, len(board.FalseIncidents), c.outcome, c.delayMS, c.wrong)
			}
			if want := c.outcome != drill.Missed && c.wrong == 0; board.Clean() != want {
				t.Errorf("Clean = %v", !want)
			}
		})
	}
}

func TestAnAttackBeforeTheScoredTimeStillExplainsItsIncident(t *testing.T) {
	var ledger drill.Ledger
	ledger.AddTruth(played("drop"))
	ledger.AddAlarm(incident("dev-0001", schemas.AlarmSilent, 10, 16, 0))
	if board := ledger.Score(newFleet(t, 1), at(12), at(60)); len(board.Attacks) != 0 || len(board.FalseIncidents) != 0 {
		t.Errorf("the board is %+v", board)
	}
}

func TestTheTableFoldsAnAttackersChoices(t *testing.T) {
	var ledger drill.Ledger
	for i, device := range []string{"dev-0001", "dev-0002"} {
		a := played("inject")
		a.ID, a.Parent, a.Attacker, a.Device = fmt.Sprint("p-", i), "p", "random", device
		ledger.AddTruth(a)
	}
	ledger.AddTruth(schemas.DrillTruth{ID: "r", DrillAttack: schemas.DrillAttack{Kind: "\x1b[2J", Device: "x"}, State: schemas.DrillRefused, From: at(10)})
	ledger.AddAlarm(incident("dev-0001", schemas.AlarmForged, 10, 10.1, 15))
	var text strings.Builder
	if err := ledger.Score(newFleet(t, 2), time.Time{}, at(60)).WriteText(&text); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"(random)", "detected 1 of 2", "100 ms", "?[2J", "1 detected, 1 missed, 0 pending, 0 false incidents"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("the table lacks %q:\n%s", want, &text)
		}
	}
}

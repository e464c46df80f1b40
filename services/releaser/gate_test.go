package releaser_test

import (
	"encoding/json"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/releaser"
)

func TestThePartsOfAPlanWaitForItsEnd(t *testing.T) {
	bed, client := newBed(t, 100*time.Millisecond, fleet.Reader{Name: "reader"})
	bed.Start(bus.Releaser, releaser.Run)
	now := time.Now()
	until := now.Add(1500 * time.Millisecond)
	for part := range 2 {
		data, err := json.Marshal(schemas.PlanPart{Version: schemas.PlanPartVersion, From: now.Add(-time.Second), Until: until, Part: part, Parts: 2, Size: 1})
		if err != nil {
			t.Fatal(err)
		}
		publish(t, client, schemas.PlanSubject, data)
	}
	publish(t, client, schemas.VerifySubject(0), nil)
	for s, n := range map[bus.Stream]int{bus.ReleasedVerdicts: 1, bus.ExpiredPlans: 2} {
		if stored := await(t, client, s, n); stored[0].Time.Before(until) {
			t.Errorf("%s has a message %v before the plan's end", s.Name, until.Sub(stored[0].Time))
		}
	}
}

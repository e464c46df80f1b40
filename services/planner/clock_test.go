package planner

import (
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func TestPlanningGoesOnAfterTheClockStepsBack(t *testing.T) {
	env := testbed.New(t, halfFleet(2)).Env(bus.Planner)
	p := newPlanner(env)
	if _, err := p.recover(t.Context()); err != nil {
		t.Fatal(err)
	}
	if err := p.configure(env.Fleet.Current()); err != nil {
		t.Fatal(err)
	}
	if err := p.publish(t.Context(), time.Now().AddDate(1, 0, 0)); err != nil {
		t.Fatal(err)
	}
	testbed.Eventually(t, "a plan for the present", func() bool {
		_, err := p.step(t.Context())
		_, found, _ := plans.InForce(t.Context(), env.Bus, time.Now())
		return err == nil && found
	})
}

// Package plans says which plan is in force, and whom it has checked.
package plans

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// live bounds the search for the plan in force. The planner is at most two plans ahead.
const live = 8

// InForce returns the plan for a time of the broker's that is about now. The
// newest plan is usually that of the next epoch. With none, every window is checked.
func InForce(ctx context.Context, client *bus.Client, at time.Time) (plan schemas.Plan, found bool, err error) {
	msg, found, err := client.Last(ctx, bus.Plans, schemas.PlanSubject)
	for i := 0; found && i < live; i++ {
		if plan, err := schemas.ParsePlan(msg.Data); err == nil && !at.Before(plan.From) {
			if at.Before(plan.Until) {
				return plan, true, nil
			}
			break
		}
		msg, found, err = client.Get(ctx, bus.Plans, msg.Seq-1)
	}
	return schemas.Plan{}, false, err
}

// Checked returns the active devices that are checked under a plan: those that
// it picks, and those that it does not know.
func Checked(plan schemas.Plan, f *fleet.Fleet) []string {
	var checked []string
	r := newRule(plan)
	for _, d := range f.Active() {
		if r.checks(d.ID) {
			checked = append(checked, d.ID)
		}
	}
	return checked
}

// listing returns the shorter way to state a plan. A plan knows the devices whose
// coverage it gives, which for an empty fleet are none. One that no strategy
// drew gives no coverage, and is a plain list.
func listing(plan schemas.Plan) (ids []string, areChecked bool) {
	if len(plan.Coverage) == 0 && (len(plan.Devices) > 0 || plan.Strategy == "") {
		return plan.Devices, true
	}
	skipped := maps.Clone(plan.Coverage)
	for _, id := range plan.Devices {
		delete(skipped, id)
	}
	return slices.Collect(maps.Keys(skipped)), false
}

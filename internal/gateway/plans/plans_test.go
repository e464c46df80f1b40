package plans_test

import (
	"encoding/json"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

func second(n float64) time.Time {
	return time.Unix(1_800_000_000, 0).Add(time.Duration(n * float64(time.Second)))
}

func planOf(epoch float64) schemas.Plan {
	return schemas.Plan{Version: schemas.PlanVersion, Strategy: "adaptive", Epoch: int64(epoch), From: second(epoch), Until: second(epoch + 1)}
}

func TestADeviceThatThePlanDoesNotKnowIsChecked(t *testing.T) {
	f := testbed.Fleet(3)
	for name, c := range map[string]struct {
		devices  []string
		coverage map[string]float64
		want     []string
	}{
		"just enrolled":  {[]string{"dev-0001"}, map[string]float64{"dev-0001": 1, "dev-0002": 0}, []string{"dev-0001", "dev-0003"}},
		"an empty fleet": {nil, nil, []string{"dev-0001", "dev-0002", "dev-0003"}},
		"no coverage":    {[]string{"dev-0002"}, nil, []string{"dev-0002"}},
	} {
		plan := planOf(0)
		plan.Devices, plan.Coverage = c.devices, c.coverage
		if got := plans.Checked(plan, &f); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v are checked, want %v", name, got, c.want)
		}
		var recent plans.Recent
		recent.Add(plan, second(-0.75))
		for _, d := range f.Devices {
			if planned, known := recent.Planned(d.ID, second(0.5)); !known || planned != slices.Contains(c.want, d.ID) {
				t.Errorf("%s: %s is planned: %v", name, d.ID, planned)
			}
		}
	}
}

func TestPlansShowSinceWhenTheBrokerWasUp(t *testing.T) {
	var recent plans.Recent
	for _, stored := range []float64{0, 1, 2, 10, 11, 12} {
		recent.Add(planOf(stored+1), second(stored))
	}
	for at, want := range map[float64]float64{2.5: 0, 9: 9, 10.5: 10, 13: 10, 20: 20} {
		if got := recent.UpSince(second(at)); !got.Equal(second(want)) {
			t.Errorf("at %v: up since %v, want %v", at, got, second(want))
		}
	}
}

func TestThePlanInForceIsNotTheNewest(t *testing.T) {
	client := testbed.New(t, testbed.Fleet(1)).Client(bus.Operator)
	for _, epoch := range []float64{1, 2, 4} {
		data, _ := json.Marshal(planOf(epoch))
		if _, err := client.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.PlanSubject, Data: data}); err != nil {
			t.Fatal(err)
		}
	}
	for at, want := range map[float64]int64{0.5: 0, 1.5: 1, 2: 2, 3.5: 0, 4.5: 4, 5: 0} {
		if plan, found, err := plans.InForce(t.Context(), client, second(at)); err != nil || found != (want != 0) || plan.Epoch != want {
			t.Errorf("at %v: epoch %d, %v, %v; want %d", at, plan.Epoch, found, err, want)
		}
	}
}

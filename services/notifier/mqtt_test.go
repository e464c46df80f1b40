package notifier

import (
	"testing"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

func TestAnAlarmReachesATopicAfterItsBrokerIsBack(t *testing.T) {
	t.Parallel()
	broker := mosquitto.Start(t)
	alarms, bed := broker.Subscribe("plant/alarms"), newBed(t, fleet.Notify{MQTT: []string{broker.URL("plant/alarms")}})
	env := bed.Env(bus.Notifier)
	bed.StartEnv(env, Run)
	broker.Stop()
	raise(t, bed, event("a", schemas.Firing))
	testbed.Eventually(t, "a failed try", func() bool { return metric(t, env, "failing") == 1 })
	broker.Resume()
	if alarm, err := schemas.ParseAlarm(mosquitto.Take(t, alarms, 1)[0]); err != nil || alarm.ID != "a-firing" {
		t.Errorf("got %+v, %v", alarm, err)
	}
}

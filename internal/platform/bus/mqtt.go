package bus

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
)

// UnfinishedAge is how long the broker keeps an MQTT message of QoS 2 whose sender has not finished it.
const UnfinishedAge = 24 * time.Hour

// mqttStreams are those that a NATS server makes for itself, without limits, at
// the first MQTT login to an account. It takes them as they are if they exist.
func mqttStreams() []jetstream.StreamConfig {
	const small, subscriptions = int64(16 * fleet.MiB), 1024
	return []jetstream.StreamConfig{
		{Name: "$MQTT_sess", Subjects: []string{"$MQTT.sess.>"}, MaxMsgsPerSubject: 1, MaxBytes: small},
		{Name: "$MQTT_rmsgs", Subjects: []string{"$MQTT.rmsgs.>"}, MaxMsgsPerSubject: 1, MaxBytes: small},
		{Name: "$MQTT_msgs", Subjects: []string{"$MQTT.msgs.>"}, Retention: jetstream.InterestPolicy, MaxBytes: small, MaxConsumers: subscriptions},
		{Name: "$MQTT_out", Subjects: []string{"$MQTT.out.>"}, Retention: jetstream.InterestPolicy, MaxBytes: small, MaxConsumers: subscriptions},
		{
			Name: "$MQTT_qos2in", Subjects: []string{"$MQTT.qos2.in.>"}, MaxMsgsPerSubject: 1, MaxBytes: int64(256 * fleet.MiB),
			MaxAge: UnfinishedAge, Discard: jetstream.DiscardNew, DiscardNewPerSubject: true,
		},
	}
}

// ProvisionMQTT bounds what the server stores for MQTT sensors. Call it after
// Provision. Where all share one account it does nothing, as those streams are not Sigmark's alone.
func (c *Client) ProvisionMQTT(caller context.Context) error {
	ctx, cancel := withoutDeadline(caller)
	defer cancel()
	js, err := c.JetStream(Raw)
	if err != nil {
		return err
	}
	if _, err := js.Stream(ctx, Verdicts.Name); !errors.Is(err, jetstream.ErrStreamNotFound) {
		return err
	}
	for _, want := range mqttStreams() {
		want.Replicas = c.fleet().Storage.Replicas
		stream, err := js.Stream(ctx, want.Name)
		switch {
		case errors.Is(err, jetstream.ErrStreamNotFound):
			_, err = js.CreateStream(ctx, want)
		case err == nil && stream.CachedInfo().Config.MaxBytes != want.MaxBytes:
			config := stream.CachedInfo().Config
			config.MaxBytes, config.MaxAge = want.MaxBytes, want.MaxAge
			_, err = js.UpdateStream(ctx, config)
		}
		if err != nil {
			return fmt.Errorf("stream %s: %w", want.Name, err)
		}
	}
	return nil
}

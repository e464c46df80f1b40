package notifier

import (
	"context"
	"errors"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
)

// sendToMQTT publishes an alarm's CloudEvent. Alarms are few, so each has a connection of its own.
func sendToMQTT(ctx context.Context, r *receiver, m message) (string, error) {
	to, err := r.target()
	if err != nil {
		return "", err
	}
	topic, password, err := fleet.ParseTopic(to.address)
	if err != nil {
		return "", err
	}
	publisher := mqtt.Publisher{Endpoint: mqtt.Endpoint{Topic: topic, Secrets: func() (mqtt.Secrets, error) {
		stored, err := mqtt.LoadSecrets(r.env.Dir.Secrets(bus.Notifier), topic)
		return mqtt.Secrets{Password: []byte(password)}.Or(stored), err
	}}}
	defer publisher.Close()
	if _, err := publisher.Publish(ctx, m.body); err != nil {
		return "", errors.New(to.quote(err.Error()))
	}
	return "the broker confirmed it", nil
}

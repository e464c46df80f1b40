package notifier

import (
	"context"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// deliverToWebhook posts each alarm as it is stored, in order and at least once.
func deliverToWebhook(ctx context.Context, r *receiver) error {
	at, err := r.resume(ctx)
	if err != nil {
		return err
	}
	return r.env.Bus.Follow(ctx, bus.Alarms, at.rest(), func(batch []bus.Message) error {
		for _, msg := range batch {
			if _, ok := r.take(&at, msg); ok {
				event := message{contentType: schemas.AlarmContentType, alarms: 1, body: func() ([]byte, error) { return msg.Data, nil }}
				if err := r.send(ctx, event); err != nil {
					return err
				}
			}
			// Starting over from the stored position would post the alarm again.
			if err := r.save(ctx, at); err != nil && !bus.Retry(ctx, r.log, func() error { return r.save(ctx, at) }) {
				return err
			}
		}
		return nil
	})
}

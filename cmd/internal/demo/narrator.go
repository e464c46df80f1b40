package demo

import (
	"context"
	"fmt"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// narrator prints what happens, as it happens.
type narrator struct {
	began    time.Time
	promoted int // belongs to promotions

	mu  sync.Mutex
	out io.Writer
}

func (n *narrator) say(at time.Time, what, who, text string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	fmt.Fprintf(n.out, "%5.1fs  %-8s  %-9s  %s\n", at.Sub(n.began).Seconds(), what, who, text)
}

func (n *narrator) alarms(ctx context.Context, client *bus.Client) {
	_ = client.Follow(ctx, bus.Alarms, bus.Selection{}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if alarm, err := schemas.ParseAlarm(msg.Data); err == nil {
				what := map[schemas.AlarmState]string{schemas.Firing: "FIRING", schemas.Resolved: "resolved"}[alarm.Data.State]
				n.say(msg.Time, what, alarm.Data.Device, alarm.Data.Summary)
			}
		}
		return nil
	})
}

func (n *narrator) attacks(ctx context.Context, started []schemas.DrillTruth) {
	for _, a := range slices.SortedStableFunc(slices.Values(started), func(a, b schemas.DrillTruth) int { return a.From.Compare(b.From) }) {
		if bus.Sleep(ctx, time.Until(a.From)) {
			n.say(a.From, "attack", a.Device, fmt.Sprintf("The attacker starts %q, for %.1f s.", a.Kind, a.Until.Sub(a.From).Seconds()))
		}
	}
}

func (n *narrator) promotions(ctx context.Context, store *modelstore.Store) {
	var told time.Time
	for bus.Sleep(ctx, 250*time.Millisecond) {
		classes, _ := store.Classes(ctx) // the next round makes up for a fault
		for _, class := range classes {
			for _, event := range class.Events {
				if event.Kind != modelstore.Promoted || !event.Time.After(told) {
					continue
				}
				told, n.promoted = event.Time, n.promoted+1
				n.say(event.Time, "promoted", class.Name, fmt.Sprintf("The lstm model of version %d beats version %d on %d held-out windows, and takes over.",
					event.To, event.From, event.Contest.HeldOut))
			}
		}
	}
}

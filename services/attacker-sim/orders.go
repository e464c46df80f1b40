package attackersim

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
)

// orderTaker takes orders. It answers each start with a truth, so an order that has
// none has not been seen yet.
type orderTaker struct {
	*sim
	next uint64 // the sequence of the first order not taken
}

// recover rebuilds the schedule from the drill's stream, and takes the orders
// that came while the service was down.
func (d *orderTaker) recover(ctx context.Context) error {
	var orders []bus.Message
	settled := map[string]bool{} // answered, or withdrawn by a sender that gave up waiting
	err := d.env.Bus.Scan(ctx, bus.Drills, bus.Selection{}, func(batch []bus.Message) error {
		f := d.env.Fleet.Current()
		for _, msg := range batch {
			d.next = msg.Seq + 1
			if msg.Subject == schemas.DrillOrderSubject {
				orders = append(orders, msg)
				if order, err := schemas.ParseDrillOrder(msg.Data); err == nil && order.Attack == nil {
					settled[order.ID] = true
				}
			} else if truth, err := schemas.ParseDrillTruth(msg.Data); err == nil {
				settled[truth.ID] = true
				d.schedule.put(truth, f)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	for _, msg := range orders {
		order, err := schemas.ParseDrillOrder(msg.Data)
		if err != nil || order.Attack != nil && settled[order.ID] {
			continue
		}
		if err := d.take(ctx, order, msg); err != nil {
			return err
		}
	}
	return nil
}

// run takes orders until ctx ends, and starts the roamers in group.
func (d *orderTaker) run(ctx context.Context, group *errgroup.Group) error {
	started := map[string]bool{}
	return d.env.Bus.Follow(ctx, bus.Drills, bus.Selection{Subject: schemas.DrillOrderSubject, FromSeq: d.next}, func(batch []bus.Message) error {
		for _, msg := range batch {
			order, err := schemas.ParseDrillOrder(msg.Data)
			if err != nil {
				d.env.Log.Warn("ignoring an order", "seq", msg.Seq, "err", err)
				continue
			}
			bus.Retry(ctx, d.env.Log, func() error { return d.take(ctx, order, msg) })
		}
		present := map[string]bool{}
		for _, e := range d.schedule.of(roaming) {
			if present[e.ID] = true; !started[e.ID] {
				group.Go(func() error { return d.roam(ctx, e.ID) })
			}
		}
		started = present
		return nil
	})
}

func (d *orderTaker) take(ctx context.Context, order schemas.DrillOrder, msg bus.Message) error {
	if order.Attack == nil {
		d.schedule.stop(order.ID, msg.Time.UTC())
		return nil
	}
	if _, known := d.schedule.get(order.ID); known {
		return nil
	}
	a := drill.Attack{DrillAttack: *order.Attack, After: drill.Millis(order.AfterMS), For: drill.Millis(order.ForMS)}
	err := a.Check(d.env.Fleet.Current())
	if err == nil && d.schedule.size() >= drill.MaxAttacks {
		err = fmt.Errorf("%d attacks are scheduled or running, which is the limit", drill.MaxAttacks)
	}
	if err == nil && a.Attacker != "" && len(d.schedule.of(roaming)) >= maxRoamers {
		err = fmt.Errorf("%d attackers are choosing their devices, which is the limit", maxRoamers)
	}
	now := msg.Time.UTC()
	if err != nil {
		// Nothing of the order is known to be small, so little of it is repeated.
		brief := schemas.DrillAttack{Kind: fmt.Sprintf("%.64s", a.Kind), Device: fmt.Sprintf("%.64s", a.Device)}
		reason := fmt.Sprintf("%.1000s", err)
		d.env.Log.Warn("refusing an attack", "id", order.ID, "err", reason)
		return d.tell(ctx, schemas.DrillTruth{ID: order.ID, DrillAttack: brief, State: schemas.DrillRefused, Reason: reason, From: now, Until: now})
	}
	return d.tell(ctx, schemas.DrillTruth{
		ID: order.ID, DrillAttack: a.DrillAttack, State: schemas.DrillScheduled,
		From: now.Add(a.After), Until: now.Add(a.After + a.For),
	})
}

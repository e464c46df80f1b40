package drill

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// ErrNoAttacker means that nobody took an order.
var ErrNoAttacker = errors.New(`no attacker-sim answers: start the pipeline with "sigmark up --drill"`)

// Client gives orders to attacker-sim and reads the score. Its role needs the
// Drill account, and for the score the Gateway account too.
type Client struct {
	Bus   *bus.Client
	Fleet func() *fleet.Fleet
	// Patience is how long attacker-sim may take to answer. Zero means 10 s.
	Patience time.Duration
}

// Start orders the attacks and returns, in their order, attacker-sim's
// acceptance of each. If one cannot be played, none is left running.
func (c Client) Start(ctx context.Context, attacks ...Attack) ([]schemas.DrillTruth, error) {
	if len(attacks) > MaxAttacks {
		return nil, fmt.Errorf("%d attacks are too many: the limit is %d", len(attacks), MaxAttacks)
	}
	f := c.Fleet()
	orders := make([]schemas.DrillOrder, len(attacks))
	for i, a := range attacks {
		if err := a.Check(f); err != nil {
			return nil, err
		}
		orders[i] = schemas.DrillOrder{
			ID: strings.ToLower(rand.Text()[:8]), Attack: &a.DrillAttack,
			AfterMS: a.After.Milliseconds(), ForMS: a.For.Milliseconds(),
		}
	}
	truths, err := c.order(ctx, orders, func(schemas.DrillTruth) bool { return true })
	for _, t := range truths {
		if t.State == schemas.DrillRefused {
			err = fmt.Errorf("attacker-sim refused %s: %s", t.Kind, t.Reason)
		}
	}
	if err != nil {
		// The orders are stored, and must not spring on an attacker-sim that starts later.
		for _, o := range orders {
			if _, err := c.send(context.WithoutCancel(ctx), schemas.DrillOrder{ID: o.ID}); err != nil {
				break
			}
		}
		return nil, err
	}
	return truths, nil
}

// Stop ends the attacks with these ids, or with none given, all that are not
// over. It returns their last ground truth.
func (c Client) Stop(ctx context.Context, ids ...string) ([]schemas.DrillTruth, error) {
	known, err := c.List(ctx)
	if err != nil {
		return nil, err
	}
	for _, id := range ids {
		if !slices.ContainsFunc(known, func(t schemas.DrillTruth) bool { return t.ID == id }) {
			return nil, fmt.Errorf(`no attack has the id %q: "sigmark attack list" shows the ids`, id)
		}
	}
	var orders []schemas.DrillOrder
	for _, t := range known {
		if !t.State.Over() && (slices.Contains(ids, t.ID) || len(ids) == 0 && t.Parent == "") {
			orders = append(orders, schemas.DrillOrder{ID: t.ID})
		}
	}
	return c.order(ctx, orders, func(t schemas.DrillTruth) bool { return t.State.Over() })
}

// List returns the ground truth of the stored attacks, oldest first.
func (c Client) List(ctx context.Context) ([]schemas.DrillTruth, error) {
	var ledger Ledger
	err := c.Bus.Scan(ctx, bus.Drills, bus.Selection{Subject: schemas.DrillTruthSubject}, ledger.readTruths)
	return ledger.Attacks(), err
}

// order sends the orders, and waits for a truth about each that satisfies answers.
func (c Client) order(ctx context.Context, orders []schemas.DrillOrder, answers func(schemas.DrillTruth) bool) ([]schemas.DrillTruth, error) {
	var first uint64
	waiting := make(map[string]int, len(orders))
	for i, o := range orders {
		seq, err := c.send(ctx, o)
		if err != nil {
			return nil, err
		}
		if waiting[o.ID] = i; i == 0 {
			first = seq
		}
	}
	truths := make([]schemas.DrillTruth, len(orders))
	reader := c.Bus.NewReader(bus.Drills, bus.Selection{Subject: schemas.DrillTruthSubject, FromSeq: first})
	defer reader.Close()
	patience := c.Patience
	if patience == 0 {
		patience = 10 * time.Second
	}
	for deadline := time.Now().Add(patience); len(waiting) > 0; {
		if time.Now().After(deadline) {
			return nil, ErrNoAttacker
		}
		batch, err := reader.Next(ctx, 200*time.Millisecond)
		if err != nil {
			return nil, err
		}
		for _, msg := range batch {
			t, err := schemas.ParseDrillTruth(msg.Data)
			if i, ok := waiting[t.ID]; err == nil && ok && answers(t) {
				truths[i], deadline = t, time.Now().Add(patience)
				delete(waiting, t.ID)
			}
		}
	}
	return truths, nil
}

func (c Client) send(ctx context.Context, order schemas.DrillOrder) (uint64, error) {
	order.Version = schemas.DrillVersion
	data, err := json.Marshal(order)
	if err != nil {
		return 0, err
	}
	return c.Bus.Publish(ctx, bus.Drill, &nats.Msg{Subject: schemas.DrillOrderSubject, Data: data})
}

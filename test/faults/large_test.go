//go:build unix

package faults

import (
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

func TestTakeoverOfALargeFleet(t *testing.T) {
	devices, err := strconv.Atoi(os.Getenv("SIGMARK_DEVICES"))
	if err != nil {
		t.Skip(`run "make test-takeover"`)
	}
	const window, limit = 10 * time.Second, 10 * time.Second
	p, f := &pipeline{t: t, dir: fleetdir.Dir(t.TempDir())}, testbed.Fleet(devices)
	f.Partitions, f.Planner.Budget, f.Storage.Verdicts = 4, game.Budget{Share: 0.8}, fleet.GiB
	for i := range f.Devices {
		f.Devices[i].Rate = 10
	}
	must(t, p.dir.Init(f, nil))
	p.fleet, err = fleet.Load(p.dir.FleetFile())
	must(t, err)
	url := p.startBroker()
	p.connect(url, nil)
	env := []string{"NATS_URL=" + url}
	for _, role := range []bus.Role{bus.Verifier, bus.Verifier, bus.Planner, bus.Releaser, bus.Notifier, bus.Console, bus.Embedder} {
		p.services = append(p.services, newProcess(t, string(role), p.dir, env, string(role)))
	}
	p.verifiers = p.services[:2]
	startAll(p.services[:len(p.services)-1]...)
	startAll(p.service(bus.Embedder))
	time.Sleep(window)

	for round := range 3 {
		p.awaitSharing()
		time.Sleep(2 * time.Second)
		victim, killed := p.verifiers[round%2], time.Now()
		victim.kill()
		p.awaitJudged(time.Time{})
		taken := time.Since(killed)
		p.awaitJudged(time.Now())
		t.Logf("taken over after %v, and caught up after %v", taken.Round(100*time.Millisecond), time.Since(killed).Round(100*time.Millisecond))
		if taken > limit {
			t.Errorf("that is more than %v", limit)
		}
		startAll(victim)
	}
	began := time.Now()
	if out, err := command(t, env, "status", "--dir", string(p.dir)).CombinedOutput(); err != nil {
		t.Errorf("status: %v\n%s", err, out)
	}
	t.Logf("status took %v", time.Since(began).Round(100*time.Millisecond))
	p.service(bus.Embedder).stop()
	p.awaitJudged(time.Now())

	windows := 0
	for partition := range p.fleet.Partitions {
		windows += p.auditEveryWindow(partition)
	}
	if alarms := testbed.Parsed(t, p.operator, bus.Alarms, schemas.ParseAlarm); len(alarms) > 0 {
		t.Errorf("%d alarms, the first: %s", len(alarms), alarms[0].Data.Summary)
	}
	t.Logf("%d windows of %d devices have one verdict each", windows, devices)
	p.replayFirstFrame()
}

// awaitJudged waits until one verifier, or with a time any, has committed on every partition, up to that time.
func (p *pipeline) awaitJudged(until time.Time) {
	p.t.Helper()
	testbed.Eventually(p.t, "the partitions to be judged", func() bool {
		time.Sleep(50 * time.Millisecond) // a batch is dear to read
		first := p.last(0)
		for partition := range p.fleet.Partitions {
			if last := p.last(partition); last.Time.Before(until) || until.IsZero() && (last.Verifier == "" || last.Verifier != first.Verifier) {
				return false
			}
		}
		return true
	})
}

// auditEveryWindow holds a partition's verdicts to its frames, in order, and returns their number.
func (p *pipeline) auditEveryWindow(partition int) int {
	t := p.t
	var places []schemas.Place
	must(t, p.operator.Scan(t.Context(), bus.Embed(partition), bus.Selection{}, func(msgs []bus.Message) error {
		for _, msg := range msgs {
			windows, err := schemas.DecodeFrame(msg.Data)
			must(t, err)
			for i := range windows {
				places = append(places, schemas.Place{Seq: msg.Seq, Index: i})
			}
		}
		return nil
	}))
	judged := 0
	p.eachVerdict(partition, func(v schemas.Verdict) {
		if judged == len(places) || places[judged] != (schemas.Place{Seq: v.Seq, Index: v.Index}) || v.Outcome != schemas.Authentic && v.Outcome != schemas.Unchecked {
			t.Fatalf("verdict %d of partition %d is %+v", judged, partition, v)
		}
		judged++
	})
	if judged != len(places) || judged == 0 {
		t.Errorf("partition %d has %d windows and %d verdicts", partition, len(places), judged)
	}
	return judged
}

func (p *pipeline) eachVerdict(partition int, visit func(schemas.Verdict)) {
	must(p.t, p.operator.Scan(p.t.Context(), bus.Verdicts, bus.Selection{Subject: schemas.VerifySubject(partition)}, func(msgs []bus.Message) error {
		for _, msg := range msgs {
			batch, err := schemas.ParseVerdictBatch(msg.Data)
			must(p.t, err)
			for _, v := range batch.Verdicts {
				visit(v)
			}
		}
		return nil
	}))
}

// replayFirstFrame shows that the replay state has come through the takeovers.
func (p *pipeline) replayFirstFrame() {
	t := p.t
	first, _, err := p.operator.Get(t.Context(), bus.Embed(0), 1)
	must(t, err)
	again, err := p.field.Publish(t.Context(), bus.Field, &nats.Msg{Subject: schemas.EmbedSubject(0), Data: first.Data})
	must(t, err)
	p.awaitJudged(time.Now())
	passed, replayed := 0, 0
	p.eachVerdict(0, func(v schemas.Verdict) {
		switch {
		case v.Seq == 1 && v.Outcome == schemas.Authentic:
			passed++
		case v.Seq == again && v.Outcome == schemas.Replayed:
			replayed++
		}
	})
	if passed == 0 || replayed != passed {
		t.Errorf("%d windows passed, and %d of their copies count as replayed", passed, replayed)
	}
}

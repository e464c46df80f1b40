//go:build unix

package faults

import (
	"bytes"
	"slices"
	"strings"
	"time"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/audit"
	"github.com/sigmark/sigmark/test/host"
)

// retry repeats a read that a cluster may refuse during an election.
func (p *pipeline) retry(what string, read func() error) {
	p.t.Helper()
	testbed.Eventually(p.t, what, func() bool {
		err := read()
		if err != nil {
			p.t.Logf("%s: %v", what, err)
		}
		return err == nil
	})
}

// openIncidents returns the ids of the incidents in the checkpoints, of some kinds or of all.
func (p *pipeline) openIncidents(kinds ...schemas.AlarmKind) (ids []string) {
	for partition := range p.fleet.Partitions {
		var open []schemas.AlarmData
		p.retry("the checkpoints", func() (err error) {
			_, open, err = journal.Survey(p.t.Context(), p.operator, partition)
			return err
		})
		for _, incident := range open {
			if len(kinds) == 0 || slices.Contains(kinds, incident.Kind) {
				ids = append(ids, incident.Incident)
			}
		}
	}
	return slices.Sorted(slices.Values(ids))
}

func (p *pipeline) drained(partition int) bool {
	ctx := p.t.Context()
	stream, err := p.operator.Open(ctx, bus.Embed(partition))
	if err != nil {
		return false
	}
	j, err := journal.Load(ctx, p.operator, partition, judge.New(judge.Config{}))
	return err == nil && j.Position.Origin == stream.CachedInfo().State.LastSeq
}

func (p *pipeline) awaitResolved() {
	defer func() {
		for partition := range p.fleet.Partitions {
			if last, open, err := journal.Survey(p.t.Context(), p.operator, partition); p.t.Failed() && err == nil && last != nil {
				p.t.Logf("partition %d at %v has the totals %+v, and the incidents %+v", partition, last.Time, last.Totals, open)
			}
		}
	}()
	testbed.Eventually(p.t, "the incidents to resolve", func() bool { return len(p.openIncidents(schemas.AlarmForged, schemas.AlarmReplayed)) == 0 })
}

// drain ends the attacks, waits for their incidents to resolve, and stops the flow from its source on.
// It returns a time before which every bare sample must have its verdict.
func (p *pipeline) drain() (judged time.Time) {
	testbed.Eventually(p.t, "an attack to be caught", func() bool { return p.last(p.traffic.partition).Totals.Forged > 0 })
	p.traffic.calm.Store(true)
	p.traffic.attacking.Wait()
	judged = time.Now()
	p.awaitBare(judged)
	p.awaitProgress(time.Now().Add(2 * time.Second))
	p.awaitResolved()
	p.traffic.ended.Store(true)
	p.service(bus.Embedder).stop()
	p.service(bus.Watcher).stop()
	p.traffic.sending.Wait()
	for partition := range p.fleet.Partitions {
		testbed.Eventually(p.t, "the last verdicts", func() bool { return p.drained(partition) })
	}
	for _, verifier := range p.verifiers {
		verifier.awaitReady()
		verifier.stop()
	}
	return judged
}

// audit drains the pipeline, and checks all that it has stored, delivered and logged.
func (p *pipeline) audit() audit.Record {
	t, ctx := p.t, p.t.Context()
	judged := p.drain()
	var r audit.Record
	p.retry("the record", func() (err error) {
		r, err = audit.Collect(ctx, p.operator, p.fleet, true)
		return err
	})
	fired := r.Fired()
	t.Logf("audited %d windows %+v, %d archived, and %d alarms of the incidents %v", r.Counts().Total(), r.Counts(), len(r.Archive), len(r.Alarms), fired)
	if err := r.Check(p.traffic.forged); err != nil {
		t.Error(err)
	}
	p.auditBare(r, judged)
	for _, alarm := range r.Alarms {
		// An outage stops a bare stream inside a window, and auditBare has checked what became of it.
		device := p.fleet.Device(alarm.Data.Device)
		damaged := alarm.Data.Kind == schemas.AlarmMalformed && (device == nil || device.Bare == nil)
		if damaged || slices.Contains([]schemas.AlarmKind{schemas.AlarmLost, schemas.AlarmCut, schemas.AlarmUnknownDevice}, alarm.Data.Kind) {
			t.Errorf("a fault has lost or damaged data: %s", alarm.Data.Summary)
		}
	}
	for seq, frame := range p.traffic.acknowledged {
		if sent := r.Sent[p.traffic.partition]; !p.forgetful && (seq > uint64(len(sent)) || !bytes.Equal(sent[seq-1].Data, frame)) {
			t.Errorf("the frame that was acknowledged as %d is not there", seq)
		}
	}
	p.checkNoRepeats(r)
	var open []string
	for _, incident := range r.Open() {
		open = append(open, incident.Incident)
	}
	if want := p.openIncidents(); !slices.Equal(slices.Sorted(slices.Values(open)), want) {
		t.Errorf("the alarms leave %v open, and the checkpoints %v", open, want)
	}
	p.checkCopies(bus.Verdicts, bus.ReleasedVerdicts)
	p.checkCopies(bus.Trusted, bus.ReleasedTrusted)
	testbed.Eventually(t, "each alarm to reach the webhook", func() bool {
		return !slices.ContainsFunc(r.Alarms, func(alarm schemas.Alarm) bool {
			_, ok := p.notified.Load(alarm.ID)
			return !ok
		})
	})
	var logs strings.Builder
	for _, process := range slices.Concat(p.services, p.brokers) {
		if !slices.Contains(p.verifiers, process) && process.name != string(bus.Embedder) && process.name != string(bus.Watcher) {
			process.awaitReady()
		}
		logs.WriteString(process.log.String())
	}
	host.CheckNoSecrets(t, p.dir, logs.String())
	if long && p.slowestTakeover > takeoverLimit {
		t.Errorf("a takeover took %v, and the limit is %v", p.slowestTakeover, takeoverLimit)
	}
	return r
}

// checkNoRepeats finds a frame that a retry has stored twice, which would look like a replay.
func (p *pipeline) checkNoRepeats(r audit.Record) {
	seen := map[string]bool{}
	for _, frame := range slices.Concat(r.Sent...) {
		// A killed marker repeats its last messages on the plant's broker, and the watcher passes them on.
		if seen[string(frame.Data)] && !wire.Is(frame.Data) {
			p.t.Errorf("frame %d on %s is stored twice", frame.Seq, frame.Subject)
		}
		seen[string(frame.Data)] = true
	}
}

func (p *pipeline) checkCopies(from, to bus.Stream) {
	var originals, copies []bus.Message
	p.retry(from.Name, func() (err error) {
		originals, err = audit.Read(p.t.Context(), p.operator, from)
		return err
	})
	testbed.Eventually(p.t, to.Name, func() bool {
		copies, _ = audit.Read(p.t.Context(), p.operator, to)
		return len(copies) >= len(originals)
	})
	if !slices.EqualFunc(originals, copies, func(a, b bus.Message) bool { return bytes.Equal(a.Data, b.Data) }) {
		p.t.Errorf("%s is not a copy of %s", to.Name, from.Name)
	}
}

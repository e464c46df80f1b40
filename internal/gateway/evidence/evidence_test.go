package evidence

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// rig plays the part of an embedder and a verifier, on a real broker.
type rig struct {
	*testbed.Bed
	t      *testing.T
	client *bus.Client
}

func newRig(t *testing.T, window int) rig {
	f := testbed.Fleet(1)
	f.Partitions, f.Devices[0].Window, f.Devices[0].Rate = 1, window, 10*float64(window)
	bed := testbed.New(t, f)
	return rig{bed, t, bed.Client(bus.Verifier)}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (r rig) send(data []byte) bus.Message {
	seq := must(r.client.Publish(r.t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(0), Data: data}))
	msg, _, err := r.client.Get(r.t.Context(), bus.Embed(0), seq)
	return must(msg, err)
}

// frame sends a window whose n samples all have one value. The clock of its verdict is the broker's.
func (r rig) frame(value float64, n int, outcome schemas.Outcome) schemas.Verdict {
	samples := schemas.NewSamples(schemas.Float64, slices.Repeat([]float64{value}, n))
	msg := r.send(must(schemas.EncodeFrame([]schemas.Window{{Device: "dev-0001", Samples: samples}})))
	return schemas.Verdict{Device: "dev-0001", Start: msg.Time, Received: msg.Time, Outcome: outcome, Seq: msg.Seq}
}

func (r rig) commit(judged time.Time, verdicts []schemas.Verdict, amendments ...schemas.Verdict) {
	batch := schemas.VerdictBatch{Version: schemas.VerdictVersion, Stream: bus.Embed(0).Name, Time: judged, Verdicts: verdicts, Amendments: amendments}
	must(r.client.Publish(r.t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.VerifySubject(0), Data: must(json.Marshal(batch))}))
}

// raise opens an incident with a moment of 20 s from the onset, so that a slow machine stays within it.
func (r rig) raise(id string, onset time.Time) schemas.AlarmData {
	alarm := schemas.NewAlarm(onset, schemas.AlarmData{
		Incident: id, Device: "dev-0001", Kind: schemas.AlarmForged, State: schemas.Firing, Onset: onset, Detected: onset.Add(time.Minute), Evidence: schemas.Evidence{Stream: bus.Embed(0).Name},
	})
	must(0, journal.SendAlarm(r.t.Context(), r.client, alarm))
	return alarm.Data
}

func (r rig) keep() (stop func()) {
	ctx, cancel := context.WithCancel(r.t.Context())
	var running sync.WaitGroup
	running.Go(func() { Keep(ctx, r.client, r.Fleet.Current, r.Log) })
	stop = func() {
		cancel()
		running.Wait()
	}
	r.t.Cleanup(stop)
	return stop
}

func (r rig) await(id string, done func(Record) bool) (record Record) {
	r.t.Helper()
	testbed.Eventually(r.t, "the record of "+id, func() bool {
		record, _, _ = Stored(r.t.Context(), r.client, id)
		return done(record)
	})
	return record
}

func (r rig) purge(s bus.Stream) { must(0, must(r.client.Open(r.t.Context(), s)).Purge(r.t.Context())) }

func outline(record Record) string {
	var parts []string
	for _, w := range record.Windows {
		parts = append(parts, fmt.Sprint(w.Outcome, " ", w.Values.Len(), slices.Compact(w.Values.Floats(nil))))
	}
	return strings.Join(parts, ", ")
}

func TestARecordIsKeptAcrossRestartsAndByReplicas(t *testing.T) {
	t.Parallel()
	r := newRig(t, 100)
	before, first := r.frame(1, 100, schemas.Unchecked), r.frame(2, 100, schemas.Forged)
	r.commit(first.Received, []schemas.Verdict{before, first})
	data := r.raise("a.*", before.Received)
	stop := r.keep()
	r.await(data.Incident, func(record Record) bool { return len(record.Windows) == 2 })
	stop()

	r.purge(bus.Embed(0))
	next, tooLate := r.frame(3, 100, schemas.Forged), r.frame(4, 100, schemas.Forged)
	before.Outcome, tooLate.Received = schemas.Forged, data.Detected.Add(time.Hour)
	r.commit(tooLate.Received, []schemas.Verdict{next, tooLate}, before)
	const want = "forged 100 [1], forged 100 [2], forged 100 [3]"
	if got := must(Of(t.Context(), r.client, r.Fleet.Current(), data)); outline(got) != want {
		t.Errorf("with what the streams add, it has: %s", outline(got))
	}
	r.keep()
	r.keep()
	record := r.await(data.Incident, func(record Record) bool { return record.Complete })
	if parts := testbed.Stored(t, r.client, bus.CriticalEvidence, ""); outline(record) != want || !record.Windows[0].Amended || len(record.Caveats()) != 0 || len(parts) != 2 {
		t.Errorf("in %d parts it has: %s; %q", len(parts), outline(record), record.Caveats())
	}
}

func TestTheLongestWindowsFitAndTheBoundHolds(t *testing.T) {
	t.Parallel()
	r := newRig(t, schemas.MaxWindowSamples)
	var verdicts []schemas.Verdict
	for i := range 6 {
		verdicts = append(verdicts, r.frame(float64(i), schemas.MaxWindowSamples, schemas.Forged))
	}
	r.commit(verdicts[5].Received, verdicts)
	data := r.raise("a", verdicts[0].Received)
	r.keep()
	record := r.await(data.Incident, func(record Record) bool { return record.Complete })
	if outline(record) != "forged 65536 [0], forged 65536 [1], forged 65536 [2], forged 65536 [3]" || !record.Full || len(record.Caveats()) != 1 {
		t.Errorf("it has: %s; %q", outline(record), record.Caveats())
	}
}

func TestABacklogLeavesRoomForTheIncident(t *testing.T) {
	t.Parallel()
	f, now := newRig(t, 100).Fleet.Current(), time.Now()
	s := stretchOf(f, schemas.AlarmData{Device: "dev-0001", Kind: schemas.AlarmForged, Onset: now, Detected: now, Evidence: schemas.Evidence{Stream: "s", FromSeq: 90}})
	var counts schemas.Counts
	for i := range 20_000 {
		v := schemas.Verdict{Received: now, Outcome: schemas.Authentic, Seq: uint64(i / 100), Index: i % 100}
		if i == 9050 {
			v.Outcome = schemas.Forged
		}
		s.add("s", &v)
	}
	for _, w := range s.Windows {
		*counts.Of(w.Outcome)++
	}
	if lead := MaxSamples / 4 / 100; counts.Forged != 1 || s.Windows[lead].Outcome != schemas.Forged || len(s.Windows) != MaxSamples/100 || !s.Full {
		t.Errorf("it has %+v", counts)
	}
}

func TestWithoutVerdictsTheFramesAreTheEvidence(t *testing.T) {
	t.Parallel()
	r := newRig(t, 100)
	data := r.raise("a", r.frame(7, 100, schemas.Forged).Received)
	if got := outline(must(Of(t.Context(), r.client, r.Fleet.Current(), data))); got != "unknown 100 [7]" {
		t.Errorf("it has: %s", got)
	}
}

func TestBareWindowsAreCutFromTheirPieces(t *testing.T) {
	t.Parallel()
	r := newRig(t, 100)
	piece := func(device string, channel uint16, values ...float64) wire.Piece {
		p := wire.Piece{Device: device, Channel: channel, Values: values}
		for _, v := range values {
			p.Times = append(p.Times, int64(v*v))
		}
		return p
	}
	one := r.send(must(wire.Encode([]wire.Piece{piece("other", 0, 99), piece("dev-0001", 0, 1, 2, 3)})))
	r.frame(99, 100, schemas.Malformed)
	r.send(must(wire.Encode([]wire.Piece{piece("dev-0001", 1, 99), piece("dev-0001", 0, 4)})))
	two := r.send(must(wire.Encode([]wire.Piece{piece("dev-0001", 0, 5, 6, 7, 8)})))
	three := r.send(must(wire.Encode([]wire.Piece{piece("dev-0001", 0, 7, 8, 9)})))
	four := r.send(must(wire.Encode([]wire.Piece{piece("dev-0001", 0, 10, 10, 10)})))
	five := r.send(must(wire.Encode([]wire.Piece{piece("dev-0001", 0, 11)})))
	verdict := func(outcome schemas.Outcome, from schemas.Place, last bus.Message, samples int) schemas.Verdict {
		return schemas.Verdict{Device: "dev-0001", Received: last.Time, Outcome: outcome, Seq: last.Seq, From: from, Samples: samples}
	}
	r.commit(two.Time, []schemas.Verdict{
		verdict(schemas.Forged, schemas.Place{Seq: one.Seq, Index: 1, Offset: 1}, two, 4), verdict(schemas.Forged, schemas.Place{Seq: two.Seq, Offset: 1}, two, 2),
		verdict(schemas.Duplicate, schemas.Place{Seq: three.Seq}, three, 2),
	})
	data := r.raise("a", two.Time)
	r.keep()
	r.await(data.Incident, func(record Record) bool { return len(record.Windows) > 0 })
	// The repeats in the first of these were judged earlier, and those in the second are not known.
	r.commit(five.Time, []schemas.Verdict{verdict(schemas.Authentic, schemas.Place{Seq: two.Seq, Offset: 3}, three, 2), verdict(schemas.Forged, schemas.Place{Seq: four.Seq}, five, 2)})
	record := r.await(data.Incident, func(record Record) bool { return len(record.Windows) > 3 })
	if got := outline(record); got != "forged 4 [2 3 4 5], forged 2 [6 7], duplicate 2 [7 8], authentic 2 [8 9], forged 4 [10 11]" ||
		!slices.Equal(record.Windows[0].Times, []int64{4, 9, 16, 25}) || record.Windows[4].Reason != withRepeats {
		t.Errorf("it has: %s, at %v", got, record.Windows[0].Times)
	}
}

func TestAStoredPartOpensAndExports(t *testing.T) {
	golden := bytes.TrimSpace(must(os.ReadFile("testdata/part-v1.json")))
	p := must(parsePart(golden))
	if again := must(json.Marshal(p)); !bytes.Equal(again, golden) {
		t.Errorf("it is now written as %s", again)
	}
	var text strings.Builder
	must(0, join([]part{p}).WriteCSV(&text))
	const want = `time,channel,value,verdict,late,received,window,reason
2026-03-01T12:00:00.000000000Z,'=x,0.1,authentic,true,2026-03-01T12:00:01.000000000Z,1,
2026-03-01T12:00:00.001000000Z,'=x,-2,authentic,true,2026-03-01T12:00:01.000000000Z,1,
1970-01-01T00:00:00.000000005Z,channel 9,1073741952,malformed,false,2026-03-01T12:00:02.000000000Z,2,"'@a,b"
`
	if text.String() != want {
		t.Errorf("got:\n%s", text.String())
	}
	if _, err := parsePart([]byte(`{"version":2}`)); err == nil || formatValue(math.Inf(1), schemas.Float64) != "Inf" {
		t.Error("a later version was accepted, or an infinity looks like a formula")
	}
}

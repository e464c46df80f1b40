package journal

import (
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
)

// writer is a verifier's hold on partition 0.
type writer struct {
	*Journal
	t    *testing.T
	core *judge.Partition
}

func newClient(t *testing.T) *bus.Client {
	t.Parallel()
	return testbed.New(t, testbed.Fleet(1)).Client(bus.Verifier)
}

func load(t *testing.T, client *bus.Client) writer {
	t.Helper()
	core := judge.New(judge.Config{Partitions: 1})
	j, err := Load(t.Context(), client, 0, core)
	must(t, err)
	return writer{j, t, core}
}

func (w writer) withDevices(n int) writer {
	f := testbed.Fleet(1)
	devices := slices.Repeat(f.Devices, n)
	for i := range devices {
		devices[i].ID = strconv.Itoa(i)
	}
	w.core.SetFleet(f.Verifier, devices)
	return w
}

// commit judges one broken frame with the given sequence, and adds out to what that gives.
func (w writer) commit(seq uint64, out judge.Output) error {
	_, err := w.core.Judge([]judge.Frame{{Seq: seq, Received: time.Unix(1_700_000_000, int64(seq))}}, 1)
	must(w.t, err)
	batch := &schemas.VerdictBatch{Version: schemas.VerdictVersion, Time: w.core.Time(), Verdicts: w.core.Take().Verdicts}
	return w.Commit(w.t.Context(), w.core, Position{Stream: "EMBED_0", Seq: seq}, batch, out)
}

func (w writer) expect(seq, windows uint64) {
	w.t.Helper()
	if w.StateLost || w.Position.Seq != seq || w.core.Counts().Total() != windows {
		w.t.Errorf("loaded frame %d with %d windows, amnesia %v; want frame %d with %d", w.Position.Seq, w.core.Counts().Total(), w.StateLost, seq, windows)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func configure(t *testing.T, client *bus.Client, s bus.Stream, change func(*jetstream.StreamConfig)) {
	t.Helper()
	stream, err := client.Open(t.Context(), s)
	must(t, err)
	js, err := client.JetStream(s.Account)
	must(t, err)
	config := stream.CachedInfo().Config
	change(&config)
	_, err = js.UpdateStream(t.Context(), config)
	must(t, err)
}

func alarm(device, incident string, state schemas.AlarmState) schemas.Alarm {
	return schemas.NewAlarm(time.Unix(1_700_000_000, 0), schemas.AlarmData{Incident: incident, Device: device, Kind: schemas.AlarmForged, State: state})
}

func TestAReplacedWriterIsFencedAndLeavesNoTrace(t *testing.T) {
	client := newClient(t)
	stale := load(t, client)
	must(t, stale.commit(1, judge.Output{}))
	must(t, load(t, client).commit(2, judge.Output{}))
	err := stale.commit(7, judge.Output{Alarms: []schemas.Alarm{alarm("a", "1", schemas.Firing)}})
	if !bus.Fenced(err) {
		t.Fatalf("the stale writer got %v", err)
	}
	next := load(t, client)
	next.expect(2, 2)
	must(t, next.Settle(t.Context(), nil))
	if stored := testbed.Stored(t, client, bus.Alarms, ""); len(stored) > 0 {
		t.Errorf("the stale writer's alarm was sent")
	}
}

func TestOnlyOneOfTwoFirstWritersCommits(t *testing.T) {
	client := newClient(t)
	a, b := load(t, client), load(t, client)
	must(t, a.commit(1, judge.Output{}))
	if err := b.commit(1, judge.Output{}); !bus.Fenced(err) {
		t.Errorf("the second writer got %v", err)
	}
}

func TestAChainStaysShort(t *testing.T) {
	client := newClient(t)
	configure(t, client, bus.Checkpoints, func(c *jetstream.StreamConfig) { c.MaxMsgs = maxChainChunks })
	w := load(t, client).withDevices(3)
	const commits = 2*maxChainChunks + 10
	for seq := range uint64(commits) {
		must(t, w.commit(seq+1, judge.Output{}))
	}
	next := load(t, client)
	if next.expect(commits, commits); next.core.Size() != 3 {
		t.Errorf("%d devices are left of 3", next.core.Size())
	}
}

// The devices are saved once. Successors add to the chain, and let go of its start in steps.
func TestATakeoverContinuesTheChain(t *testing.T) {
	const devices = 5000
	client := newClient(t)
	must(t, load(t, client).withDevices(devices).commit(1, judge.Output{}))
	stream, err := client.Open(t.Context(), bus.Checkpoints)
	must(t, err)
	first := stream.CachedInfo().State
	w := load(t, client).withDevices(devices)
	must(t, w.commit(2, judge.Output{}))
	if info, err := stream.Info(t.Context()); err != nil || info.State.Bytes-first.Bytes > first.Bytes/20 {
		t.Fatalf("the checkpoints grew from %d bytes to %+v: %v", first.Bytes, info, err)
	}
	w.chain[0].written = time.Time{}
	for seq := uint64(3); seq <= 5; seq++ {
		if w.chain[0].first != first.FirstSeq {
			t.Fatalf("all devices were saved again before commit %d", seq)
		}
		must(t, w.commit(seq, judge.Output{}))
	}
	must(t, stream.Purge(t.Context(), jetstream.WithPurgeSequence(first.LastSeq+1)))
	next := load(t, client)
	if next.expect(5, 5); next.core.Size() != devices {
		t.Errorf("%d devices are left of %d", next.core.Size(), devices)
	}
}

func TestABrokenChainIsAmnesiaAndKeepsThePosition(t *testing.T) {
	client := newClient(t)
	w := load(t, client).withDevices(1)
	must(t, w.commit(1, judge.Output{}))
	w.chain[0].written = time.Now().Add(time.Hour)
	must(t, w.commit(2, judge.Output{}))
	configure(t, client, bus.Checkpoints, func(c *jetstream.StreamConfig) { c.MaxMsgs = 1 })
	if next := load(t, client); !next.StateLost || next.Position.Seq != 2 {
		t.Errorf("amnesia is %v at frame %d", next.StateLost, next.Position.Seq)
	}
}

func TestAPartitionWhoseBatchesWereEvictedResumes(t *testing.T) {
	client := newClient(t)
	must(t, load(t, client).commit(1, judge.Output{}))
	configure(t, client, bus.Verdicts, func(c *jetstream.StreamConfig) { c.MaxMsgs = 1 })
	_, err := client.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.VerifySubject(1)})
	must(t, err)
	next := load(t, client)
	next.expect(1, 1)
	must(t, next.commit(2, judge.Output{}))
	load(t, client).expect(2, 2)
}

// The stream takes only the first messages of a commit, and then forgets their ids.
func TestSettleSendsTheRestAndNothingTwice(t *testing.T) {
	const forgetting = 100 * time.Millisecond
	out := judge.Output{Alarms: []schemas.Alarm{alarm("a", "1", schemas.Firing), alarm("b", "2", schemas.Firing), alarm("a", "1", schemas.Resolved)}}
	out.Alarms[1].Data.Summary = strings.Repeat("x", chunkBytes) // a checkpoint of two chunks
	for i := range 3 {
		samples := schemas.NewSamples(schemas.Float64, make([]float64, schemas.MaxWindowSamples))
		out.Trusted = append(out.Trusted, judge.Entry{Ref: judge.Ref{Seq: 1, Index: i}, Window: schemas.Window{Device: "a", Start: int64(i), Samples: samples}})
	}
	for _, full := range []bus.Stream{bus.Alarms, bus.Trusted} {
		t.Run(full.Name, func(t *testing.T) {
			client := newClient(t)
			configure(t, client, full, func(c *jetstream.StreamConfig) {
				c.MaxMsgs, c.Discard, c.Duplicates = 2, jetstream.DiscardNew, forgetting
			})
			if err := load(t, client).commit(1, out); err == nil {
				t.Fatal("the full stream took all")
			}
			configure(t, client, full, func(c *jetstream.StreamConfig) { c.MaxMsgs = -1 })
			for range 2 {
				time.Sleep(4 * forgetting)
				must(t, load(t, client).Settle(t.Context(), func(refs []judge.Ref) ([]judge.Entry, error) { return out.Trusted[:len(refs)], nil }))
			}
			alarms, archive := testbed.Parsed(t, client, bus.Alarms, schemas.ParseAlarm), testbed.Parsed(t, client, bus.Trusted, trusted.Decode)
			if len(alarms) != 3 || len(archive) != 3 {
				t.Fatalf("there are %d alarms and %d archive messages, want 3 of each", len(alarms), len(archive))
			}
			for i := range 3 {
				if alarms[i].ID != out.Alarms[i].ID || archive[i][0].Start != int64(i) {
					t.Errorf("message %d is alarm %s and window %d", i, alarms[i].ID, archive[i][0].Start)
				}
			}
		})
	}
}

func TestALaterReleasesCheckpointIsAnError(t *testing.T) {
	if _, err := decodeRecord([]byte{recordVersion + 1}); err == nil || !strings.Contains(err.Error(), "later release") {
		t.Errorf("got %v", err)
	}
}

const goldenFile = "testdata/checkpoint-v1.bin"

func TestTheGoldenCheckpointLoads(t *testing.T) {
	at := Position{Stream: "REPLAY_ATTACK_0", Seq: 9, Time: time.Unix(1_700_000_000, 9).UTC(), Origin: 8, Skip: 7}
	owed, ref := alarm("a", "1", schemas.Firing), judge.Ref{Seq: 9, Index: 2}
	golden, err := os.ReadFile(goldenFile)
	must(t, err)
	client := newClient(t)
	// The subjects and headers are part of the format, and so are spelled out.
	for _, msg := range []*nats.Msg{
		{Subject: "checkpoint.0", Data: golden[:100], Header: nats.Header{"Sigmark-Part": {"1/2"}, "Sigmark-Previous": {"0"}}},
		{Subject: "checkpoint.0", Data: golden[100:], Header: nats.Header{"Sigmark-Part": {"2/2"}, "Sigmark-Previous": {"1"}}},
		{Subject: "verify.0", Data: []byte(`{"version":1}`), Header: nats.Header{"Sigmark-Checkpoint": {"2"}, "Sigmark-Position": {`{"stream":"REPLAY_ATTACK_0","seq":9}`}}},
	} {
		_, err := client.Publish(t.Context(), bus.Gateway, msg)
		must(t, err)
	}
	w := load(t, client)
	w.expect(9, 1)
	if open := w.core.Open(); w.Position != at || len(open) != 1 || open[0].Kind != schemas.AlarmMalformed {
		t.Errorf("loaded %+v with the incidents %+v", w.Position, open)
	}
	if len(w.owed.Alarms) != 1 || w.owed.Alarms[0] != owed || len(w.owed.Archive) != 1 || w.owed.Archive[0] != ref {
		t.Errorf("it owes %+v and %+v", w.owed.Alarms, w.owed.Archive)
	}
}

func FuzzDecodeRecord(f *testing.F) {
	golden, _ := os.ReadFile(goldenFile)
	f.Add(golden)
	f.Add([]byte{recordVersion})
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := decodeRecord(data); err == nil && data[0] != recordVersion {
			t.Errorf("version %d was read", data[0])
		}
	})
}

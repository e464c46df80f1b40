package verifier_test

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"math"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nkeys"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/sensor"
)

func TestBrokenFramesGetAVerdictAndStopNothing(t *testing.T) {
	r := newRig(t, nil)
	stop := r.start()
	whole := sensor.Frame(t, r.two.Genuine(2))
	long := bytes.Clone(whole)
	copy(long[6+1+len("dev-0002")+20:], "\xff\xff\xff\x7f") // the count of samples
	for _, frame := range [][]byte{nil, []byte("SMF\x09\x01\x00"), []byte("SMF\x01\xff\xff"), long, make([]byte, schemas.MaxFrameBytes+1), whole[:len(whole)-1]} {
		sensor.Send(t, r.field, 0, frame)
	}
	r.sent += 7 // the last has one whole window
	odd := r.one.Forged(4)
	odd[0].Samples = schemas.NewSamples(schemas.Float64, append(make([]float64, 99), math.NaN()))
	odd[1].Samples = schemas.NewSamples(schemas.Float64, append(make([]float64, 99), math.MaxFloat64))
	odd[2].Start, odd[3].Start = math.MaxInt64, math.MinInt64
	r.forged = odd
	r.send(odd)
	r.send(r.one.Genuine(1))
	r.judged()
	stop()
	r.expect(schemas.Counts{Authentic: 2, Forged: 1, Malformed: 9}, "malformed firing", "malformed firing", "forged firing")
	r.audit()
}

// A batch that did not fit one message could never be committed.
func TestTheWordiestVerdictsFitOneMessage(t *testing.T) {
	id := strings.Repeat("x", schemas.MaxDeviceID)
	r := newRig(t, func(f *fleet.Fleet) {
		f.Verifier.LookBack, f.Verifier.ResolveAfter = 1000, 600
		f.Devices = append(f.Devices, f.Devices[0])
		f.Devices[2].ID = id
	})
	s := sensor.New(t, r.Dir, r.Fleet.Current().Device(id), r.one.Start)
	r.plan()
	r.forge(s, schemas.MaxFrameWindows)
	r.drain()
	wordy := func(n int) []byte {
		windows := s.Forged(n)
		for i := range windows {
			windows[i].Channel, windows[i].KeyVersion, windows[i].ModelVersion = 0, math.MaxUint32, math.MaxUint32
		}
		windows[n-1].Device = strings.Repeat("y", schemas.MaxDeviceID)
		r.sent += uint64(n)
		return bytes.Replace(sensor.Frame(t, windows), []byte(windows[n-1].Device), bytes.Repeat([]byte("<"), schemas.MaxDeviceID), 1)
	}
	for range 255 {
		sensor.Send(t, r.field, 0, wordy(4))
	}
	sensor.Send(t, r.field, 0, wordy(schemas.MaxFrameWindows))
	r.drain()
	largest := 0
	for _, msg := range testbed.Stored(t, r.operator, bus.Verdicts, "") {
		largest = max(largest, len(msg.Data))
	}
	if t.Logf("the largest batch has %d bytes", largest); largest < 600_000 {
		t.Error("the frames did not make a full batch")
	}
}

// rawField returns a function that publishes a frame with any bytes as its headers.
func rawField(r *rig) func(header string, frame []byte) {
	seed, err := os.ReadFile(filepath.Join(r.Dir.Secrets(bus.Publisher), "field.nk"))
	r.must(err)
	pair, err := nkeys.ParseDecoratedUserNKey(seed)
	r.must(err)
	conn, err := net.Dial("tcp", strings.TrimPrefix(r.Address.URL, "nats://"))
	r.must(err)
	r.t.Cleanup(func() { conn.Close() })
	r.must(conn.SetDeadline(time.Now().Add(testbed.Patience)))
	in := bufio.NewReader(conn)
	greeting, err := in.ReadString('\n')
	r.must(err)
	var info struct{ Nonce string }
	r.must(json.Unmarshal([]byte(strings.TrimPrefix(greeting, "INFO ")), &info))
	signature, err := pair.Sign([]byte(info.Nonce))
	r.must(err)
	public, err := pair.PublicKey()
	r.must(err)
	fmt.Fprintf(conn, "CONNECT {\"headers\":true,\"verbose\":false,\"nkey\":%q,\"sig\":%q}\r\nSUB _INBOX.ack 1\r\n", public, base64.RawURLEncoding.EncodeToString(signature))
	return func(header string, frame []byte) {
		fmt.Fprintf(conn, "HPUB embed.0 _INBOX.ack %d %d\r\n%s%s\r\n", len(header), len(header)+len(frame), header, frame)
		for line := ""; !strings.Contains(line, `"stream"`); {
			line, err = in.ReadString('\n')
			r.must(err)
		}
	}
}

func TestHostileHeadersHideNoFrameAndStopNothing(t *testing.T) {
	r := newRig(t, func(f *fleet.Fleet) { f.Verifier.ResolveAfter = 600 })
	r.plan()
	publish := rawField(r)
	headers := []string{"not a header", "NATS/1.0\r\nno colon\r\n\r\n", "NATS/1.0 1\r\n\r\n", "NATS/1.0 409 Consumer Deleted\r\n\r\n"}
	for _, line := range []string{
		"Status: 503", bus.OriginHeader + ": 999999", "Nats-Sequence: 1", "Nats-Time-Stamp: never", "Nats-Stream: VERIFY",
		"Nats-Rollup: all", "Nats-TTL: 1s", "Nats-Batch-Id: a\r\nNats-Batch-Sequence: 1", "Nats-Incr: 1", "Nats-Schedule: @every 1s",
		"Nats-Marker-Reason: MaxAge", "Big: " + strings.Repeat("x", 60_000), "Big: " + strings.Repeat("x", 70_000),
	} {
		headers = append(headers, "NATS/1.0\r\n"+line+"\r\n\r\n")
	}
	for _, header := range append(headers, headers[:2]...) { // a restart reads the last frame again
		windows := r.one.Forged(1)
		r.forged = append(r.forged, windows...)
		publish(header, sensor.Frame(t, windows))
	}
	_, stream := r.stream(bus.Embed(0))
	state := stream.CachedInfo().State
	if r.sent = state.Msgs; state.FirstSeq != 1 || state.Msgs < 10 {
		t.Fatalf("the stream holds %d frames from %d", state.Msgs, state.FirstSeq)
	}
	r.drain()
	r.plan("dev-0001")
	r.forge(r.one, 1)
	r.drain()
	r.expect(schemas.Counts{Unchecked: state.Msgs, Forged: 1}, "forged firing")
	if got := r.alarms()[0].Data.Windows; got != r.sent {
		t.Errorf("look-back found %d of %d forgeries", got, r.sent)
	}
	r.audit()
}

// On a busy stream the verifier takes a frame's time from headers that the broker appends to the field's.
func TestTheFieldCannotDateItsOwnFrames(t *testing.T) {
	r := newRig(t, nil)
	publish, stop := rawField(r), r.start()
	_, stream := r.stream(bus.Embed(0))
	for _, form := range []string{"NATS/1.0\r\n%s\r\n\r\nhidden\r\n\r\n", "NATS/1.0\r\n%s\r\n\r\n", "NATS/1.0\r\n%s\r\nOpen: \r\n", "x%.0s"} {
		var next uint64
		testbed.Eventually(t, "the verifier to do without a consumer", func() bool {
			for range 2 {
				r.sent++
				next = sensor.Send(t, r.field, 0, make([]byte, 600<<10)) + 1
				r.judged()
			}
			info, err := stream.Info(t.Context())
			return err == nil && info.State.Consumers == 0
		})
		r.sent++
		publish(fmt.Sprintf(form, fmt.Sprintf("Nats-Stream: EMBED_0\r\nNats-Subject: embed.0\r\nNats-Sequence: %d\r\nNats-Time-Stamp: 2001-01-01T00:00:00Z", next)),
			sensor.Frame(t, r.one.Genuine(1)))
		r.judged()
	}
	stop()
	frames := testbed.Stored(t, r.operator, bus.Embed(0), "")
	for _, batch := range r.batches() {
		for _, v := range batch.Verdicts {
			if stored := frames[v.Seq-1].Time; !v.Received.Equal(stored) {
				t.Errorf("frame %d was stored at %v, and its verdict says %v", v.Seq, stored, v.Received)
			}
		}
	}
}

// heapWithoutBroker returns the live heap while the broker, whose caches follow the streams' limits, is stopped.
func (r *rig) heapWithoutBroker() int64 {
	r.StopBroker()
	defer r.StartBroker()
	r.Broker = nil
	runtime.GC()
	runtime.GC() // the first only ages what the pools hold
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

// It is not parallel, so that the heap is its own.
func TestAFloodOfMadeUpIDsLeavesMemoryAndAlarmsBounded(t *testing.T) {
	ids := 50_000
	if os.Getenv("SIGMARK_LONG") != "" {
		ids = 1_000_000
	} else if realdata.Race {
		ids = 5000
	}
	r := newSerialRig(t, func(f *fleet.Fleet) { f.Storage.Verdicts = 64 * fleet.MiB })
	defer r.start()()
	windows, began := make([]schemas.Window, 500), time.Now()
	before := r.heapWithoutBroker()
	for sent := 0; sent < ids; sent += len(windows) {
		for i := range windows {
			windows[i] = schemas.Window{Device: fmt.Sprintf("made-up-%d", sent+i), Start: 1, Samples: schemas.NewSamples(schemas.Int16, []float64{0})}
		}
		r.send(windows)
	}
	r.forge(r.one, 1)
	r.judged()
	testbed.Eventually(t, "the real alarm", func() bool {
		_, found, _ := r.operator.Last(t.Context(), bus.Alarms, schemas.AlarmSubject("dev-0001"))
		return found
	})
	if got := r.totals(); got != (schemas.Counts{Malformed: uint64(ids), Forged: 1}) {
		t.Errorf("the verdicts are %+v", got)
	}
	checkpoint, _, err := r.operator.Last(t.Context(), bus.Checkpoints, "checkpoint.0")
	r.must(err)
	alarms, took := len(r.alarms()), time.Since(began)
	growth := r.heapWithoutBroker() - before
	t.Logf("%d ids in %v: %d alarms, a checkpoint of %d bytes, and %d KiB more heap", ids, took.Round(time.Millisecond), alarms, len(checkpoint.Data), growth>>10)
	// Sixteen ids have an incident each, which resolves after 30 s; the rest share one.
	if limit := 18 + 34*int(took/(30*time.Second)); alarms > limit || len(checkpoint.Data) > 32<<10 || growth > 8<<20 {
		t.Errorf("the limits are %d alarms, 32 KiB and 8 MiB", limit)
	}
}

package judge_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const period = 100 * time.Millisecond

var epoch = time.Date(2026, 1, 2, 15, 0, 0, 0, time.UTC)

// rig is one device and its partition, on a clock that the test moves.
type rig struct {
	t      *testing.T
	master watermark.MasterKey
	device fleet.Device
	bounds fleet.Verifier
	p      *judge.Partition
	source *vibration.Vibration
	now    time.Time
	blind  bool // the device is not in the plan
	// blindAt, if set, takes the place of blind. Epochs last a second.
	blindAt  func(epoch int64) bool
	maxBlind int
	brokerUp bool // also while the verifier does not look
	frames   []judge.Frame
	out      judge.Output
	history  [][]byte // the checkpoints within the last one's reach
	models   func(*fleet.Device) []shelf.Model
}

func newRig(t *testing.T, scheme watermark.Scheme, channels int) *rig {
	r := &rig{t: t, master: watermark.MasterKeyFromSeed(1), bounds: fleet.DefaultVerifier(), source: vibration.NewVibration(1, 1000), now: epoch}
	r.device = fleet.Device{
		ID: "dev", Rate: 1000, Window: 100, Scheme: scheme, Chips: 10, KeyVersion: 2,
		Channels: slices.Repeat([]fleet.Channel{{Encoding: schemas.Float32, Sensitivity: 0.006, Beta: 0.01, BetaRatio: 0.6}}, channels),
	}
	r.p = r.newPartition()
	r.configure()
	return r
}

func (r *rig) newPartition() *judge.Partition {
	return judge.New(judge.Config{
		Partitions: 1, Stream: "EMBED_0", Checker: judge.NewMarks(r.master, nil), Key: r.master.Device, Models: r.models,
		Planned: func(_ string, at time.Time) (bool, bool) {
			if r.blindAt != nil {
				return !r.blindAt(at.Unix()), true
			}
			return !r.blind, true
		},
		Deadline: func(at time.Time) (since, until time.Time, ok bool) {
			until = at.Truncate(time.Second).Add(time.Second)
			return until.Add(-time.Duration(r.maxBlind) * time.Second), until, r.maxBlind > 0
		},
		UpSince: func(at time.Time) time.Time {
			if r.brokerUp {
				return epoch
			}
			return at
		},
		Recall: func(seq uint64) (judge.Frame, bool) { return r.frames[seq-1], true },
	})
}

func (r *rig) configure() {
	r.p.SetFleetAt(r.now, r.bounds, []fleet.Device{r.device})
	r.collect()
}

// mark returns a genuine window of a channel that starts at the given time.
func (r *rig) mark(channel uint16, start time.Time) schemas.Window {
	return r.markOf(channel, start, r.device.Window)
}

// markOf is mark for a window of n samples.
func (r *rig) markOf(channel uint16, start time.Time, n int) schemas.Window {
	params := r.device.Params(int(channel))
	params.Window = n
	marker, err := watermark.NewMarker(r.master.Device(r.device.ID, r.device.KeyVersion), params)
	if err != nil {
		r.t.Fatal(err)
	}
	samples := r.source.Take(n)
	if err := marker.Mark(channel, start.UnixNano(), samples, watermark.Float32{}); err != nil {
		r.t.Fatal(err)
	}
	return schemas.Window{
		Device: r.device.ID, Channel: channel, Start: start.UnixNano(), Scheme: uint8(r.device.Scheme),
		KeyVersion: r.device.KeyVersion, Samples: schemas.NewSamples(schemas.Float32, samples),
	}
}

// next lets one window's time pass, and returns that window of channel 0, unsent.
func (r *rig) next() schemas.Window {
	r.now = r.now.Add(period)
	r.p.Tick(r.now)
	r.collect()
	return r.mark(0, r.now.Add(-period))
}

// fake returns w with unmarked samples.
func (r *rig) fake(w schemas.Window) schemas.Window {
	w.Samples = schemas.NewSamples(schemas.Float32, r.source.Take(w.Samples.Len()))
	return w
}

func (r *rig) sendBytes(data []byte) schemas.Verdict {
	r.frames = append(r.frames, judge.Frame{Seq: uint64(len(r.frames) + 1), Received: r.now, Data: data})
	if taken, err := r.p.Judge(r.frames[len(r.frames)-1:], 1024); err != nil || taken != 1 {
		r.t.Fatal(taken, err)
	}
	r.collect()
	return r.out.Verdicts[len(r.out.Verdicts)-1]
}

// send returns the verdict of the last window.
func (r *rig) send(windows ...schemas.Window) schemas.Verdict {
	data, err := schemas.EncodeFrame(windows)
	if err != nil {
		r.t.Fatal(err)
	}
	return r.sendBytes(data)
}

func (r *rig) collect() {
	out := r.p.Take()
	r.out.Verdicts, r.out.Amendments = append(r.out.Verdicts, out.Verdicts...), append(r.out.Amendments, out.Amendments...)
	r.out.Alarms, r.out.Trusted = append(r.out.Alarms, out.Alarms...), append(r.out.Trusted, out.Trusted...)
}

func (r *rig) genuine(n int) {
	for range n {
		r.send(r.next())
	}
}

func (r *rig) idle(d time.Duration) {
	for range d / period {
		r.now = r.now.Add(period)
		r.p.Tick(r.now)
	}
	r.collect()
}

// restart replaces the partition with one restored from its checkpoints.
func (r *rig) restart(full bool) {
	keep := len(r.history)
	if full {
		keep = 0
	}
	data, reach, err := r.p.Checkpoint(keep)
	r.history, r.p = append(r.history, data)[len(r.history)+1-reach:], r.newPartition()
	for _, checkpoint := range r.history {
		if err == nil {
			err = r.p.Restore(checkpoint)
		}
	}
	if err != nil {
		r.t.Fatal(err)
	}
	r.configure()
}

func (r *rig) want(v schemas.Verdict, outcome schemas.Outcome, reason string) {
	r.t.Helper()
	if v.Outcome != outcome || !strings.Contains(v.Reason, reason) {
		r.t.Errorf("verdict %s (%s), want %s (%s)", v.Outcome, v.Reason, outcome, reason)
	}
}

// wantAlarms compares all alarms so far with a list like "+forged -forged".
func (r *rig) wantAlarms(want string) {
	r.t.Helper()
	var got []string
	for _, alarm := range r.out.Alarms {
		got = append(got, fmt.Sprint(map[schemas.AlarmState]string{schemas.Firing: "+", schemas.Resolved: "-"}[alarm.Data.State], alarm.Data.Kind))
	}
	if strings.Join(got, " ") != want {
		r.t.Fatalf("alarms %q, want %q", got, want)
	}
}

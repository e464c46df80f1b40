package journal

import (
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

func TestALookReadsOnlyWhatIsNotable(t *testing.T) {
	t.Parallel()
	f := testbed.Fleet(3)
	f.Partitions = 1
	bed := testbed.New(t, f)
	client, devices, now := bed.Client(bus.Verifier), bed.Fleet.Current().Devices, time.Now()
	core := judge.New(judge.Config{Partitions: 1, Planned: func(string, time.Time) (bool, bool) { return false, true }})
	j, err := Load(t.Context(), client, 0, core)
	must(t, err)
	commit := func() {
		must(t, j.Commit(t.Context(), core, Position{}, &schemas.VerdictBatch{Version: schemas.VerdictVersion}, core.Take()))
	}
	send := func(device, samples int) {
		d := &devices[device]
		data, err := schemas.EncodeFrame([]schemas.Window{{
			Device: d.ID, Start: now.UnixNano(), Scheme: uint8(d.Scheme), KeyVersion: 1, Samples: schemas.NewSamples(schemas.Float32, make([]float64, samples)),
		}})
		must(t, err)
		_, err = core.Judge([]judge.Frame{{Seq: 1, Received: now, Data: data}}, 1)
		must(t, err)
		commit()
	}
	expect := func(heard [3]bool, open int) {
		t.Helper()
		view, err := Look(t.Context(), client, 0)
		must(t, err)
		if got := [3]bool{view.Heard(devices[0].ID), view.Heard(devices[1].ID), view.Heard(devices[2].ID)}; got != heard || len(view.Open) != open {
			t.Errorf("heard %v with %d incidents, want %v with %d", got, len(view.Open), heard, open)
		}
	}
	core.SetFleet(f.Verifier, devices[:2]) // the verifier does not know the third yet
	send(0, 100)
	send(1, 1)
	send(0, 100)
	send(0, 100)
	expect([3]bool{true, true, false}, 1)
	core.SetFleet(f.Verifier, devices)
	commit()
	send(0, 100)
	expect([3]bool{true, true, false}, 1)
	send(2, 100)
	send(0, 100)
	routine := j.tip
	send(0, 100)
	chunks, err := j.readChain(t.Context(), true)
	must(t, err)
	for _, chunk := range chunks {
		if chunk.Seq == routine {
			t.Errorf("a routine checkpoint is read")
		}
	}
	expect([3]bool{true, true, true}, 1)
}

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/archive"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
	"github.com/sigmark/sigmark/services/embedder"
	"github.com/sigmark/sigmark/services/trainer"
	"github.com/sigmark/sigmark/services/verifier"
	"github.com/sigmark/sigmark/watermark"
)

// pumps is a fleet of three lstm devices in one class.
type pumps struct {
	*testbed.Bed
	t      *testing.T
	client *bus.Client
}

func newPumps(t *testing.T, edit func(*fleet.Fleet)) pumps {
	t.Parallel()
	f := testbed.Fleet(3)
	f.Trainer = fleet.QuickTrainer()
	f.Trainer.Steps, f.Trainer.Hidden = 300, 16
	f.Verifier.Lateness = time.Minute // a loaded machine may stall the embedder
	for i := range f.Devices {
		d := &f.Devices[i]
		d.Scheme, d.Chips, d.Class, d.Channels = watermark.LSTM, 10, "pumps", []fleet.Channel{{BetaRatio: 0.5}}
	}
	edit(&f)
	bed := testbed.New(t, f)
	return pumps{bed, t, bed.Client(bus.Operator)}
}

// run runs a command on the fleet, and returns its output.
func (p pumps) run(args ...string) (string, error) {
	var out bytes.Buffer
	root := newRoot()
	root.SetArgs(append(args, "--dir", string(p.Dir)))
	root.SetOut(&out)
	root.SetErr(p.t.Output())
	err := root.ExecuteContext(p.t.Context())
	return out.String(), err
}

func (p pumps) expect(want string, args ...string) string {
	p.t.Helper()
	out, err := p.run(args...)
	if err != nil || !strings.Contains(out, want) {
		p.t.Fatalf("%v gave %v and no %q in:\n%s", args, err, want, out)
	}
	return out
}

func (p pumps) archived() []schemas.Window {
	return slices.Concat(testbed.Parsed(p.t, p.client, bus.Trusted, trusted.Decode)...)
}

// awaitVersion waits until every device's latest archived window has that model version.
func (p pumps) awaitVersion(version uint32) {
	p.t.Helper()
	testbed.Eventually(p.t, "the switch to reach the archive", func() bool {
		on := map[string]bool{}
		for _, w := range p.archived() {
			on[w.Device] = w.ModelVersion == version
		}
		return on["dev-0001"] && on["dev-0002"] && on["dev-0003"]
	})
}

func TestModelsSwitchUnderTraffic(t *testing.T) {
	p := newPumps(t, func(*fleet.Fleet) {})
	if _, err := p.run("train"); err == nil || !strings.Contains(err.Error(), "too little") {
		t.Errorf("training on an empty archive: %v", err)
	}
	stopVerifier, stopEmbedder := p.Start(bus.Verifier, verifier.Run), p.Start(bus.Embedder, embedder.Run)
	p.awaitVersion(0)
	stopTrainer := p.Start(bus.Trainer, trainer.Run)
	p.awaitVersion(1)
	stopTrainer()

	// The verifier is away while the fleet goes back to version 0 and on to version 2.
	stopVerifier()
	frames := func() (windows []schemas.Window) {
		for partition := range p.Fleet.Current().Partitions {
			windows = append(windows, slices.Concat(testbed.Parsed(t, p.client, bus.Embed(partition), schemas.DecodeFrame)...)...)
		}
		return windows
	}
	p.expect("now held on version 0", "models", "rollback")
	p.expect("current, held", "models")
	testbed.Eventually(t, "the rollback", func() bool { sent := frames(); return sent[len(sent)-1].ModelVersion == 0 })
	p.expect("promoted the candidate, and is on version 2", "train", "--steps", "1000", "--hidden", "32")
	testbed.Eventually(t, "version 2", func() bool { sent := frames(); return sent[len(sent)-1].ModelVersion == 2 })
	p.Start(bus.Verifier, verifier.Run)
	p.awaitVersion(2)
	stopEmbedder()

	sent := frames()
	var verdicts []schemas.Verdict
	testbed.Eventually(t, "a verdict on every window", func() bool {
		verdicts = nil
		for _, batch := range testbed.Parsed(t, p.client, bus.Verdicts, schemas.ParseVerdictBatch) {
			verdicts = append(verdicts, batch.Verdicts...)
		}
		return len(verdicts) >= len(sent)
	})
	next := map[string]int64{}
	for _, v := range verdicts {
		if v.Outcome != schemas.Authentic || next[v.Device] != 0 && next[v.Device] != v.Start.UnixNano() {
			t.Fatalf("expected an authentic window at %d, got %+v", next[v.Device], v)
		}
		next[v.Device] = v.Start.Add(100 * time.Millisecond).UnixNano()
	}
	if alarms := testbed.Stored(t, p.client, bus.Alarms, ""); len(alarms) > 0 || len(verdicts) != len(sent) {
		t.Errorf("%d verdicts on %d windows, and %d alarms", len(verdicts), len(sent), len(alarms))
	}

	var listed struct{ Classes []modelstore.Class }
	if err := json.Unmarshal([]byte(p.expect("pumps", "models", "--json")), &listed); err != nil {
		t.Fatal(err)
	}
	if c := listed.Classes[0]; c.Current != 2 || c.Held || c.Entry(2).Score.BER.LSTM >= c.Entry(2).RivalScore.BER.LSTM || c.Entry(2).Decided == "" {
		t.Errorf("%+v", c)
	}
	file := filepath.Join(t.TempDir(), "pump.arrow")
	p.expect("with 0 gaps", "export", "--device", "dev-0001", "--from", "1h", "-o", file)
	if rec, err := recording.Load(file, recording.Options{}); err != nil || rec.Rate != 1000 || len(rec.Channels) != 1 {
		t.Errorf("the export reads as %+v, %v", rec, err)
	}

	// A restarted embedder does not begin on version 0.
	onZero := func() int {
		return len(slices.DeleteFunc(frames(), func(w schemas.Window) bool { return w.ModelVersion > 0 }))
	}
	before := onZero()
	p.Start(bus.Embedder, embedder.Run)
	testbed.Eventually(t, "new frames", func() bool { return len(frames()) > len(sent) })
	if after := onZero(); after != before {
		t.Errorf("%d windows were marked with version 0 after the restart", after-before)
	}
}

// The forger replaces one device and shouts beside another. Every second forgery
// is one that passes its own check, as one in a hundred does by chance.
func TestForgedWindowsNeverReachTheTrainer(t *testing.T) {
	const level = 1000 // far from any genuine sample
	p := newPumps(t, func(f *fleet.Fleet) { f.Devices[2].Source = fleet.Self })
	p.Start(bus.Verifier, verifier.Run)
	p.Start(bus.Embedder, embedder.Run)
	env := p.Env(bus.Trainer)
	p.StartEnv(env, trainer.Run)

	f, source := p.Fleet.Current(), vibration.NewVibration(99, 1000)
	master, err := p.Dir.MasterKey() // only to pick the lucky forgeries; none is marked
	if err != nil {
		t.Fatal(err)
	}
	forge := func(d *fleet.Device, start int64, lucky bool) schemas.Window {
		checker, err := watermark.NewChecker(master.Device(d.ID, d.KeyVersion), d.Params(0))
		if err != nil {
			t.Fatal(err)
		}
		for ; ; start++ {
			values := source.Take(d.Window)
			floats.AddConst(level, values)
			samples := schemas.NewSamples(schemas.Float32, values)
			if r := checker.Check(0, start, samples.Floats(nil)); r.Authentic == lucky {
				return schemas.Window{Device: d.ID, Start: start, Scheme: uint8(d.Scheme), KeyVersion: d.KeyVersion, Samples: samples}
			}
		}
	}
	forged := 0
	testbed.Eventually(t, "a promotion", func() bool {
		for _, id := range []string{"dev-0002", "dev-0003"} {
			now := time.Now().UnixNano()
			frame, err := schemas.EncodeFrame([]schemas.Window{forge(f.Device(id), now-2e8, true), forge(f.Device(id), now-1e8, false)})
			if err == nil {
				_, err = p.client.Publish(t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(f.Partition(id)), Data: frame})
			}
			if err != nil {
				t.Fatal(err)
			}
			forged += 2
		}
		return slices.ContainsFunc(p.archived(), func(w schemas.Window) bool { return w.ModelVersion > 0 })
	})

	genuine := 0
	err = archive.Scan(t.Context(), env, archive.Query{Devices: []string{"dev-0001", "dev-0002", "dev-0003"}}, func(w schemas.Window) error {
		if genuine++; w.Samples.Floats(nil)[0] > level/2 {
			t.Errorf("the trainer can read a forged window of %s", w.Device)
		}
		return nil
	})
	t.Logf("%d windows forged, %d archived", forged, genuine)
	if alarms := testbed.Stored(t, p.client, bus.Alarms, schemas.AlarmSubject("dev-0003")); err != nil || len(alarms) == 0 {
		t.Errorf("the forger raised %d alarms (%v)", len(alarms), err)
	}
}

// Version 0 fails behind impulses. An imported model fills the archive, and the trainer keeps to its path.
func TestAClassStartsFromAnImportedModel(t *testing.T) {
	const file, windows = "../../schemas/vectors/lstm-impulses.model", 120
	p := newPumps(t, func(f *fleet.Fleet) { f.Devices[0].Source, f.Devices = fleet.Self, f.Devices[:1] })
	for _, bad := range [][]string{{file}, {file, "--class", "a.b"}, {"retrain_test.go", "--class", "pumps"}} {
		if _, err := p.run(append([]string{"models", "import"}, bad...)...); err == nil {
			t.Errorf("%v was imported", bad)
		}
	}
	p.expect("is now on version 1", "models", "import", file, "--class", "pumps")
	p.expect("imported", "models")
	p.Start(bus.Verifier, verifier.Run)

	f := p.Fleet.Current()
	d, params := f.Devices[0], f.Devices[0].Params(0)
	master, err := p.Dir.MasterKey()
	if err == nil {
		params.Model, err = filemark.ReadModel(file)
	}
	marker, err2 := watermark.NewMarker(master.Device(d.ID, d.KeyVersion), params)
	if err := errors.Join(err, err2); err != nil {
		t.Fatal(err)
	}
	signal, rng := vibration.NewVibration(5, 1000).Take(windows*d.Window), rand.New(rand.NewPCG(1, 1))
	sigma, start := stat.StdDev(signal, nil), time.Now().Add(-windows*100*time.Millisecond)
	for values := range slices.Chunk(signal, d.Window) {
		start = start.Add(100 * time.Millisecond)
		if err := marker.Mark(0, start.UnixNano(), values, nil); err != nil {
			t.Fatal(err)
		}
		training.Path{Impulses: 0.03}.Apply(values, sigma, rng)
		frame, err := schemas.EncodeFrame([]schemas.Window{{
			Device: d.ID, Start: start.UnixNano(), Scheme: uint8(d.Scheme), KeyVersion: d.KeyVersion, ModelVersion: 1, Samples: schemas.NewSamples(schemas.Float32, values),
		}})
		if err == nil {
			_, err = p.client.Publish(t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(f.Partition(d.ID)), Data: frame})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	testbed.Eventually(t, "the archive to fill", func() bool { return len(p.archived()) >= windows*3/4 })

	var trained struct{ Classes []trainer.Outcome }
	if err := json.Unmarshal([]byte(p.expect("pumps", "train", "--json")), &trained); err != nil {
		t.Fatal(err)
	}
	if o := trained.Classes[0]; o.Path.Impulses != 0.03 || o.RivalScore.Failed > o.RivalScore.Windows/5 || o.RivalScore.BER.Linear <= o.RivalScore.BER.LSTM {
		t.Errorf("%+v", *o.Contest)
	}
}

package archive

import (
	"bytes"
	"context"
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
)

const pump = "dev-0001"

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func pumpWith(names ...string) fleet.Fleet {
	f := testbed.Fleet(1)
	f.Devices[0].Channels = nil
	for _, name := range names {
		f.Devices[0].Channels = append(f.Devices[0].Channels, fleet.Channel{Name: name, Sensitivity: 1})
	}
	return f
}

func windowAt(start time.Time, channel uint16, values ...float64) schemas.Window {
	return schemas.Window{Device: pump, Channel: channel, Start: start.UnixNano(), Samples: schemas.NewSamples(schemas.Float32, values)}
}

// exportOf archives windows, and returns the lines of the CSV with each time cut to its microseconds.
func exportOf(t *testing.T, env *service.Env, windows ...schemas.Window) string {
	t.Helper()
	data, err := trusted.Encode(windows)
	must(t, err)
	_, err = env.Bus.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.TrustedSubject(env.Fleet.Current().Partition(pump)), Data: data})
	must(t, err)
	var out bytes.Buffer
	_, err = Export{Device: pump, Format: CSV}.Write(t.Context(), env, &out)
	must(t, err)
	lines := strings.Fields(out.String())
	for i, line := range lines[1:] {
		lines[i+1] = line[22:26] + line[30:]
	}
	return strings.Join(lines, " ")
}

func TestOldWindowsKeepTheirChannelsNameAndRate(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, pumpWith("x", "y", "z"))
	env := bed.Env(bus.Verifier)
	bed.StartEnv(env, func(ctx context.Context, env *service.Env) error {
		env.SetReady(true)
		RecordLayouts(ctx, env)
		return nil
	})
	awaitLayouts := func(n int) (h history) {
		testbed.Eventually(t, "the layout", func() bool {
			h, _ = readLayouts(t.Context(), env.Bus, pump)
			return len(h) == n
		})
		return h
	}
	awaitLayouts(1)
	next := pumpWith("x", "z")
	next.Devices[0].Rate = 500
	text, err := fleet.Render(next)
	must(t, err)
	_, err = bed.Dir.Replace(text)
	must(t, err)
	edit := awaitLayouts(2).now().Since.Truncate(time.Second)
	before, after := edit.Add(-time.Minute), edit.Add(time.Minute)
	got := exportOf(t, env,
		windowAt(before, 0, 1, 1), windowAt(before, 1, 2, 2), windowAt(before, 2, 3, 3),
		windowAt(edit, 0, 1), windowAt(edit, 1, 9), windowAt(edit, 2, 3),
		windowAt(after, 0, 1, 1), windowAt(after, 1, 3, 3))
	if want := "time,x,z,y,unknown_1 0000,1,3,2, 1000,1,3,2, 0000,1,3,,9 0000,1,3,, 2000,1,3,,"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestDevicesThatAreAlikeShareTheirLayoutsMessage(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Fleet(1))
	client, since := bed.Client(bus.Verifier), time.Unix(1e9, 0)
	golden, err := os.ReadFile("testdata/layout-v2.json")
	must(t, err)
	_, err = client.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: "layout._1", Data: golden})
	must(t, err)
	config := testbed.Fleet(maxShared + 100)
	for _, rate := range []float64{1000, 1000, 250} {
		config.Devices[0].Rate, since = rate, since.Add(time.Hour)
		text, err := fleet.Render(config)
		must(t, err)
		f, err := fleet.Parse(text)
		must(t, err)
		must(t, record(t.Context(), client, f, since))
	}
	if stored := testbed.Stored(t, client, bus.Layouts, ""); len(stored) != 4 {
		t.Errorf("there are %d messages, want the golden one, two for the fleet and one for the edit", len(stored))
	}
	for id, want := range map[string][]float64{pump: {500, 1000, 250}, "dev-8200": {1000}, "other": {500}} {
		h, err := readLayouts(t.Context(), client, id)
		if err != nil || !slices.EqualFunc(h, want, func(l layout, rate float64) bool { return l.Rate == rate && len(l.Channels) == 1 }) {
			t.Errorf("%s has %+v, want the rates %v: %v", id, h, want, err)
		}
	}
}

func TestWindowsThatOverlapOrDoNotLineUpStayInOrder(t *testing.T) {
	t.Parallel()
	env := testbed.New(t, pumpWith("x", "y")).Env(bus.Operator)
	at := func(us int) time.Time { return time.Unix(1e9, 1000*int64(us)) }
	got := exportOf(t, env, windowAt(at(2000), 0, 5, 6, 7), windowAt(at(0), 0, 1, 2, 3, 4), windowAt(at(1000), 1, -1, -2), windowAt(at(3500), 1, -3))
	if want := "time,x,y 0000,1, 0500,2, 1000,3,-1 1500,4, 2000,5,-2 3000,6, 3500,,-3 4000,7,"; got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestAColumnWidensOnlyToKeepAValue(t *testing.T) {
	l := layout{Channels: []column{{"x", schemas.Float32}}}
	columns := newColumnSet(l)
	for _, c := range []struct {
		value float64
		want  schemas.Encoding
	}{{0.5, schemas.Float32}, {0.1, schemas.Float64}} {
		if columns.admit(l.key(0), schemas.Float32, schemas.NewSamples(schemas.Float64, []float64{c.value})); columns.encodings[0] != c.want {
			t.Errorf("%v makes it %v", c.value, columns.encodings[0])
		}
	}
}

func TestGoldenLayout(t *testing.T) {
	golden, err := os.ReadFile("testdata/layout-v1.json")
	must(t, err)
	var l layout
	must(t, json.Unmarshal(golden, &l))
	device := &fleet.Device{ID: "pump-7", Rate: 1000, Channels: []fleet.Channel{{Name: "x", Encoding: schemas.Int16}}}
	text, err := json.Marshal(layoutOf(device, l.Since))
	if err != nil || !l.same(layoutOf(device, l.Since)) || !bytes.Equal(text, bytes.TrimSpace(golden)) {
		t.Errorf("read %+v, and wrote %s (%v)", l, text, err)
	}
}

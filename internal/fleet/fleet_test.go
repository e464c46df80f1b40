package fleet_test

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func golden(tb testing.TB) (string, *fleet.Fleet) {
	tb.Helper()
	text, err := os.ReadFile("testdata/fleet-v1.yaml")
	if err != nil {
		tb.Fatal(err)
	}
	f, err := fleet.Parse(text)
	if err != nil {
		tb.Fatal(err)
	}
	return string(text), f
}

func TestGoldenFleet(t *testing.T) {
	_, f := golden(t)
	pump := fleet.Device{
		ID: "pump-7", Source: fleet.Playback, Recording: "pump.csv", Rate: 2000, Scheme: watermark.Lattice, Window: 200, Value: 5, Cost: 900,
		KeyVersion: 3, OldKeyUntil: time.Date(2026, 1, 2, 15, 4, 5, 0, time.UTC),
		Channels: []fleet.Channel{{Name: "x", Column: "2", Encoding: schemas.Int16, Sensitivity: 8, Min: -2048, Max: 2047}},
	}
	if !reflect.DeepEqual(*f.Device("pump-7"), pump) {
		t.Errorf("pump-7 is %+v", f.Device("pump-7"))
	}
	fan := watermark.Params{Scheme: watermark.LSTM, Window: 120, Beta: 0.01, BetaRatio: 0.75, Chips: 12, FixedKey: true}
	if d := f.Device("fan"); d.Params(0) != fan || d.ModelClass() != "fans" || d.KeyVersion != 1 {
		t.Errorf("fan is %+v", d)
	}
	config, devices := f.Game()
	if want := []game.Device{{ID: "pump-7", Value: 5, Cost: 900}, {ID: "fan", Value: 500, Cost: 1500}}; !slices.Equal(devices, want) ||
		config != (game.Config{Strategy: game.Fictitious, Budget: 0.9, Taps: 2}) {
		t.Errorf("the game is %+v over %+v", config, devices)
	}
	if f.Verifier != (fleet.Verifier{Lateness: 7 * time.Second, Skew: 3 * time.Second, Silence: 4 * time.Second, ResolveAfter: 6, LookBack: 50}) ||
		f.Storage != (fleet.Storage{Frames: 2 << 30, Archive: 500e6, Verdicts: 128 << 20, Alarms: 8 << 20, Evidence: 256 << 20, Buffer: 16 << 20, Replicas: 3}) {
		t.Errorf("%+v, %+v", f.Verifier, f.Storage)
	}
	if warnings := f.Warnings(); len(warnings) != 1 || !strings.HasPrefix(warnings[0], "fan:") {
		t.Errorf("warnings: %q", warnings)
	}
}

func TestRenderKeepsEverySetting(t *testing.T) {
	_, f := golden(t)
	text, err := fleet.Render(*f)
	if err != nil {
		t.Fatal(err)
	}
	if again, err := fleet.Parse(text); err != nil || !reflect.DeepEqual(again, f) {
		t.Errorf("%v\n%s", err, text)
	}
}

func TestFaultsAreNamed(t *testing.T) {
	text, _ := golden(t)
	for _, c := range [][3]string{
		{text, "", "the file is empty"},
		{"version: 1\n", "", `add the line "version: 1"`},
		{"version: 1\n", "version: 2\nnew_setting: 1\n", "upgrade Sigmark"},
		{"partitions: 3", "partitons: 3", `line 3: unknown setting "partitons"`},
		{"partitions: 3", "partitions: 0", "partitions is 0"},
		{"partitions: 3", "partitions: [", "line "},
		{"partitions: 3", "partitions: 3\npartitions: 4", "already defined"},
		{"partitions: 3", "---\npartitions: 3", "more than one YAML document"},
		{"rate: 2000", "rate: fast", "line 15: the value `fast` is not a valid number"},
		{"rate: 2000", "rate: .nan", "device pump-7: rate is NaN"},
		{"window: 200", "window: 200.5", "line 17: window is 200.5, and must be a whole number"},
		{"window: 200", "window: 32", "device pump-7: channel 0:"},
		{"lateness: 7s", "lateness: 7", "is not a valid duration, like 5s"},
		{"lateness: 7s", "lateness: -1s", "verifier: lateness is -1s"},
		{"scheme: lattice", "scheme: hmac", "hmac"},
		{"sensitivity: 8", "sensitivity: 1", "need at least 2.02"},
		{"id: fan", "id: Pump-7", "Pump-7 is listed twice"},
		{"id: fan", "id: fan.>", "entry 2: device id"},
		{"source: self", "source: modbus", `unknown source "modbus"`},
		{"    recording: pump.csv\n", "", "go together"},
		{"max: 2047", "max: -4000", "must be below max"},
		{"epoch: 2s", "epoch: 20ms", "at least 100ms"},
		{"budget: 0.9", "budget: 0.5", "planner: "},
		{"frames: 2GiB", "frames: lots", `"lots" is not a size`},
		{"replicas: 3", "replicas: 2", "must be 1, 3 or 5"},
		{"name: scada", "name: ../x", "readers: name"},
		{"http://127.0.0.1:8081/hook", "ftp://x", "notify: "},
	} {
		if !strings.Contains(text, c[0]) {
			t.Fatalf("the golden file has no %q", c[0])
		}
		if _, err := fleet.Parse([]byte(strings.Replace(text, c[0], c[1], 1))); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q: want %q, got %v", c[1], c[2], err)
		}
	}
}

func TestSetDeviceKeepsTheRest(t *testing.T) {
	text, f := golden(t)
	changed, added := *f.Device("pump-7"), *f.Device("fan")
	changed.KeyVersion, added.ID = 4, "007" // which YAML would take for a number
	edited := []byte(text)
	for _, d := range []fleet.Device{changed, added} {
		var err error
		if edited, err = fleet.SetDevice(edited, d); err != nil {
			t.Fatal(err)
		}
	}
	after, err := fleet.Parse(edited)
	if err != nil || !reflect.DeepEqual(after.Devices, []fleet.Device{changed, f.Devices[1], f.Devices[2], added}) || after.Storage != f.Storage {
		t.Fatalf("%v\n%s", err, edited)
	}
	for _, comment := range []string{"# Every setting", "# The inlet pump."} {
		if !bytes.Contains(edited, []byte(comment)) {
			t.Errorf("%q is gone:\n%s", comment, edited)
		}
	}
	if _, err := fleet.SetDevice([]byte("version: 1\n"), added); err != nil {
		t.Errorf("the first device: %v", err)
	}
}

func TestWatcherKeepsTheLastGoodConfiguration(t *testing.T) {
	text, _ := golden(t)
	path := filepath.Join(t.TempDir(), "fleet.yaml")
	write := func(from, to string) {
		if err := os.WriteFile(path, []byte(strings.Replace(text, from, to, 1)), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	write("", "")
	var log bytes.Buffer
	w, err := fleet.Watch(path, slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	first := w.Current()
	for _, bad := range []string{"partitions: three", "partitions: 12"} {
		write("partitions: 3", bad)
		for range 2 {
			if w.Current() != first {
				t.Errorf("%q was taken", bad)
			}
		}
	}
	if n := strings.Count(log.String(), "refused"); n != 2 {
		t.Errorf("two bad edits were logged %d times", n)
	}
	if write("look_back: 50", "look_back: 500"); w.Current().Verifier.LookBack != 500 {
		t.Error("a good edit was not taken")
	}
}

func TestRoundersKeepToTheFullScale(t *testing.T) {
	for want, ch := range map[[2]float64]fleet.Channel{
		{-32768, 32767}: {Encoding: schemas.Int16},
		{0, 4095}:       {Encoding: schemas.Int16, Max: 4095},
		{-32768, 7}:     {Encoding: schemas.Int16, Min: -1e6, Max: 7},
		{-2, 2}:         {Encoding: schemas.Float32, Min: -2, Max: 2},
	} {
		got := [2]float64{-1e5, 1e5}
		if ch.Rounder().Round(got[:]); got != want {
			t.Errorf("%+v gives %v", ch, got)
		}
	}
}

func FuzzParse(f *testing.F) {
	text, _ := golden(f)
	f.Add([]byte(text))
	f.Fuzz(func(t *testing.T, text []byte) {
		parsed, err := fleet.Parse(text)
		if err != nil {
			return
		}
		for _, d := range parsed.Active() {
			if d.WindowDuration() <= 0 || parsed.Planner.Epoch <= 0 {
				t.Errorf("a window of %v in epochs of %v", d.WindowDuration(), parsed.Planner.Epoch)
			}
		}
	})
}

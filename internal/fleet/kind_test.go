package fleet

import (
	"fmt"
	"math/rand/v2"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

func goldenKinds(tb testing.TB) string {
	tb.Helper()
	text, err := os.ReadFile("testdata/fleet-v1-kinds.yaml")
	if err != nil {
		tb.Fatal(err)
	}
	return string(text)
}

func TestDevicesTakeWhatTheyLeaveOutFromTheirKind(t *testing.T) {
	f, err := Parse([]byte(goldenKinds(t)))
	if err != nil {
		t.Fatal(err)
	}
	if d := f.Device("007"); d.Rate != 2000 || d.Value != 5 || d.KeyVersion != 1 || d.Source != Raw || d.Channels[0].Encoding != schemas.Int16 {
		t.Errorf("007 is %+v", d)
	}
	if d := f.Device("p7"); f.Device("p5").KeyVersion != 3 || d.Window != 200 || !reflect.DeepEqual(d.Channels, []Channel{{Encoding: schemas.Float32, Sensitivity: 1}}) {
		t.Errorf("p7 is %+v", d)
	}
	m1, m2 := f.Device("m1"), f.Device("m2")
	if m1.Source != Filter || m1.Bare.Messages.Fields[0] != "v" || m2.Source != MQTT || m2.Bare.Messages.Fields[0] != "w" || m2.Tolerance() != 2*time.Second {
		t.Errorf("the meters are %+v and %+v", m1.Bare, m2.Bare)
	}
	text, again, err := New(*f)
	if err != nil || !reflect.DeepEqual(again.Devices, f.Devices) || !reflect.DeepEqual(again.Kinds, f.Kinds) {
		t.Errorf("%v\n%s", err, text)
	}
}

func TestFaultsOfKindsAreNamed(t *testing.T) {
	for _, c := range [][3]string{
		{"p6, kind: pump", "p6, kind: pmp", `device p6, of kind pmp: kind "pmp" is not among`},
		{"p6, kind: pump", "p6, kind: pump, rat: 1", `line 25: unknown setting "rat"`},
		{`"007"`, "P1", "P1 is listed twice"},
		{`"007"`, "p1", "p1 is listed twice"},
		{`"007"`, "-x", "entry 3: device id"},
		{"window: 200", "window: 200.5", "line 6: window is 200.5"},
		{"window: 200", "window: 20", "device p1, of kind pump: channel 0"},
		{"window: 200", "key_version: 2", "kinds: pump: id, kind, key_version"},
		{"  meter:", "  a/b:", `kind "a/b" must start`},
	} {
		if _, err := Parse([]byte(strings.Replace(goldenKinds(t), c[0], c[1], 1))); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q: want %q, got %v", c[1], c[2], err)
		}
	}
}

func TestEditsKeepKindsCommentsAndOwnSettings(t *testing.T) {
	text := goldenKinds(t)
	e, err := Edit([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	for _, id := range []string{"p1", "p2", "p5"} {
		d := *e.Before.Device(id)
		d.KeyVersion++
		if err := e.Set(d); err != nil {
			t.Fatal(err)
		}
	}
	added, _ := e.Before.OfKind("pump")
	added.ID, added.Cost = "no", 2
	if err := e.Set(added); err != nil || e.Remove("007") != nil {
		t.Fatal(err)
	}
	got, _, err := e.Finish()
	want := strings.NewReplacer("p1, kind: pump", "p1, kind: pump, key_version: 2", "p2, kind: pump", "p2, kind: pump, key_version: 2",
		"p5, kind: pump, value: 5, key_version: 3", "p5, kind: pump, value: 5, key_version: 4", "  - {id: \"007\", kind: pump}\n", "",
	).Replace(text) + "  - {id: \"no\", kind: pump, cost: 2}\n"
	if err != nil || string(got) != want {
		t.Errorf("%v\n%s", err, got)
	}
}

// A second space after the dash means the same to YAML, and keeps every line from being folded.
func TestFoldingChangesNoMeaning(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	rests := []string{
		"kind: pump}", "kind: pump}", "kind: pump} # a note", "kind: pump}\r", "kind: pump, value: 2}", "kind: meter}",
		"kind: pump, value: 3.5e+02}", "kind: pump, value: 010}", "kind: pump, rate: 1500, window: 300}", "kind: pump, rate: 0.5, window: 100}",
		"kind: pump, channels: [{sensitivity: 1}, {sensitivity: 2}]}", "kind: pump, channels: [{sensitivity: 3}, {sensitivity: 0.4}]}",
		"kind: pump, channels: [{sensitivity: .5}, {sensitivity: 2}]}", "kind: pump, channels: [{sensitivity: .5}, {sensitivity: 7}]}",
		"kind: pump, revoked: '2026-01-01T00:00:00Z'}", "kind: pump, source: recording, recording: 'a} #b'}",
	}
	odd := []string{
		"  # between", "", "  - {id: null, kind: pump}", "  - {id: q, kind: pump, rate: fast}", "    - {id: deeper, kind: pump}", "  -",
		"  - {id: open, kind: pump, source: recording, recording: 'x}", "    '}", "readers:", "  - {id: two, kind: pump} # x\r  - {id: three, kind: pump}",
	}
	head, _, _ := strings.Cut(goldenKinds(t), "  # Inlet")
	valid, repeats := 0, 0
	for range 400 {
		text := head
		for i := range 30 {
			if random.IntN(30) == 0 {
				text += odd[random.IntN(len(odd))] + "\n"
			}
			text += fmt.Sprintf("  - {id: d%d, %s\n", i, rests[random.IntN(len(rests))])
		}
		got, err := Parse([]byte(text))
		want, wantErr := Parse([]byte(strings.ReplaceAll(text, "- {id", "-  {id")))
		if want != nil && want.Device("open") != nil {
			want.Device("open").Recording = strings.ReplaceAll(want.Device("open").Recording, "-  {id", "- {id")
		}
		if (err == nil) != (wantErr == nil) || !reflect.DeepEqual(got, want) {
			t.Fatalf("folded: %v\nwhole: %v\n%s", err, wantErr, text)
		}
		if err == nil {
			valid, repeats = valid+1, repeats+len(fold([]byte(text)).repeats)
		}
	}
	if valid < 100 || repeats < 500 {
		t.Errorf("only %d valid files, with %d repeats", valid, repeats)
	}
}

func many(n int) Fleet {
	f := Default()
	for i := range n {
		f.Devices = append(f.Devices, Device{ID: fmt.Sprintf("dev-%07d", i), Rate: float64(10 + i%3), Window: 100, Channels: []Channel{{Sensitivity: 1}}})
	}
	return f
}

func TestALargeFleetIsWrittenWithKinds(t *testing.T) {
	const n = 40_000
	text, f, err := New(many(n))
	if err != nil {
		t.Fatal(err)
	}
	if last := f.Device("dev-0039998"); len(f.Active()) != n || len(f.Kinds) != 3 || last.Rate != 12 || len(fold(text).skeleton) > 5000 {
		t.Errorf("%d devices of %d kinds, such as %+v", len(f.Active()), len(f.Kinds), last)
	}
}

func TestFiguresOfTheirOwnSurviveWriting(t *testing.T) {
	random, f := rand.New(rand.NewPCG(3, 4)), many(300)
	f.Kinds = map[string]Device{"k": f.Devices[0].Settings()}
	for i := range f.Devices {
		d := &f.Devices[i]
		d.Kind, d.Window, d.Value, d.Channels[0].Sensitivity = "k", 100+10*random.IntN(2), float64(random.IntN(3))*1e21*random.Float64(), 1+float64(random.IntN(2))*random.Float64()
		if i%7 == 0 {
			d.Channels[0].Name = []string{"x", "rate: 5, y"}[i%2]
		}
		if err := d.Check(); err != nil {
			t.Fatal(err)
		}
	}
	text, again, err := New(f)
	if err != nil || !reflect.DeepEqual(again.Devices, f.Devices) || len(fold(text).repeats) < 200 {
		t.Errorf("%v\n%s", err, text)
	}
}

func BenchmarkParse(b *testing.B) {
	for _, n := range []int{100_000, 1_000_000} {
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			text, _, err := New(many(n))
			for b.ReportAllocs(); err == nil && b.Loop(); {
				_, err = Parse(text)
			}
			if err != nil {
				b.Fatal(err)
			}
		})
	}
}

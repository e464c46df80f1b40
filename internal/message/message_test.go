package message

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"math/rand/v2"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"
)

var decodeCases = []struct {
	name   string
	layout Layout
	msg    string
	want   string // channel:value@milliseconds, or part of the error
}{
	{"flat", jsonLayout("x"), `{"x": 1.5, "t": 1000}`, "0:1.5@1000"},
	{"nested", jsonLayout("v.ax", "v.ay"), `{"t":5,"v":{"ay":-2e1,"ax":"3"}}`, "1:-20@5 0:3@5"},
	{"batch", jsonLayout("x"), `{"x":[1,null,3],"t":100}`, "0:1@100 0:NaN@110 0:3@120"},
	{"batch with its times", jsonLayout("x"), `{"t":[1,7],"x":[1,2]}`, "0:1@1 0:2@7"},
	{"objects", jsonLayout("x", "y"), `[{"t":1,"y":4},{"x":2,"t":9,"y":5}]`, "1:4@1 0:2@9 1:5@9"},
	{"objects under one time", jsonLayout("s.x"), `{"s":[{"x":1},{"x":2}],"t":50}`, "0:1@50 0:2@60"},
	{"rows", Layout{Format: JSON, Time: "d[0]", TimeFormat: Milliseconds, Fields: []string{"d[1]"}}, `{"d":[[1,5],[2,6]]}`, "0:5@1 0:6@2"},
	{"time of the last", Layout{Format: JSON, Time: "t", TimeFormat: Seconds, TimeOf: "last", Fields: []string{"x"}}, `{"t":1.5,"x":[1,2]}`, "0:1@1490 0:2@1500"},
	{"no time field", Layout{Format: JSON, Fields: []string{""}}, `[1,2]`, "0:1@8990 0:2@9000"},
	{"date", Layout{Format: JSON, Time: "t", TimeFormat: RFC3339, Zone: "Europe/Oslo", Fields: []string{"x"}}, `{"t":"1970-01-01 01:00:02.5","x":1}`, "0:1@2500"},
	{"escaped key", jsonLayout("x"), `{"t":1,"\u0078":2}`, "0:2@1"},
	{"key twice", jsonLayout("x"), `{"t":1,"x":1,"\u0078":2}`, "twice"},
	{"time twice", jsonLayout("x"), `{"t":1,"x":1,"t":2}`, "twice"},
	{"cut off", jsonLayout("x"), `{"t":1,"x":1`, "not JSON"},
	{"no time", jsonLayout("x"), `{"x":1}`, "no time"},
	{"too few times", jsonLayout("x"), `{"t":[1,2],"x":[1,2,3]}`, "fewer times"},
	{"other fields", jsonLayout("x"), `{"t":1,"y":1}`, "none of"},
	{"lines", lineLayout, "vib,s=a x\\ 1=1.5,n=\"a, b\" 2000000\nvib,s=b x\\ 1=2 3000000\r\n# note\nvib,h=1,s=a ok=t,x\\ 1=-3i 4000000", "0:1.5@2 0:-3@4"},
	{"another's line", lineLayout, "cpu,s=a x\\ 1=1 5", ""},
	{"tag twice", lineLayout, "vib,s=b,s=a x\\ 1=1 5", "twice"},
	{"no fields", lineLayout, "vib,s=a", "not line protocol"},
	{"cells", Layout{Format: CSV, Separator: ";", Columns: []string{"t", "x"}, Time: "t", TimeFormat: Milliseconds, Fields: []string{"x", "4"}},
		"t;x\n1; 2.5 ;\"a;\"\"b\";\"7\"\r\n2;;c;n/a\n", "0:2.5@1 1:7@1 0:NaN@2 1:NaN@2"},
}

var lineLayout = Layout{Format: Line, Time: LineTime, TimeFormat: Nanoseconds, Fields: []string{"x 1"}, Match: map[string]string{Measurement: "vib", "s": "a"}}

func jsonLayout(fields ...string) Layout {
	return Layout{Format: JSON, Time: "t", TimeFormat: Milliseconds, Fields: fields}
}

func TestDecode(t *testing.T) {
	for _, c := range decodeCases {
		d, err := NewDecoder(c.layout, 100)
		if err != nil {
			t.Fatal(c.name, err)
		}
		samples, err := d.Decode([]byte(c.msg), 9e9)
		var got []string
		for _, s := range samples {
			got = append(got, fmt.Sprintf("%d:%v@%d", s.Channel, s.Value, s.Time/1e6))
		}
		if err != nil && (c.want == "" || !strings.Contains(err.Error(), c.want)) || err == nil && strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %v, %v; want %s", c.name, got, err, c.want)
		}
	}
}

// A rewritten message holds the new values at the old times, and no other byte differs.
func FuzzRewrite(f *testing.F) {
	for i, c := range decodeCases {
		f.Add(uint8(i), []byte(c.msg))
	}
	f.Fuzz(func(t *testing.T, which uint8, msg []byte) {
		d, _ := NewDecoder(decodeCases[int(which)%len(decodeCases)].layout, 100)
		samples, _ := d.Decode(msg, 9e9)
		var edits []Edit
		var want []Sample
		for i, s := range samples {
			if !math.IsNaN(s.Value) {
				s.Value = float64(i) - 1.25
				edits = append(edits, Edit{s.Start, s.End, s.Value, 2})
			}
			want = append(want, s)
		}
		if len(edits) == 0 {
			return
		}
		out := Rewrite(nil, msg, edits)
		got, err := d.Decode(out, 9e9)
		if err != nil || len(got) != len(want) {
			t.Fatalf("%q became %q: %d samples, %v", msg, out, len(got), err)
		}
		before, after := 0, 0
		for i, s := range got {
			if w := want[i]; s.Time != w.Time || s.Value != w.Value && !math.IsNaN(w.Value) || !bytes.Equal(msg[before:w.Start], out[after:s.Start]) {
				t.Fatalf("%q became %q: sample %d is %v, not %v", msg, out, i, s, w)
			}
			before, after = want[i].End, s.End
		}
		if !bytes.Equal(msg[before:], out[after:]) {
			t.Fatalf("%q became %q", msg, out)
		}
	})
}

func FuzzScanReadsValidJSON(f *testing.F) {
	for _, c := range decodeCases {
		f.Add([]byte(c.msg))
	}
	f.Fuzz(func(t *testing.T, msg []byte) {
		_, err := (&Scanner{Format: JSON}).Scan(msg)
		if json.Valid(msg) && err != nil && !strings.Contains(err.Error(), "deeply") {
			t.Fatalf("%q: %v", msg, err)
		}
		_, _ = Learn(msg, Hints{})
	})
}

func TestNumbersAgreeWithStrconv(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	for range 50_000 {
		text := strconv.FormatFloat(r.NormFloat64()*math.Pow10(r.IntN(16)-6), "fe"[r.IntN(2)], r.IntN(14)-1, 64)
		want, _ := strconv.ParseFloat(text, 64)
		got, ok := ParseNumber([]byte(text))
		if !ok || got != want {
			t.Fatalf("%s reads as %v", text, got)
		}
		written := AppendNumber(nil, got, Decimals([]byte(text)))
		if back, _ := strconv.ParseFloat(string(written), 64); back != want || !json.Valid(written) {
			t.Fatalf("%s is written as %s", text, written)
		}
	}
	for _, text := range []string{"", "-", ".", "1e", "1e999", "0x10", "inf", "1_0", "1.2.3"} {
		if v, ok := ParseNumber([]byte(text)); ok {
			t.Errorf("%q reads as %v", text, v)
		}
	}
}

func TestLearn(t *testing.T) {
	const t0 = 1_700_000_000_000
	x := func(i int) string { return strconv.FormatFloat(math.Sin(float64(i)), 'f', 3, 64) }
	for _, c := range []struct {
		line func(i int) string
		head string
		want Layout
		rate float64
	}{
		{func(i int) string {
			return fmt.Sprintf(`{"device":"p7","seq":%d,"fw":3,"ts":%d,"v":{"ax":%s,"ay":%s}}`, i, t0+10*i+i/50*60_000, x(i), x(2*i))
		}, "", Layout{Format: JSON, Match: map[string]string{"device": "p7"}, Time: "ts", TimeFormat: Milliseconds, Fields: []string{"v.ax", "v.ay"}}, 100},
		{func(i int) string {
			return fmt.Sprintf("{\n\"at\": %q,\n\"x\": [%s,%[2]s,null,%[2]s,%[2]s]\n}", time.UnixMilli(t0+int64(i)*20).UTC().Format(time.RFC3339Nano), x(i))
		}, "", Layout{Format: JSON, Time: "at", TimeFormat: RFC3339, Fields: []string{"x"}}, 250},
		{func(i int) string { return fmt.Sprintf(`{"t":%d,"acc":[%s,%s]}`, t0/1000+i/10, x(i), x(3*i)) },
			"", Layout{Format: JSON, Time: "t", TimeFormat: Seconds, Fields: []string{"acc[0]", "acc[1]"}}, 10},
		{func(i int) string { return fmt.Sprintf(`[[%d,%s],[%d,%[2]s]]`, t0+4*i, x(i), t0+4*i+2) },
			"", Layout{Format: JSON, Time: "[0]", TimeFormat: Milliseconds, Fields: []string{"[1]"}}, 500},
		{func(i int) string { return fmt.Sprintf("vib,s=a x=%s,mode=%di %d000000", x(i), i%2, t0+i) },
			"", Layout{Format: Line, Match: map[string]string{Measurement: "vib", "s": "a"}, Time: LineTime, TimeFormat: Nanoseconds, Fields: []string{"x"}}, 1000},
		{func(i int) string { return fmt.Sprintf("%d;%s", t0/1000+10*i, x(i)) },
			"when;flow\n", Layout{Format: CSV, Separator: ";", Columns: []string{"when", "flow"}, Time: "when", TimeFormat: Seconds, Fields: []string{"flow"}}, 0.1},
		{x, "", Layout{Format: CSV, Fields: []string{"1"}}, 0},
	} {
		text := c.head
		for i := range 200 {
			text += c.line(i) + "\n"
		}
		got, err := Learn([]byte(text), Hints{})
		if err != nil || !reflect.DeepEqual(got.Layout, c.want) || got.Rate != c.rate || got.Channels[0].Decimals != 3 || got.Unread > 0 {
			t.Errorf("%s: got %+v at %v Hz, %v", c.line(0), got.Layout, got.Rate, err)
		}
	}
}

func TestLearnAsksWhichDevice(t *testing.T) {
	text := []byte("m,s=a x=1.5 1700000000\nm,s=b x=9 1700000000\nm,s=a x=1.25 1700000001\n")
	if got, err := Learn(text, Hints{Match: map[string]string{"s": "*"}}); err != nil || len(got.Layout.Match) != 1 || len(got.Channels[0].Values) != 3 {
		t.Errorf("got %+v, %v", got, err)
	}
	if _, err := Learn(text, Hints{Match: map[string]string{Measurement: "m"}}); err == nil || !strings.Contains(err.Error(), "--match s=a") {
		t.Errorf("got %v", err)
	}
	got, err := Learn(text, Hints{Match: map[string]string{"s": "a"}})
	if err != nil || !reflect.DeepEqual(got.Channels[0].Values, []float64{1.5, 1.25}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func BenchmarkDecode(b *testing.B) {
	msg := []byte(`{"t":1700000000000,"v":{"ax":0.1234},"unit":"g"}`)
	b.Run("message", func(b *testing.B) {
		d, _ := NewDecoder(jsonLayout("v.ax"), 100)
		for b.Loop() {
			_, _ = d.Decode(msg, 0)
		}
	})
	b.Run("encoding-json", func(b *testing.B) {
		var into struct {
			T int64
			V struct{ Ax float64 }
		}
		for b.Loop() {
			_ = json.Unmarshal(msg, &into)
		}
	})
}

func TestLenientShowsWhatACollectorMightTake(t *testing.T) {
	layout := jsonLayout("x")
	layout.Match = map[string]string{"id": "a"}
	d, _ := NewDecoder(layout, 100)
	d.Lenient = true
	for msg, want := range map[string]int{`{"t":1,"x":9}`: 1, `{"id":"a","x":9}`: 1, `{"id":"b","id":"a","t":1,"x":1,"x":9}`: 2, `{"id":"b","t":1,"x":9}`: 0} {
		if samples, _ := d.Decode([]byte(msg), 5); len(samples) != want {
			t.Errorf("%s: got %v", msg, samples)
		}
	}
}

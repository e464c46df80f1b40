package schemas_test

import (
	"bytes"
	"hash/fnv"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/schemas"
)

func goldenWindows() []schemas.Window {
	window := func(device string, channel uint16, enc schemas.Encoding, values ...float64) schemas.Window {
		return schemas.Window{
			Device: device, Channel: channel, Start: 1767366245500000000, Scheme: 3, KeyVersion: 2, ModelVersion: 7,
			Samples: schemas.NewSamples(enc, values),
		}
	}
	return []schemas.Window{
		window("dev-0001", 0, schemas.Float32, 1.5, -2.25),
		window("dev-0001", 1, schemas.Float64, 0.1),
		window("pump_7", 258, schemas.Int16, -32768, 32767),
		window("P", 0, schemas.Int32, -70000, 3),
	}
}

func goldenFrame(tb testing.TB) []byte {
	tb.Helper()
	frame, err := os.ReadFile("testdata/frame-v1.bin")
	if err != nil {
		tb.Fatal(err)
	}
	return frame
}

func TestFrameGolden(t *testing.T) {
	if got, err := schemas.DecodeFrame(goldenFrame(t)); err != nil || !reflect.DeepEqual(got, goldenWindows()) {
		t.Errorf("decoded %+v, %v", got, err)
	}
	if got, err := schemas.EncodeFrame(goldenWindows()); err != nil || !bytes.Equal(got, goldenFrame(t)) {
		t.Errorf("encoded %x, %v", got, err)
	}
}

func TestBrokenFramesNameTheirFault(t *testing.T) {
	edit := func(at int, values ...byte) []byte {
		frame := goldenFrame(t)
		copy(frame[at:], values)
		return frame
	}
	whole := goldenFrame(t)
	for _, c := range []struct {
		frame []byte
		fault string
		kept  int
	}{
		{nil, "not a frame", 0},
		{[]byte(`{"samples":[1]}`), "not a frame", 0},
		{edit(3, 2), "version 2", 0},
		{edit(4, 0, 0), "0 windows", 0},
		{edit(4, 1, 2), "513 windows", 0},
		{edit(4, 5), "window 5 of 5: the frame ends inside its header", 4},
		{edit(10, '.'), "only letters", 0},
		{edit(7, '_'), "must start with a letter", 0},
		{edit(26, 9), "unknown sample encoding 9", 0},
		{edit(35, 255, 255, 255, 255), "4294967295 samples", 0},
		{whole[:len(whole)-1], "ends after 7 of its 8 sample bytes", 3},
		{append(slices.Clone(whole), 0), "1 bytes follow", 4},
		{make([]byte, schemas.MaxFrameBytes+1), "the limit is 1000000", 0},
	} {
		windows, err := schemas.DecodeFrame(c.frame)
		if err == nil || !strings.Contains(err.Error(), c.fault) || len(windows) != c.kept {
			t.Errorf("want %d windows and %q, got %d and %v", c.kept, c.fault, len(windows), err)
		}
	}
}

func TestEncodeRefusesWhatNoDecoderTakes(t *testing.T) {
	one := schemas.NewSamples(schemas.Float32, []float64{1})
	big := schemas.Window{Device: "a", Samples: schemas.NewSamples(schemas.Float64, make([]float64, schemas.MaxWindowSamples))}
	for name, windows := range map[string][]schemas.Window{
		"no windows":    nil,
		"a wildcard":    {{Device: "a.>", Samples: one}},
		"a long id":     {{Device: strings.Repeat("a", 65), Samples: one}},
		"no encoding":   {{Device: "a"}},
		"half a sample": {{Device: "a", Samples: schemas.Samples{Encoding: schemas.Int16, Data: make([]byte, 3)}}},
		"too large":     {big, big},
	} {
		if _, err := schemas.EncodeFrame(windows); err == nil {
			t.Errorf("%s was encoded", name)
		}
	}
}

func TestFitFrame(t *testing.T) {
	whole := len(goldenFrame(t))
	for size, want := range map[int]int{0: 1, whole - 1: 3, whole: 4} {
		if got := schemas.FitFrame(goldenWindows(), size); got != want {
			t.Errorf("%d windows fit %d bytes, want %d", got, size, want)
		}
	}
	if got := schemas.FitFrame(slices.Repeat(goldenWindows(), 200), 1<<30); got != schemas.MaxFrameWindows {
		t.Errorf("%d windows fit", got)
	}
}

func TestIntegersSaturate(t *testing.T) {
	got := schemas.NewSamples(schemas.Int16, []float64{40000, -1e30, 2.5, -2.4, math.NaN(), math.Inf(1)}).Floats(nil)
	if want := []float64{32767, -32768, 3, -2, 0, 32767}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestPartitionIsFNV1a(t *testing.T) {
	for _, id := range []string{"a", "dev-0001", "dev-0002", "pump_7", strings.Repeat("z", 64)} {
		hash := fnv.New32a()
		hash.Write([]byte(id))
		for _, n := range []uint32{1, 4, 7, 64} {
			if got := schemas.Partition(id, int(n)); got != int(hash.Sum32()%n) {
				t.Errorf("Partition(%q, %d) = %d", id, n, got)
			}
		}
	}
}

func FuzzDecodeFrame(f *testing.F) {
	f.Add(goldenFrame(f))
	f.Add([]byte("SMF\x01\x01\x00\xff"))
	f.Fuzz(func(t *testing.T, frame []byte) {
		windows, err := schemas.DecodeFrame(frame)
		if err != nil {
			return
		}
		if again, err := schemas.EncodeFrame(windows); err != nil || !bytes.Equal(again, frame) {
			t.Errorf("a frame that decodes encodes differently: %v", err)
		}
	})
}

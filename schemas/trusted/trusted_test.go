package trusted

import (
	"bytes"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/schemas"
)

const golden = "testdata/batch-v1.arrows"

func sample() []schemas.Window {
	window := func(device string, channel uint16, enc schemas.Encoding, values ...float64) schemas.Window {
		return schemas.Window{
			Device: device, Channel: channel, Start: 1_700_000_000_123_456_789 + int64(channel),
			Scheme: 2, KeyVersion: 3, ModelVersion: 4, Samples: schemas.NewSamples(enc, values),
		}
	}
	return []schemas.Window{
		window("pump-1", 0, schemas.Float32, 0.1, -2.5, 3e38),
		window("pump-1", 1, schemas.Int16, math.MinInt16, 0, math.MaxInt16),
		window("fan", 2, schemas.Float64, math.Pi),
		window("fan", 3, schemas.Int32, math.MaxInt32, -1),
		window("pump-1", 4, schemas.Float32, 7),
	}
}

func encode(tb testing.TB, windows []schemas.Window) []byte {
	tb.Helper()
	message, err := Encode(windows)
	if err != nil {
		tb.Fatal(err)
	}
	return message
}

func TestGolden(t *testing.T) {
	message, err := os.ReadFile(golden)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := Decode(message); err != nil || !reflect.DeepEqual(got, sample()) {
		t.Errorf("decoded %+v, %v", got, err)
	}
	encode(t, bulk(20, 1001, "other")) // what this leaves in the scratch space must not show
	if !bytes.Equal(encode(t, sample()), message) {
		t.Error("the encoding has changed")
	}
}

func bulk(windows, samples int, device string) []schemas.Window {
	values := slices.Repeat([]float64{1.5}, samples)
	return slices.Repeat([]schemas.Window{{Device: device, Samples: schemas.NewSamples(schemas.Float32, values)}}, windows)
}

func TestWhatFitsIsWithinTheLimit(t *testing.T) {
	for _, all := range [][]schemas.Window{bulk(30000, 1, "d"), bulk(30000, 1, strings.Repeat("d", 64)), bulk(5, schemas.MaxWindowSamples, "d")} {
		n := Fit(all)
		message := encode(t, all[:n])
		if got, err := Decode(message); err != nil || len(got) != n || len(message) > MaxBytes {
			t.Errorf("%d windows took %d bytes, and gave %d back: %v", n, len(message), len(got), err)
		}
		if _, err := Encode(all[:n+1]); err == nil {
			t.Error("one window more was accepted")
		}
	}
}

func TestBadWindowsAreRefused(t *testing.T) {
	ragged := bulk(1, 2, "d")
	ragged[0].Samples.Data = ragged[0].Samples.Data[:7]
	for i, windows := range [][]schemas.Window{nil, bulk(1, 0, "d"), bulk(1, 1, "a.b"), {{Device: "d"}}, ragged} {
		if _, err := Encode(windows); err == nil {
			t.Errorf("case %d was accepted", i)
		}
	}
}

func decodeHostile(t *testing.T, message []byte) {
	windows, err := Decode(message)
	if err != nil {
		return
	}
	if again, err := Decode(encode(t, windows[:Fit(windows)])); err != nil || !reflect.DeepEqual(again, windows[:len(again)]) {
		t.Errorf("what was decoded does not survive a round trip: %v", err)
	}
}

func TestEveryDamagedByte(t *testing.T) {
	message := encode(t, sample())
	for i := range message {
		if _, err := Decode(message[:i]); err == nil {
			t.Fatalf("the first %d bytes were accepted", i)
		}
		for _, flip := range []byte{1, 0x7f} {
			message[i] ^= flip
			decodeHostile(t, message)
			message[i] ^= flip
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encode(f, sample()))
	f.Fuzz(decodeHostile)
}

func BenchmarkEncode(b *testing.B) {
	windows := bulk(64, 800, "dev-0001")
	b.SetBytes(64 * 800 * 4)
	b.ReportAllocs()
	for b.Loop() {
		encode(b, windows)
	}
}

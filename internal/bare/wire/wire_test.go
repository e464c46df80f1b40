package wire

import (
	"bytes"
	"math"
	"os"
	"reflect"
	"testing"
)

var golden = []Piece{
	{Device: "pump", Channel: 1, Times: []int64{1000, 1010, 1020, 1015}, Values: []float64{1, -2.5, 0, 1e300}},
	{Device: "a", Times: []int64{math.MinInt64, math.MaxInt64}, Values: []float64{0.5, 4}},
}

func TestVersion1(t *testing.T) {
	stored, err := os.ReadFile("testdata/v1.bin")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := Decode(stored); err != nil || !reflect.DeepEqual(got, golden) {
		t.Errorf("decoded %v, %v", got, err)
	}
	if data, err := Encode(golden); err != nil || !bytes.Equal(data, stored) {
		t.Errorf("encoded %x, %v", data, err)
	}
	for n := range stored {
		if got, err := Decode(stored[:n]); err == nil || len(got) > 1 {
			t.Errorf("the first %d bytes gave %v, %v", n, got, err)
		}
	}
}

func FuzzDecode(f *testing.F) {
	seed, _ := Encode(golden)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		pieces, err := Decode(data)
		if err != nil {
			return
		}
		again, err := Encode(pieces)
		if err != nil || len(again) > len(data) {
			t.Fatalf("%d bytes became %d: %v", len(data), len(again), err)
		}
		back, err := Decode(again)
		if err != nil || len(back) != len(pieces) || !reflect.DeepEqual(back[0].Times, pieces[0].Times) {
			t.Fatalf("%v became %v: %v", pieces, back, err)
		}
	})
}

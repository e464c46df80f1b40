package watermark

import (
	"bytes"
	"math"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
)

type lstmVector struct {
	Name      string    `json:"name"`
	Expect    string    `json:"expect"`
	Score     float64   `json:"score"`
	Key       string    `json:"key"`
	Model     string    `json:"model,omitempty"`
	Window    int       `json:"window"`
	Chips     int       `json:"chips"`
	BetaRatio float64   `json:"beta_ratio"`
	Beta      float64   `json:"beta"`
	FixedKey  bool      `json:"fixed_key"`
	Channel   uint16    `json:"channel"`
	Start     int64     `json:"start,string"`
	Input     []float64 `json:"input,omitempty"`
	Samples   []float64 `json:"samples"`
}

func (v lstmVector) link(t *testing.T) *link {
	p := Params{Scheme: LSTM, Window: v.Window, Chips: v.Chips, BetaRatio: v.BetaRatio, Beta: v.Beta, FixedKey: v.FixedKey}
	if v.Model != "" {
		p.Model = readModel(t, v.Model)
	}
	return newLink(t, p)
}

func TestLSTMVectors(t *testing.T) {
	testLSTMVectors(t, "lstm.json", func() []lstmVector { return createLSTMVectors(t) })
}

// The networks' last bits differ between processors, so scores are compared loosely.
func testLSTMVectors(t *testing.T, name string, create func() []lstmVector) {
	for _, v := range readVectors(t, name, create) {
		t.Run(v.Name, func(t *testing.T) {
			l := v.link(t)
			r := l.Check(v.Channel, v.Start, v.Samples)
			if r.Authentic != (v.Expect == "authentic") || math.Abs(r.Score-v.Score) > 1e-3 {
				t.Errorf("got %+v, want %s with score %g", r, v.Expect, v.Score)
			}
			if v.Input != nil {
				if err := l.Mark(v.Channel, v.Start, v.Input, Grid{Step: 1}); err != nil || !slices.Equal(v.Input, v.Samples) {
					t.Errorf("marking gave other samples (%v)", err)
				}
			}
		})
	}
}

func createLSTMVectors(t *testing.T) (all []lstmVector) {
	source := machine()
	for _, v := range []lstmVector{
		{Name: "version 0", Window: 100, Chips: 10, BetaRatio: 0.5},
		{Name: "version 0, fixed key", Window: 100, Chips: 10, BetaRatio: 1, FixedKey: true},
		{Name: "version 0, long and ragged", Window: 805, Chips: 20, BetaRatio: 0.25},
		{Name: "version 0, quiet", Window: 100, Chips: 10, BetaRatio: 0.5, Beta: 500},
		{Name: "trained", Model: "lstm.model", Window: 100, Chips: 10, BetaRatio: 0.5},
		{Name: "trained, long and weak", Model: "lstm.model", Window: 400, Chips: 10, BetaRatio: 0.2},
	} {
		v.Expect, v.Key, v.Channel, v.Start = "authentic", string(testKey.Encode()), 258, 1_800_000_000_123_456_789
		v.Input = source.Take(v.Window)
		floats.Scale(1000, v.Input)
		Grid{Step: 1}.Round(v.Input)
		v.Samples = slices.Clone(v.Input)
		l := v.link(t)
		if err := l.Mark(v.Channel, v.Start, v.Samples, Grid{Step: 1}); err != nil {
			t.Fatal(err)
		}
		v.Score = l.Check(v.Channel, v.Start, v.Samples).Score
		all = append(all, v)
		if v.Window == 100 && !v.FixedKey {
			v.Name, v.Expect, v.Input, v.Start = v.Name+", another start time", "forged", nil, v.Start+1
			v.Score = l.Check(v.Channel, v.Start, v.Samples).Score
			all = append(all, v)
		}
	}
	return all
}

func TestModelFile(t *testing.T) {
	file, err := os.ReadFile("../schemas/vectors/lstm.model")
	if err != nil {
		t.Fatal(err)
	}
	if m := testModel(t); m.Version() != 7 || m.Chips() != 10 || !bytes.Equal(m.Encode(), file) {
		t.Errorf("version %d with %d chips, or it encodes to other bytes", m.Version(), m.Chips())
	}
	for i := 0; i < len(file); i += 1 + i/8 {
		damaged := slices.Clone(file)
		damaged[i] ^= 1
		for _, bad := range [][]byte{damaged, file[:i]} {
			if _, err := ParseModel(bad); err == nil {
				t.Fatalf("damage at byte %d went unnoticed", i)
			}
		}
	}
}

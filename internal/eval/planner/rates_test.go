package planner

import (
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/game"
)

func TestReadRates(t *testing.T) {
	two := []game.Device{{Value: 1000, Cost: 1000}, {Value: 2, Cost: 2}}
	for text, want := range map[string][]game.Device{
		"1000\n2": two,
		"\ufeff# rates\r\n1e3 # fan\r\n\r\n 2.0\r\n": two,
		"\xff\xfe1\x00e\x003\x00\n\x002\x00":         two,
		"1000 5":                                     {{Value: 5, Cost: 1000}},
		"1000\t5\t70":                                {{Value: 5, Cost: 70}},
	} {
		if got, err := ReadRates(strings.NewReader(text)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"": "no rates", "1\nrate": "line 2", "0": "positive", "-1": "positive", "NaN": "positive", "Inf": "positive",
		"1,5": `"1,5"`, "1 2 3 4": "4 fields", "500\n1 000": "line 2 has 2 fields", strings.Repeat("1", 1<<17): "line 1",
	} {
		if _, err := ReadRates(strings.NewReader(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzReadRates(f *testing.F) {
	f.Add("1000\n2000 # pump\n")
	f.Add("1 2 3\n")
	f.Fuzz(func(t *testing.T, text string) {
		devices, _ := ReadRates(strings.NewReader(text))
		for _, d := range devices {
			if !(d.Value > 0 && d.Cost > 0) {
				t.Fatalf("read %v", d)
			}
		}
	})
}

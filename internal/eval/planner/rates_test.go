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
		"\ufeff# rates\r\n1e3 # fan\r\n\r\n 2.0\r\n":                        two,
		"\xff\xfe1\x00e\x003\x00\n\x002\x00":                                two,
		"rate\n1000\n2\n":                                                   two,
		"fan 1000\npump 2\n":                                                two,
		"Our fleet\n\nid,device,Rate (Hz)\n7,fan,1000\n8,\"pump, old\",2\n": two,
		"device;rate\nfan;1 kHz\npump;2 Hz\n":                               two,
		"{\"id\":\"fan\",\"rate\":1000}\n{\"id\":\"pump\",\"rate\":2}\n":    two,
		"cost;name;rate;value\n70;fan;1000;5,5\n":                           {{Value: 5.5, Cost: 70}},
		"1000 5":      {{Value: 5, Cost: 1000}},
		"1000\t5\t70": {{Value: 5, Cost: 70}},
	} {
		if got, err := ReadRates(strings.NewReader(text)); err != nil || !slices.Equal(got, want) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"": "no rates", "1\nrate": "line 2", "0": "positive", "-1": "positive", "1\nNaN": "positive", "1\nInf": "positive",
		"1,5": "mark decimals", "1 2 3 4": "4 columns", "500\n1 000": "line 1", strings.Repeat("500 1\n", 20) + "900 5 6": "line 21", "name,rate\nfan,5\npump,\n": "line 3",
		"a,b\n1.5,2\n": "head them", strings.Repeat("1", 1<<17): "line 1",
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

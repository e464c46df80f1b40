package track

import (
	"math"
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/scheme/chance"
	"github.com/sigmark/sigmark/watermark"
)

// The attacker here is given the chips, as a smooth signal would show them. It lacks only the pad,
// so its samples correlate perfectly and every bit reads clearly, which is the worst case for the bound.
func TestAForgersRunReachesNoMoreEvidenceThanChanceAllows(t *testing.T) {
	file, _ := os.ReadFile("../../../schemas/vectors/lstm.model")
	model, err := watermark.ParseModel(file)
	if err != nil {
		t.Fatal(err)
	}
	d := &fleet.Device{ID: "dev", Rate: 1000, Window: 100, Chips: 10, Scheme: watermark.LSTM, Bare: &fleet.Bare{}, Channels: []fleet.Channel{{BetaRatio: 0.5}}}
	marks, err := NewMarks(d, 0, 1, watermark.MasterKeyFromSeed(1).Device("dev", 1), []shelf.Model{{Number: 1, Model: model}})
	if err != nil {
		t.Fatal(err)
	}
	const trials, windows = 1000, 4
	random, budget := rand.New(rand.NewPCG(1, 2)), new(Budget)
	for _, m := range marks {
		var reached [12]int // the runs with at least so many bits
		for trial := range int64(trials) {
			track, era := new(Track), 1_800_000_000+trial
			for within := 1; within <= windows; within++ {
				bit := 1.0
				for i, chip := range m.whole.Chips(nil, 0, start.Of(era, 0, within, 0, false).Value()) {
					if i%10 == 0 {
						bit = float64(random.IntN(2)*2 - 1)
					}
					track.Times = append(track.Times, era*int64(time.Second)+int64(within*100+i)*int64(time.Millisecond))
					track.Values = append(track.Values, math.Sin(float64(i)/8)+0.35*bit*float64(chip))
				}
			}
			w := walker{Track: track, config: &Config{Marks: marks, Budget: budget, Excerpt: true}, limit: len(track.Values), ending: closed}
			r := w.follow(w.begin(m, 0, guess{start: start.Of(era, 0, 1, 0, false)}))
			for bits := range reached {
				if r.bits() >= float64(bits) {
					reached[bits]++
				}
			}
		}
		if reached[1] == 0 {
			t.Errorf("model %d: the forger never has any luck, so this shows nothing", m.Model.Number)
		}
		for bits, n := range reached {
			if allowed := trials * math.Exp2(-float64(bits)); float64(n) > allowed+3*math.Sqrt(allowed) {
				t.Errorf("model %d: %d of %d runs reach %d bits", m.Model.Number, n, trials, bits)
			}
		}
	}
}

func TestTheSharesOfAnEndlessSearchStayWithinCertain(t *testing.T) {
	// The shares fall, so the first of each block bounds the others.
	var sum float64
	for k := int64(1); k < 1<<61; {
		block := max(1, k/1000)
		sum, k = sum+float64(block)*chance.Endless(k), k+block
	}
	if sum > chance.Certain || sum < chance.Certain/2 {
		t.Errorf("they add up to %g", sum)
	}
}

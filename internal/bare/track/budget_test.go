package track

import (
	"math/rand/v2"
	"os"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/watermark"
)

func TestSearchesForRunsStayWithinTheirBudget(t *testing.T) {
	file, _ := os.ReadFile("../../../schemas/vectors/lstm-impulses.model")
	model, err := watermark.ParseModel(file)
	if err != nil {
		t.Fatal(err)
	}
	d := &fleet.Device{ID: "dev", Rate: 1000, Window: 100, Chips: 10, Scheme: watermark.LSTM, Bare: &fleet.Bare{}, Channels: []fleet.Channel{{BetaRatio: 0.5}}}
	marks, err := NewMarks(d, 0, 1, watermark.MasterKeyFromSeed(1).Device("dev", 1), []shelf.Model{{Number: 1, Model: model}})
	if err != nil {
		t.Fatal(err)
	}
	// Twenty devices send noise, and no time passes in which the budget could earn.
	random, budget, tracks := rand.New(rand.NewPCG(1, 2)), new(Budget), make([]Track, 20)
	config := &Config{Marks: marks, Budget: budget, Emit: func(f *Finding) {
		if f.Kind == Authentic {
			t.Error("noise is authentic")
		}
	}}
	var tries [2]int64
	times, values := make([]int64, 100), make([]float64, 100)
	for window := range 60 {
		for i := range tracks {
			for j := range values {
				times[j], values[j] = 1_800_000_000*int64(time.Second)+int64(100*window+j)*int64(time.Millisecond), random.NormFloat64()
			}
			before := tracks[i].Hunted
			if tracks[i].Push(config, Origin{}, times, values); len(tracks[i].Values) > (lastJoiningView+maxLead)*100 {
				t.Fatalf("%d samples wait", len(tracks[i].Values))
			}
			tries[window/45] += tracks[i].Hunted - before
		}
	}
	if tries[0] == 0 || tries[1] > 0 || budget.farSpent > 2*farSavings+maxFar {
		t.Errorf("it tries %d places at first and %d later, for %d of far work", tries[0], tries[1], budget.farSpent)
	}
}

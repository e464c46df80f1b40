package judge_test

import (
	"fmt"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/plant"
)

// Whole numbers near a few values match each other by accident, which makes a repeat hard to delimit.
func TestRepeatedMessagesOfWholeNumbers(t *testing.T) {
	for seed := range uint64(9) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r := newBareRig(t, seed, func(d *fleet.Device) {
				d.Rate, d.Channels[0].Sensitivity, *d.Channels[0].Decimals = 4000, 4, 0
			})
			speed, values := 0.97+0.03*float64(seed%3), make([]float64, 60000)
			for i := range values {
				values[i] = math.Round([]float64{3, 8, 1000}[seed/3%3] * r.random.NormFloat64())
			}
			run := r.sensor.Mark(plant.Even(values, epoch, 4000*speed))
			var sent []plant.Stream
			// A message has one time, and the watcher works out the others from the declared rate.
			send := func(from, to int) {
				s := run.Slice(from, to)
				for i := range s.Times {
					s.Times[i] = s.Times[0] + int64(i)*250_000
				}
				r.now = slices.MaxFunc([]time.Time{r.now, time.Unix(0, s.Times[len(s.Times)-1])}, time.Time.Compare)
				r.sendPiece(s)
				sent = append(sent, s)
			}
			batches := func(from, to int) {
				for from < to {
					end := min(to, from+1+r.random.IntN(256))
					send(from, end)
					if from = end; r.random.IntN(10) == 0 {
						r.sendPiece(sent[len(sent)-1])
					}
				}
			}
			for from := 0; from < run.Len(); from += 2000 {
				batches(from, from+2000)
				switch r.random.IntN(6) {
				case 0: // the marker was killed, and the path batches its repeats anew
					batches(from+r.random.IntN(2000), from+2000)
				case 1: // the watcher was killed
					for _, s := range slices.Clone(sent[len(sent)-1-r.random.IntN(8):]) {
						r.sendPiece(s)
					}
				case 2:
					r.restart(true)
				}
			}
			r.wantAlarms("")
			if got := r.archived(); len(got) < run.Len()-300 || !slices.Equal(got, run.Values[:len(got)]) {
				t.Errorf("%d samples are archived", len(got))
			}
		})
	}
}

package marking_test

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/watermark"
)

func TestEveryFittingLengthIsMarkedAboveTheFloor(t *testing.T) {
	d, key, floor := newDevice(1000, 100, 1), watermark.MasterKeyFromSeed(1).Device("dev", 1), 0.0
	d.Channels[0].Floor = &floor
	channel := marking.NewChannel(d, 0, key)
	for n := 63; n <= 164; n++ {
		samples, start := make([]float64, n), int64(1000+n*(n%2*2-1)) // starts need not rise
		for i := range samples {
			samples[i] = max(0, math.Sin(float64(i)/9))
		}
		if _, err := channel.Mark(start, samples, nil); (err == nil) != (n >= 64 && n < 164) {
			t.Fatalf("%d samples: %v", n, err)
		} else if err != nil {
			continue
		}
		params := d.Params(0)
		params.Window = n
		checker, err := watermark.NewChecker(key, params)
		if err != nil || !checker.Check(0, start, samples).Authentic || slices.Min(samples) < 0 {
			t.Fatalf("%d samples do not check, or go down to %v: %v", n, slices.Min(samples), err)
		}
		if _, err := channel.Mark(start, samples, nil); !errors.Is(err, watermark.ErrStartReused) {
			t.Fatalf("the same start again: %v", err)
		}
	}
}

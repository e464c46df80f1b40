package chart

import (
	"fmt"
	"math"
	"strconv"

	"gonum.org/v1/plot"
)

// maxLabels is about the most labels on one axis.
const maxLabels = 8

// roundStep returns the least of 1, 2 or 5 times a power of ten that is at least v.
func roundStep(v float64) float64 {
	unit := math.Pow10(int(math.Floor(math.Log10(v))))
	for _, digit := range []float64{1, 2, 5} {
		if digit*unit >= v {
			return digit * unit
		}
	}
	return 10 * unit
}

// linearTicks labels the multiples of a round step.
func linearTicks(low, high float64) []plot.Tick {
	step := roundStep((high - low) / maxLabels)
	first := math.Ceil(low/step - 1e-9)
	var ticks []plot.Tick
	for i := 0.0; i <= maxLabels && (first+i)*step <= high+step*1e-9; i++ {
		v := (first + i) * step
		// Twelve digits hide the error of the product.
		ticks = append(ticks, plot.Tick{Value: min(max(v, low), high), Label: strconv.FormatFloat(v, 'g', 12, 64)})
	}
	return ticks
}

// logTicks labels round values, over any number of decades. A tick outside the
// range would not be drawn, but the layout would make room for its label.
func logTicks(low, high float64) []plot.Tick {
	decades := math.Log10(high) - math.Log10(low)
	if decades < 0.7 {
		return linearTicks(low, high)
	}
	every := int(roundStep(max(1, decades/maxLabels)))
	var ticks []plot.Tick
	for e := int(math.Floor(math.Log10(low))); float64(e) <= math.Log10(high)+1e-9; e++ {
		for digit := 1; digit < 10; digit++ {
			tick := plot.Tick{Value: float64(digit) * math.Pow10(e)}
			if digit == 1 && e%every == 0 || decades < 2.5 && (digit == 2 || digit == 5) {
				tick.Label = fmt.Sprintf("%de%d", digit, e)
				if e >= -3 && e <= 4 {
					tick.Label = strconv.FormatFloat(tick.Value, 'f', max(0, -e), 64)
				}
			}
			if tick.Value >= low && tick.Value <= high && (tick.Label != "" || decades < 6) {
				ticks = append(ticks, tick)
			}
		}
	}
	return ticks
}

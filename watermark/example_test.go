package watermark_test

import (
	"fmt"
	"log"
	"math"

	"github.com/sigmark/sigmark/watermark"
)

// A device marks a window of 12-bit counts. The gateway accepts it, but not
// with an offset, and not under another start time.
func Example() {
	key := watermark.GenerateMasterKey().Device("pump-7", 1)
	params := watermark.Params{Scheme: watermark.Lattice, Window: 100, Sensitivity: 4}

	samples := make([]float64, params.Window)
	for i := range samples {
		samples[i] = math.Round(2048 + 900*math.Sin(float64(i)/5))
	}

	const channel, start = 0, 1_800_000_000_000_000_000
	marker, err := watermark.NewMarker(key, params)
	if err != nil {
		log.Fatal(err)
	}
	if err := marker.Mark(channel, start, samples, watermark.Grid{Step: 1, Min: 0, Max: 4095}); err != nil {
		log.Fatal(err)
	}

	checker, err := watermark.NewChecker(key, params)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("as sent:", checker.Check(channel, start, samples).Authentic)
	fmt.Println("replayed later:", checker.Check(channel, start+1e9, samples).Authentic)
	for i := range samples {
		samples[i] += 4
	}
	fmt.Println("offset by 4:", checker.Check(channel, start, samples).Authentic)
	// Output:
	// as sent: true
	// replayed later: false
	// offset by 4: false
}

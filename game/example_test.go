package game_test

import (
	"fmt"
	"log"

	"github.com/sigmark/sigmark/game"
)

func Example() {
	devices := []game.Device{
		{ID: "fan", Value: 1000, Cost: 1000},
		{ID: "pump", Value: 2000, Cost: 2000},
		{ID: "turbine", Value: 3000, Cost: 3000},
	}
	planner, err := game.New(game.Config{Budget: 5.0 / 6, Taps: 1}, devices, nil)
	if err != nil {
		log.Fatal(err)
	}
	plan, err := planner.Next()
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("coverage %.3f, worst case %.4f\n", plan.Coverage, plan.WorstCase)

	// Check the planned devices, and say what was found.
	outcomes := make([]game.Outcome, len(devices))
	for i, checked := range plan.Checked {
		if checked {
			outcomes[i] = game.Clean
		}
	}
	if err := planner.Observe(outcomes); err != nil {
		log.Fatal(err)
	}
	// Output: coverage [0.455 0.727 0.818], worst case 0.0909
}

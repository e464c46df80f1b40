package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/scheme/calibrate"
)

// addPathFlags adds --decimals and --noise. The result reads them once the flags are parsed.
func addPathFlags(cmd *cobra.Command) func() (calibrate.Path, error) {
	decimals := cmd.Flags().Int("decimals", 0, "the path rounds the values to `N` decimals; choose a mark that survives it")
	noise := cmd.Flags().Float64("noise", 0, "the path adds noise of this `RMS`, in the sensor's units; choose a mark that survives it")
	return func() (calibrate.Path, error) {
		path := calibrate.Path{Noise: *noise}
		if cmd.Flags().Changed("decimals") {
			path.Step = calibrate.Decimals(*decimals)
		}
		switch {
		case *decimals < -30 || *decimals > 30:
			return path, fmt.Errorf("--decimals is %d, and must be from -30 to 30", *decimals)
		case !(*noise >= 0 && *noise < 1e90):
			return path, fmt.Errorf("--noise is %v, and must be a positive number", *noise)
		}
		return path, nil
	}
}

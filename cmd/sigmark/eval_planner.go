package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/display/progress"
	evalplanner "github.com/sigmark/sigmark/internal/eval/planner"
)

func evalPlannerCommands() []*cobra.Command {
	var (
		flags   gameFlags
		options evalplanner.Options
		size    int
		out     string
		asJSON  bool
	)
	cmd := &cobra.Command{
		Use:   "planner",
		Short: "Play every strategy against every attacker, and draw the paper's two sweeps",
		Example: `  sigmark eval planner --out figures
  sigmark eval planner --reach 300 --sweeps=false
  sigmark eval planner --rates rates.txt --budget 0.3 --taps 2 --sweeps=false --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if size < 1 || size > 100_000 {
				return fmt.Errorf("--devices is %d; it must be from 1 to 100000", size)
			}
			config, devices, err := flags.load(cmd, evalplanner.PaperFleet(size))
			if err != nil {
				return err
			}
			if options.Sweeps { // fail now, not after the matches
				if err := os.MkdirAll(out, 0o755); err != nil {
					return err
				}
			} else {
				warnNoEffect(cmd, "with --sweeps=false", "out")
			}
			options.Devices, options.Budget, options.Taps = devices, config.Budget, config.Taps
			bar := progress.New(cmd.ErrOrStderr(), "matches")
			options.Progress = func(done, total int) { bar.Set(int64(done), int64(total)) }
			report, err := evalplanner.Run(cmd.Context(), options)
			bar.Close()
			if err != nil {
				return err
			}
			if asJSON {
				err = writeJSON(cmd.OutOrStdout(), report)
			} else {
				err = report.Print(cmd.OutOrStdout())
			}
			if err != nil || !options.Sweeps {
				return err
			}
			paths, err := report.Draw(out)
			for _, path := range paths {
				fmt.Fprintln(cmd.ErrOrStderr(), "wrote", path)
			}
			return err
		},
	}
	flags.add(cmd)
	cmd.Flags().IntVar(&size, "devices", 1000, "size of the paper's fleet, with rates from 1 to 15 kHz")
	cmd.Flags().IntVar(&options.Reach, "reach", 0, "confine each attacker to `N` devices that the gateway does not know (default all)")
	cmd.Flags().IntVar(&options.MaxBlind, "max-blind", 0, "adaptive's floor in `EPOCHS`, outside the sweep of the budget (default 10, or 2/budget if more)")
	cmd.Flags().IntVar(&options.Epochs, "epochs", 400, "length of a match; its second half is scored")
	cmd.Flags().IntVar(&options.Seeds, "seeds", 5, "matches for each strategy and attacker")
	cmd.Flags().Uint64Var(&options.Seed, "seed", 1, "the first seed")
	cmd.Flags().BoolVar(&options.Sweeps, "sweeps", true, "also sweep the budget and the taps, and draw both")
	cmd.Flags().StringVar(&out, "out", "figures", "`DIR` for the plots")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	cmd.MarkFlagsMutuallyExclusive("rates", "devices")
	return []*cobra.Command{cmd}
}

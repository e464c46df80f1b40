package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/eval/planner"
)

func planCommands() []*cobra.Command { return []*cobra.Command{planCommand()} }

// gameFlags describe a fleet and its game.
type gameFlags struct {
	rates  string
	budget game.Budget
	taps   int
}

func (f *gameFlags) add(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.rates, "rates", "", "`FILE` with one device a row: columns headed rate, value and cost, or RATE [VALUE [COST]]; - for standard input")
	cmd.Flags().TextVar(&f.budget, "budget", game.Budget{Share: 0.5}, "`R`, what the gateway can check: a share (0.5, 50%, 5/6) or samples a second (4000/s)")
	cmd.Flags().IntVar(&f.taps, "taps", 0, "`K`, the devices that the attacker can tamper with at once (default a tenth of the fleet)")
}

// load returns the fleet of --rates, or else the given one.
func (f *gameFlags) load(cmd *cobra.Command, devices []game.Device) (game.Config, []game.Device, error) {
	if f.budget.Auto {
		return game.Config{}, nil, errors.New("--budget auto needs a running gateway to measure; give a share or samples a second")
	}
	if cmd.Flags().Changed("taps") && f.taps < 1 {
		return game.Config{}, nil, fmt.Errorf("--taps is %d; it must be at least 1", f.taps)
	}
	if cmd.Flags().Changed("rates") {
		in := cmd.InOrStdin()
		if f.rates != "-" {
			file, err := os.Open(f.rates)
			if err != nil {
				return game.Config{}, nil, err
			}
			defer file.Close()
			in = file
		}
		var err error
		if devices, err = planner.ReadRates(in); err != nil {
			return game.Config{}, nil, fmt.Errorf("%s: %w", f.rates, err)
		}
	}
	return game.Config{Budget: f.budget.Of(devices), Taps: f.taps}, devices, nil
}

func planCommand() *cobra.Command {
	var (
		flags    gameFlags
		strategy game.Strategy
		maxBlind int
		asJSON   bool
	)
	cmd := &cobra.Command{
		Use:   "plan --rates FILE --budget R --taps K",
		Short: "Work out how often to check each device, and what an attacker can still take",
		Long: `Solve the inspection game for a fleet. The coverage is each device's chance of
being checked in an epoch, as sets that fit the budget really achieve it. The
attacker's utility is the share of the fleet's value that an attacker who knows
the coverage takes unseen.

For adaptive this is the first epoch's plan; later ones also meet deadlines and
follow beliefs. drl first trains against the paper's attacker.`,
		Example: `  printf '1000\n2000\n3000\n' | sigmark plan --rates - --budget 5/6 --taps 1
  sigmark plan --rates rates.txt --budget 0.5 --taps 100 --strategy adaptive --json`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config, devices, err := flags.load(cmd, nil)
			if err != nil {
				return err
			}
			if strategy != game.Adaptive {
				warnNoEffect(cmd, "unless --strategy is adaptive", "max-blind")
				maxBlind = 0
			}
			config.Strategy, config.MaxBlind = strategy, maxBlind
			solution, err := planner.Solve(cmd.Context(), config, devices)
			if err != nil {
				return err
			}
			for _, note := range solution.Notes {
				fmt.Fprintln(cmd.ErrOrStderr(), "note:", note)
			}
			if asJSON {
				return writeJSON(cmd.OutOrStdout(), solution)
			}
			return printSolution(cmd.OutOrStdout(), solution, devices)
		},
	}
	flags.add(cmd)
	cmd.Flags().TextVar(&strategy, "strategy", game.Equilibrium, "`S`: equal, proportional, equilibrium, fictitious, drl or adaptive")
	cmd.Flags().IntVar(&maxBlind, "max-blind", 0, "adaptive checks each device at least once in this many `EPOCHS` (default 10, or 2/R if that is more)")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print JSON")
	completeWith(cmd, "strategy", "equal", "proportional", "equilibrium", "fictitious", "drl", "adaptive")
	cobra.CheckErr(cmd.MarkFlagRequired("rates"))
	return cmd
}

func printSolution(out io.Writer, s *planner.Solution, devices []game.Device) error {
	w := bufio.NewWriter(out)
	fmt.Fprintf(w, "%7s %12s %12s %9s\n", "device", "value", "cost", "coverage")
	for i, d := range devices {
		fmt.Fprintf(w, "%7d %12.7g %12.7g %9.4f\n", i+1, d.Value, d.Cost, s.Coverage[i])
	}
	fmt.Fprintf(w, "\nstrategy          %v\n", s.Strategy)
	if s.MaxBlind > 0 {
		fmt.Fprintf(w, "max_blind         %d epochs\n", s.MaxBlind)
	}
	fmt.Fprintf(w, "budget            %.6g, of which the mean set spends %.6g\n", s.Budget, s.MeanCost)
	fmt.Fprintf(w, "taps              %d\n", s.Taps)
	fmt.Fprintf(w, "attacker utility  %.6f\noptimum           %.6f\n", s.AttackerUtility, s.Optimum)
	return w.Flush()
}

package main

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/internal/sim/targeting"
	"github.com/sigmark/sigmark/schemas"
)

func attackCommands() []*cobra.Command {
	cmd := attackStartCommand()
	cmd.AddCommand(attackKindsCommand(), attackListCommand(), attackStopCommand(), attackPlayCommand(), attackScoreCommand())
	return []*cobra.Command{cmd}
}

// drillCommand completes cmd with --dir and --json, and runs it against the fleet's drill.
func drillCommand(cmd *cobra.Command, run func(client drill.Client, args []string) error) *cobra.Command {
	dir := dirFlag(cmd)
	cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return operate(cmd, *dir, func(env *service.Env) error {
			return run(drill.Client{Bus: env.Bus, Fleet: env.Fleet.Current}, args)
		})
	}
	return cmd
}

func attackStartCommand() *cobra.Command {
	var (
		order   drill.Attack
		devices []string
		delay   time.Duration
	)
	cmd := &cobra.Command{
		Use:   "attack KIND",
		Short: "Start a simulated attack in a drill",
		Long: `Start a simulated attack on a pipeline that runs with --drill, and return.
"sigmark attack kinds" lists the kinds, and "sigmark attack score" shows what was caught.`,
		Example: `  sigmark attack replay --dir fleet --device dev-0001 --for 5s
  sigmark attack bias --dir fleet --device dev-0002,dev-0003 --size 0.01 --wait
  sigmark attack inject --dir fleet --attacker predictor --taps 2 --for 1m`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New(`name one kind of attack, such as inject, replay or bias: "sigmark attack kinds" lists them`)
			}
			_, err := attack.ParseKind(args[0])
			if err == nil && len(devices) == 0 && order.Attacker == "" {
				err = errors.New("name the target with --device, or let an --attacker choose")
			}
			return err
		},
	}
	for _, info := range attack.Catalogue() {
		cmd.ValidArgs = append(cmd.ValidArgs, cobra.CompletionWithDesc(string(info.Kind), info.Summary))
	}
	var attackers []string
	for _, kind := range targeting.Kinds() {
		attackers = append(attackers, string(kind))
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&devices, "device", nil, "the `ID` of the target; repeat it, or use commas, for several")
	flags.StringVar(&order.Attacker, "attacker", "", "choose the targets anew in each epoch, by a `RULE`: "+strings.Join(attackers, ", "))
	flags.IntVar(&order.Taps, "taps", 0, "how many devices the attacker takes at once (default: what the planner assumes)")
	flags.DurationVar(&order.For, "for", drill.DefaultDuration, "how long the attack lasts")
	flags.DurationVar(&order.After, "after", 0, "how long from now it begins")
	flags.Float64Var(&order.Size, "size", 0, "`RMS` of an edit, in the sensor's units (default: the signal's standard deviation)")
	flags.IntVar(&order.Every, "every", 0, "touch only one window in `N`")
	flags.DurationVar(&delay, "delay", 0, "how long the kind delay holds a window (default: just past the lateness bound)")
	flags.Uint32Var(&order.Seed, "seed", 0, "seed of the attack's random choices (default: a new one)")
	wait := waitFlag(cmd)
	cmd.MarkFlagsMutuallyExclusive("device", "attacker")
	completeWith(cmd, "attacker", attackers...)
	cmd.PreRun = func(cmd *cobra.Command, args []string) {
		if order.Attacker == "" {
			warnNoEffect(cmd, "without --attacker", "taps")
			order.Taps = 0
		}
		kind := attack.Kind(args[0])
		if kind != attack.Delay {
			warnNoEffect(cmd, "on "+args[0], "delay")
		}
		if !kind.Sized() {
			warnNoEffect(cmd, "on "+args[0], "size")
		}
	}
	return drillCommand(cmd, func(client drill.Client, args []string) error {
		order.Kind, order.DelayMS = args[0], delay.Milliseconds()
		return startAttacks(cmd, client, order.On(devices), *wait)
	})
}

func waitFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("wait", false, "wait for the outcome and print the scoreboard; exit 1 after a miss or a false incident")
}

func startAttacks(cmd *cobra.Command, client drill.Client, attacks []drill.Attack, wait bool) error {
	started, err := client.Start(cmd.Context(), attacks...)
	if err != nil {
		return err
	}
	if !wait {
		return printAttacks(cmd, started)
	}
	if err := drill.WriteAttacks(cmd.ErrOrStderr(), started); err != nil {
		return err
	}
	board, err := client.Wait(cmd.Context(), started)
	if err == nil {
		err = printScoreboard(cmd, board)
	}
	if err == nil && !board.Clean() {
		return errFinding
	}
	return err
}

func attackKindsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "kinds",
		Short:   "List the kinds of attack and of harmless change",
		Example: "  sigmark attack kinds",
		Args:    cobra.NoArgs,
	}
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *asJSON {
			return writeJSON(cmd.OutOrStdout(), map[string][]attack.Info{"kinds": attack.Catalogue()})
		}
		table := tabwriter.NewWriter(cmd.OutOrStdout(), 0, 0, 2, ' ', 0)
		for _, info := range attack.Catalogue() {
			if info.Harmless {
				info.Summary = "harmless: " + info.Summary
			}
			fmt.Fprintf(table, "%s\t%s\n", info.Kind, info.Summary)
		}
		return table.Flush()
	}
	return cmd
}

func attackListCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "list",
		Short:   "List the attacks of the drill",
		Example: "  sigmark attack list --dir fleet",
		Args:    cobra.NoArgs,
	}
	return drillCommand(cmd, func(client drill.Client, _ []string) error {
		attacks, err := client.List(cmd.Context())
		if err != nil {
			return err
		}
		return printAttacks(cmd, attacks)
	})
}

func attackStopCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "stop [ID...]",
		Short:   "Stop attacks, or with no id, all of them",
		Example: "  sigmark attack stop --dir fleet",
	}
	return drillCommand(cmd, func(client drill.Client, ids []string) error {
		stopped, err := client.Stop(cmd.Context(), ids...)
		if err != nil {
			return err
		}
		return printAttacks(cmd, stopped)
	})
}

func attackPlayCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "play FILE",
		Short:   "Play the attacks of a scenario file",
		Example: "  sigmark attack play docs/scenario.yaml --dir fleet --wait",
		Args:    cobra.ExactArgs(1),
	}
	wait := waitFlag(cmd)
	return drillCommand(cmd, func(client drill.Client, args []string) error {
		file, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		attacks, err := drill.ReadScenario(file, client.Fleet())
		if err != nil {
			return fmt.Errorf("%s: %w", args[0], err)
		}
		return startAttacks(cmd, client, attacks, *wait)
	})
}

func attackScoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "score",
		Short:   "Show which attacks were detected, how soon, and any false incident",
		Example: "  sigmark attack score --dir fleet --follow",
		Args:    cobra.NoArgs,
	}
	follow := cmd.Flags().Bool("follow", false, "print the scoreboard again whenever an outcome changes")
	last := cmd.Flags().Duration("last", 0, "score only this much of the past (default: from the first attack on)")
	return drillCommand(cmd, func(client drill.Client, _ []string) error {
		var since time.Time
		if *last < 0 {
			return fmt.Errorf("--last is %v, and must not be negative", *last)
		} else if *last > 0 {
			since = time.Now().Add(-*last)
		}
		return client.Watch(cmd.Context(), since, func(board drill.Scoreboard) (bool, error) {
			return !*follow, printScoreboard(cmd, board)
		})
	})
}

func wantsJSON(cmd *cobra.Command) bool {
	on, _ := cmd.Flags().GetBool("json")
	return on
}

func printAttacks(cmd *cobra.Command, attacks []schemas.DrillTruth) error {
	if wantsJSON(cmd) {
		return writeJSON(cmd.OutOrStdout(), map[string][]schemas.DrillTruth{"attacks": attacks})
	}
	return drill.WriteAttacks(cmd.OutOrStdout(), attacks)
}

func printScoreboard(cmd *cobra.Command, board drill.Scoreboard) error {
	if wantsJSON(cmd) {
		return writeJSON(cmd.OutOrStdout(), board)
	}
	return board.WriteText(cmd.OutOrStdout())
}

package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"runtime/pprof"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/cmd/internal/bench"
	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/watermark"
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure the kernels beside HMAC, and the pipeline beside bare JetStream",
		Long: `Measure the kernels beside HMAC-SHA256, and then the real services under a simulated
fleet, beside a bare JetStream publish and consume of the same bytes. The default is the
paper's fleet: 8 million samples a second. It needs 3 GiB in the temporary directory.`,
		Example: "  sigmark bench\n  sigmark bench --scheme lstm --budget auto\n  sigmark bench --devices 10000 --max-rate 1000 --window 1s",
		Args:    cobra.NoArgs,
	}
	opts, flags := bench.Options{Scheme: watermark.Lattice}, cmd.Flags()
	flags.DurationVar(&opts.Duration, "duration", time.Minute, "how long the fleet runs")
	flags.IntVar(&opts.Devices, "devices", 1000, "number of devices")
	flags.Float64Var(&opts.MinRate, "min-rate", 1000, "the slowest device's rate, in `HZ`")
	flags.Float64Var(&opts.MaxRate, "max-rate", 15000, "the fastest device's rate, in `HZ`")
	flags.DurationVar(&opts.Window, "window", 100*time.Millisecond, "how long a window lasts")
	flags.TextVar(&opts.Budget, "budget", game.Budget{Share: 1}, "the `SHARE` of the fleet to check, or auto")
	addSchemeFlag(cmd, &opts.Scheme, " (default lattice)")
	flags.BoolVar(&opts.Premarked, "premarked", false, "mark all windows beforehand, to measure the gateway without the embedder")
	untrained := flags.Bool("untrained", false, "lstm: run model version 0 in place of trained networks")
	profile := flags.String("profile", "", "write a CPU profile to this new `FILE`")
	asJSON := flags.Bool("json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		learns := scheme.Of(opts.Scheme).Learns
		if !learns {
			warnNoEffect(cmd, "with --scheme "+opts.Scheme.String(), "untrained")
		}
		if err := opts.Check(); err != nil {
			return err
		}
		if *profile != "" {
			file, err := os.OpenFile(*profile, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
			if err != nil {
				return err
			}
			defer file.Close()
			if err := pprof.StartCPUProfile(file); err != nil {
				return err
			}
			defer pprof.StopCPUProfile()
		}
		opts.Log, opts.Model = newLogger(cmd, slog.LevelWarn), learns && !*untrained
		fmt.Fprintf(cmd.ErrOrStderr(), "Running %d devices for %v.\n", opts.Devices, opts.Duration)
		result, err := bench.Run(cmd.Context(), opts)
		switch {
		case cmd.Context().Err() != nil:
			return errors.New("stopped before the measurement was complete")
		case err != nil:
			return err
		case *asJSON:
			return writeJSON(cmd.OutOrStdout(), result)
		default:
			return result.WriteText(cmd.OutOrStdout())
		}
	}
	return cmd
}

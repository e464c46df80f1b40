package main

import (
	"cmp"
	"fmt"
	"math"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/watermark"
)

// inputFlags are --input and the flags that say how to read it.
type inputFlags struct {
	path string
	opts *recording.Options
}

func addInputFlags(cmd *cobra.Command, usage string) *inputFlags {
	in := &inputFlags{opts: addReaderFlags(cmd)}
	cmd.Flags().StringVar(&in.path, "input", "", "`FILE`: "+usage)
	return in
}

// load returns the recording, or if there is none, the rate for the generator.
func (in *inputFlags) load(cmd *cobra.Command) (*recording.Recording, float64, error) {
	if rate := in.opts.Rate; !(rate >= 0) || math.IsInf(rate, 0) {
		return nil, 0, fmt.Errorf("--rate is %v, and must be a positive number", rate)
	}
	if in.path == "" {
		return nil, cmp.Or(in.opts.Rate, enrol.DefaultRate), nil
	}
	rec, err := loadRecording(cmd, in.path, in.opts)
	return rec, 0, err
}

func addSchemeFlag(cmd *cobra.Command, scheme *watermark.Scheme, note string) {
	cmd.Flags().Func("scheme", "the mark's `SCHEME`: lattice, lstm or static"+note, func(name string) error { return scheme.UnmarshalText([]byte(name)) })
	completeWith(cmd, "scheme", "lattice", "lstm", "static")
}

// fleetOptions describe a new simulated fleet.
type fleetOptions struct {
	devices, window, replicas int
	scheme                    watermark.Scheme
	budget                    game.Budget
	recording                 *recording.Recording
	rate                      float64
}

func defaultFleetOptions() fleetOptions {
	return fleetOptions{devices: 8, replicas: 1, scheme: watermark.Lattice, budget: game.Budget{Share: 1}, rate: enrol.DefaultRate}
}

func initCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write a fleet.yaml with its keys and credentials",
		Long: `Write a commented fleet.yaml, and the keys and credentials of every service.
Nothing is overwritten. The devices are simulated; for real ones start with
--devices 0 and use "sigmark enrol".`,
		Example: "  sigmark init --dir fleet\n  sigmark init --dir fleet --input vibration.csv --rate 1000 --devices 20 --budget 0.5",
		Args:    cobra.NoArgs,
	}
	opts, dir, flags := defaultFleetOptions(), dirFlag(cmd), cmd.Flags()
	input := addInputFlags(cmd, "a recording for the devices to play; it is copied into the directory (default: generated vibration)")
	addSchemeFlag(cmd, &opts.scheme, " (default lattice)")
	flags.IntVar(&opts.devices, "devices", opts.devices, "number of simulated devices")
	flags.IntVar(&opts.window, "window", 0, "samples in a window (default: about a tenth of a second)")
	flags.IntVar(&opts.replicas, "replicas", opts.replicas, "copies of each stream: 3 on a cluster")
	flags.TextVar(&opts.budget, "budget", opts.budget, "the `SHARE` of the fleet to check, or samples a second like 40000/s, or auto")
	ifMissing := flags.Bool("if-missing", false, `if fleet.yaml exists, keep it and do what "sigmark issue" does`)
	production := addProductionFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if *ifMissing && dir.Initialised() {
			if err := dir.Issue(); err != nil || !*production {
				return err
			}
			return retireSimulated(cmd, *dir)
		}
		if *production {
			opts.devices = 0
		}
		if opts.recording, opts.rate, err = input.load(cmd); err != nil {
			return err
		}
		if err := initialise(cmd, *dir, opts); err != nil {
			return err
		}
		f, err := fleet.Load(dir.FleetFile())
		if err == nil {
			warn(cmd, f)
			fmt.Fprintf(cmd.OutOrStdout(), "Start it with: sigmark up --dir %s\n", *dir)
		}
		return err
	}
	return cmd
}

func initialise(cmd *cobra.Command, dir fleetdir.Dir, opts fleetOptions) error {
	if err := enrol.CheckCount(opts.devices, 0); err != nil {
		return err
	}
	rec, files := enrol.Source(opts.recording, opts.rate)
	like, err := enrol.Calibrated(rec, opts.scheme, opts.window)
	if err != nil {
		return err
	}
	f := fleet.Default()
	f.Planner.Budget, f.Storage.Replicas = opts.budget, opts.replicas
	f.Readers = []fleet.Reader{{Name: "reader", Archive: true}}
	for n := range opts.devices {
		f.Devices = append(f.Devices, enrol.Simulated(n+1, like, opts.recording != nil))
	}
	if err := dir.Init(f, files); err != nil {
		return err
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s with %d devices. Back up %s: it holds the keys.\n", dir.FleetFile(), opts.devices, dir.Path("secrets"))
	return nil
}

func addProductionFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("production", strings.EqualFold(os.Getenv("SIGMARK_DRILL"), "production"),
		"no drill, and no simulated device: revoke those that there are (or set SIGMARK_DRILL=production)")
}

func retireSimulated(cmd *cobra.Command, dir fleetdir.Dir) error {
	revoked, err := dir.RetireSimulated(time.Now())
	if err == nil && len(revoked) > 0 {
		fmt.Fprintf(cmd.OutOrStdout(), "Revoked %d simulated devices.\n", len(revoked))
	}
	return err
}

func warn(cmd *cobra.Command, f *fleet.Fleet) {
	for _, warning := range f.Warnings() {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
}

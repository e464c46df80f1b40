package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/cmd/internal/demo"
	"github.com/sigmark/sigmark/cmd/internal/stack"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

func stackCommands() []*cobra.Command {
	return []*cobra.Command{
		demoCommand(), initCommand(), upCommand(), statusCommand(), alarmsCommand(),
		enrolCommand(), revokeCommand(), rotateCommand(), issueCommand(),
	}
}

func demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run the whole pipeline with a drill, and print the score",
		Long: `Run the whole pipeline on an embedded broker: mark, attack, verify, plan and alarm.
The gateway checks half of the fleet in each epoch. Nothing is left on disk.`,
		Example: "  sigmark demo\n  sigmark demo --input vibration.csv --rate 1000",
		Args:    cobra.NoArgs,
	}
	var opts demo.Options
	input := addInputFlags(cmd, "a recording for the devices to play (default: generated vibration)")
	addSchemeFlag(cmd, &opts.Scheme, " (default: lattice and lstm side by side)")
	cmd.Flags().IntVar(&opts.Devices, "devices", 8, "number of simulated devices")
	cmd.Flags().DurationVar(&opts.Duration, "duration", 15*time.Second, "how long to run")
	asJSON := cmd.Flags().Bool("json", false, "print the score as JSON, and the events to stderr")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		if err := enrol.CheckCount(opts.Devices, 1); err != nil {
			return err
		}
		if least := 2 * time.Second; opts.Duration < least || opts.Duration > time.Hour {
			return fmt.Errorf("--duration is %v, and must be %v to %v", opts.Duration, least, time.Hour)
		}
		if opts.Recording, opts.Rate, err = input.load(cmd); err != nil {
			return err
		}
		if opts.Events, opts.Log = cmd.OutOrStdout(), newLogger(cmd, slog.LevelWarn); *asJSON {
			opts.Events = cmd.ErrOrStderr()
		}
		result, err := demo.Run(cmd.Context(), opts)
		switch {
		case err != nil:
			return unlessStopped(cmd.Context(), err)
		case *asJSON:
			return writeJSON(cmd.OutOrStdout(), result)
		default:
			return result.WriteText(cmd.OutOrStdout())
		}
	}
	return cmd
}

func upCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "up",
		Short: "Run the broker and all services in one process",
		Long: `Run the broker and all services in one process, until Ctrl-C. A directory with no
fleet.yaml is initialised first. Other commands find the pipeline through --dir.`,
		Example: "  sigmark up --dir fleet --drill\n  sigmark up --dir fleet --production",
		Args:    cobra.NoArgs,
	}
	dir, brokerOptions, drill := dirFlag(cmd), addBrokerFlags(cmd), addDrillFlag(cmd)
	monitorAddress, listenConsole := addMonitorFlag(cmd), addConsoleFlag(cmd, "console")
	production := addProductionFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *production && *drill {
			return errors.New("a drill is not production: leave out --drill and SIGMARK_DRILL, or --production")
		}
		if err := prepare(cmd, *dir, *production); err != nil {
			return err
		}
		process, err := openProcess(*dir, newLogger(cmd, slog.LevelInfo))
		if err != nil {
			return err
		}
		registry := service.NewRegistry()
		process.Metrics, process.Drill, process.Stdin = registry, *drill, cmd.InOrStdin()
		warn(cmd, process.Fleet.Current())
		monitor, err := listen("--monitor", *monitorAddress)
		if err != nil {
			return err
		}
		defer monitor.Close()
		page, err := listenConsole()
		if err != nil {
			return err
		}
		defer page.Close()
		process.Console = page
		if err := dir.Issue(); err != nil {
			return err
		}
		s, err := stack.Start(cmd.Context(), process, brokerOptions())
		if err != nil {
			return unlessStopped(cmd.Context(), err)
		}
		defer s.Stop()
		withdraw, err := dir.Announce(fleetdir.Running{Address: s.Process.Address, Console: page.URL})
		if err != nil {
			return err
		}
		defer withdraw()

		out := cmd.OutOrStdout()
		fmt.Fprintf(out, "Sigmark is up, with %d devices. Stop it with Ctrl-C.\n", len(process.Fleet.Current().Active()))
		fmt.Fprintf(out, "  console  %s\n", consoleLine(out, *dir, page.URL))
		fmt.Fprintf(out, "  broker   %s\n", s.Process.Address.URL)
		if port := s.Broker.MQTTPort(); port != 0 {
			fmt.Fprintf(out, "  MQTT     port %d\n", port)
		}
		fmt.Fprintf(out, "  metrics  http://%s/metrics\n", monitor.Addr())
		fmt.Fprintf(out, "  alarms   sigmark alarms --dir %s --follow\n", *dir)
		if *drill {
			fmt.Fprintf(out, "  attack   sigmark attack replay --dir %s --device dev-0001 --for 5s\n", *dir)
		}
		describeProcess(registry, s.Envs...)
		ctx, cancel := s.Watch(cmd.Context())
		defer cancel()
		err = service.Serve(ctx, monitor, service.Monitor(registry, s.Envs...))
		return cmp.Or(s.Err(), err)
	}
	return cmd
}

// prepare makes a fleet if there is none. One for production has no simulated devices.
func prepare(cmd *cobra.Command, dir fleetdir.Dir, production bool) error {
	opts := defaultFleetOptions()
	if production {
		opts.devices = 0
	}
	switch {
	case !dir.Initialised():
		return initialise(cmd, dir, opts)
	case !production:
		return nil
	}
	unlock, err := dir.Lock(bus.Broker) // a drill that still runs is left as it is
	if err != nil {
		return err
	}
	defer unlock()
	return retireSimulated(cmd, dir)
}

// unlessStopped drops an error that only says that the user pressed Ctrl-C.
func unlessStopped(ctx context.Context, err error) error {
	select {
	case <-ctx.Done():
		return nil
	default:
		return err
	}
}

package main

import (
	"cmp"
	"fmt"
	"log/slog"
	"os"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// dirFlag adds --dir, the fleet's directory.
func dirFlag(cmd *cobra.Command) *fleetdir.Dir {
	dir := new(fleetdir.Dir)
	cmd.Flags().StringVar((*string)(dir), "dir", cmp.Or(os.Getenv("SIGMARK_DIR"), "."), "the fleet's directory (or set SIGMARK_DIR)")
	_ = cmd.MarkFlagDirname("dir")
	return dir
}

// newLogger logs to stderr, from the level in SIGMARK_LOG or else from least.
func newLogger(cmd *cobra.Command, least slog.Level) *slog.Logger {
	if name := os.Getenv("SIGMARK_LOG"); name != "" && least.UnmarshalText([]byte(name)) != nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "sigmark: SIGMARK_LOG is %q, not debug, info, warn or error\n", name)
	}
	return slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), &slog.HandlerOptions{Level: least}))
}

// openProcess loads the fleet in dir. The caller sets the broker's address.
func openProcess(dir fleetdir.Dir, log *slog.Logger) (service.Process, error) {
	if !dir.Initialised() {
		return service.Process{}, fmt.Errorf(`%s does not exist: name the fleet's directory with --dir, or make one with "sigmark init"`, dir.FleetFile())
	}
	watcher, err := fleet.Watch(dir.FleetFile(), log)
	return service.Process{Dir: dir, Fleet: watcher, Log: log, Metrics: prometheus.NewRegistry(), Getenv: os.Getenv}, err
}

// joinProcess is openProcess for a process that finds a running broker.
func joinProcess(dir fleetdir.Dir, log *slog.Logger) (service.Process, error) {
	process, err := openProcess(dir, log)
	if err != nil {
		return process, err
	}
	running, err := dir.Find(os.Getenv)
	process.Address = running.Address
	return process, err
}

// operate runs do with the operator's connection to the fleet running in dir.
func operate(cmd *cobra.Command, dir fleetdir.Dir, do func(*service.Env) error) error {
	process, err := joinProcess(dir, newLogger(cmd, slog.LevelWarn))
	if err != nil {
		return err
	}
	env := process.Env(bus.Operator)
	defer env.Bus.Close()
	if _, err := env.Bus.JetStream(bus.Gateway); err != nil {
		return err
	}
	return do(env)
}

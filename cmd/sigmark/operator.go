package main

import (
	"fmt"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/distribute"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// changeFleet runs change on the fleet in dir. If a broker is known, the change is published to the other hosts.
func changeFleet(cmd *cobra.Command, dir fleetdir.Dir, change func(fleetdir.Operator) error) error {
	running, unknown := dir.Find(os.Getenv)
	if unknown != nil {
		return change(fleetdir.Operator{Dir: dir}) // the broker publishes it when it starts
	}
	client := bus.NewClient(bus.Options{
		Address: running.Address, Role: bus.Operator, Credentials: dir.Secrets(bus.Operator), Getenv: os.Getenv,
		Fleet: func() *fleet.Fleet { return new(fleet.Default()) }, // the configuration's stream does not depend on it
		Log:   newLogger(cmd, slog.LevelError),
	})
	defer client.Close()
	takeOver, _ := cmd.Flags().GetBool("take-over") // only issue has it
	publisher := &distribute.Publisher{Context: cmd.Context(), Dir: dir, Bus: client, TakeOver: takeOver}
	err := change(fleetdir.Operator{Dir: dir, Publisher: publisher})
	if err == nil && publisher.Err != nil {
		fmt.Fprintf(cmd.ErrOrStderr(), "warning: services on other hosts do not have this change until \"sigmark issue\" publishes it: %v\n", publisher.Err)
	}
	return err
}

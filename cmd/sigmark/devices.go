package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
)

// deviceCommand returns a command that changes one enrolled device.
func deviceCommand(use, short, long string, change func(cmd *cobra.Command, op fleetdir.Operator, id string) error) *cobra.Command {
	cmd := &cobra.Command{Use: use + " ID", Short: short, Long: long, Example: "  sigmark " + use + " pump-7 --dir fleet", Args: cobra.ExactArgs(1)}
	dir := dirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return changeFleet(cmd, *dir, func(op fleetdir.Operator) error { return change(cmd, op, args[0]) })
	}
	cmd.ValidArgsFunction = func(*cobra.Command, []string, string) (ids []string, _ cobra.ShellCompDirective) {
		if f, err := fleet.Load(dir.FleetFile()); err == nil {
			for _, d := range f.Active() {
				ids = append(ids, d.ID)
			}
		}
		return ids, cobra.ShellCompDirectiveNoFileComp
	}
	return cmd
}

func revokeCommand() *cobra.Command {
	return deviceCommand("revoke", "Withdraw a device's key and credentials",
		fmt.Sprintf(`Withdraw a device's key and credentials. None of its windows is authentic from now
on, and after %v they raise "unknown-device". Its entry stays in fleet.yaml, so
that enrolling the id again gives it a new key.`, fleet.Grace),
		func(cmd *cobra.Command, op fleetdir.Operator, id string) error {
			err := op.Revoke(id, time.Now())
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "Revoked %s.\n", id)
			}
			return err
		})
}

func rotateCommand() *cobra.Command {
	var grace time.Duration
	cmd := deviceCommand("rotate", "Give a device a new key",
		`Give a device its next key. The embedder switches at once. A device that marks
for itself needs the new device.key before the grace ends.`,
		func(cmd *cobra.Command, op fleetdir.Operator, id string) error {
			version, err := op.Rotate(id, time.Now(), grace)
			if err == nil {
				fmt.Fprintf(cmd.OutOrStdout(), "%s has key version %d. The old key is accepted for %v.\n", id, version, grace)
			}
			return err
		})
	cmd.Flags().DurationVar(&grace, "grace", fleet.Grace, "how long the old key stays valid; 0 for a stolen key, at the price of an alarm")
	return cmd
}

func issueCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "issue",
		Short: "Issue the keys and credentials that an edited fleet.yaml calls for",
		Long: `Check fleet.yaml, make the keys and credentials that it calls for, and withdraw
those of devices and readers that are gone. Then publish it to the services on
other hosts. "sigmark up" does this by itself. To replace a credential, first
delete its file, or its row in secrets/devices.csv.`,
		Example: "  sigmark issue --dir fleet",
		Args:    cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	cmd.Flags().Bool("take-over", false, "publish this directory's configuration even if the broker has a later revision")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return changeFleet(cmd, *dir, fleetdir.Operator.Issue) }
	return cmd
}

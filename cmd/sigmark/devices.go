package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func enrolCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "enrol ID",
		Aliases: []string{"enroll"},
		Short:   "Add a device, and issue its key",
		Long: `Add a device to fleet.yaml and issue its key and credentials. A running pipeline
picks it up. Give a recording of the sensor with --input, or the parameters yourself.`,
		Example: "  sigmark enrol pump-7 --dir fleet --input pump.csv\n  sigmark enrol pump-8 --dir fleet --rate 1000 --sensitivity 0.01",
		Args:    cobra.ExactArgs(1),
	}
	dir, flags := dirFlag(cmd), cmd.Flags()
	input := addInputFlags(cmd, "a recording of the sensor, to choose the parameters from")
	given, channel := fleet.Device{Scheme: watermark.Lattice}, fleet.Channel{}
	addSchemeFlag(cmd, &given.Scheme, " (default lattice)")
	flags.StringVar((*string)(&given.Source), "source", string(fleet.Raw), "where its samples come from: raw (NATS or MQTT), pipe, self or generator")
	completeWith(cmd, "source", "raw", "pipe", "self", "generator")
	flags.IntVar(&given.Window, "window", 0, "samples in a window (default: about a tenth of a second)")
	flags.StringVar(&given.Class, "class", "", "lstm: the class whose models it shares (default: its id)")
	flags.Float64Var(&channel.Sensitivity, "sensitivity", 0, "lattice: the smallest change to catch, as RMS in the sensor's units")
	flags.Float64Var(&channel.Beta, "beta", 0, "static and lstm: the mark's least amplitude, in the sensor's units")
	flags.Func("samples", "the `TYPE` of a sample in frames: float32, float64, int16 or int32", func(name string) error {
		return channel.Encoding.UnmarshalText([]byte(name))
	})
	channels := flags.Int("channels", 1, "number of channels, without --input")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if err := schemas.CheckDeviceID(args[0]); err != nil {
			return err
		}
		rec, rate, err := input.load(cmd)
		if err != nil {
			return err
		}
		if rec == nil {
			size := map[bool]float64{true: channel.Sensitivity, false: channel.Beta}[given.Scheme == watermark.Lattice]
			if given.Source != fleet.Generator && (size == 0 || input.opts.Rate == 0) {
				return errors.New("give a recording of the sensor with --input, or --rate with --sensitivity (lattice) or --beta (static, lstm)")
			}
			if *channels < 1 || *channels > fleet.MaxChannels {
				return fmt.Errorf("--channels is %d, and must be 1 to %d", *channels, fleet.MaxChannels)
			}
			rec = enrol.Generated(rate, *channels)
		}
		device, err := enrol.Calibrated(rec, given.Scheme, given.Window)
		if err != nil {
			return err
		}
		device.ID, device.Source, device.Class = args[0], given.Source, given.Class
		for c := range device.Channels {
			ch := &device.Channels[c]
			ch.Sensitivity, ch.Beta, ch.Encoding = cmp.Or(channel.Sensitivity, ch.Sensitivity), cmp.Or(channel.Beta, ch.Beta), cmp.Or(channel.Encoding, ch.Encoding)
		}
		if err := dir.Enrol(device); err != nil {
			return err
		}
		return printEnrolment(cmd, *dir, device.ID)
	}
	return cmd
}

func printEnrolment(cmd *cobra.Command, dir fleetdir.Dir, id string) error {
	f, err := fleet.Load(dir.FleetFile())
	if err != nil {
		return err
	}
	d, out := f.Device(id), cmd.OutOrStdout()
	if d.Forgeable() {
		warn(cmd, f)
	}
	fmt.Fprintf(out, "Enrolled %s: %s, %g Hz, windows of %d, key version %d.\n", id, d.Scheme, d.Rate, d.Window, d.KeyVersion)
	switch d.Source {
	case fleet.Raw:
		fmt.Fprintf(out, "It publishes on %s (MQTT: raw/%s) as user %[2]s, with the password in %s.\n",
			schemas.RawSubject(id), id, filepath.Join(dir.DeviceSecrets(id), "password"))
	case fleet.Self:
		fmt.Fprintf(out, "It marks with %s, and publishes on %s with the nkey %s.\n",
			filepath.Join(dir.DeviceSecrets(id), "device.key"), schemas.EmbedSubject(f.Partition(id)), filepath.Join(dir.Secrets(bus.Publisher), "field.nk"))
	}
	return nil
}

// deviceCommand returns a command that changes one enrolled device.
func deviceCommand(use, short, long string, change func(cmd *cobra.Command, dir fleetdir.Dir, id string) error) *cobra.Command {
	cmd := &cobra.Command{Use: use + " ID", Short: short, Long: long, Example: "  sigmark " + use + " pump-7 --dir fleet", Args: cobra.ExactArgs(1)}
	dir := dirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error { return change(cmd, *dir, args[0]) }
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
		func(cmd *cobra.Command, dir fleetdir.Dir, id string) error {
			err := dir.Revoke(id, time.Now())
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
		func(cmd *cobra.Command, dir fleetdir.Dir, id string) error {
			version, err := dir.Rotate(id, time.Now(), grace)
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
those of devices and readers that are gone. "sigmark up" does this by itself. To
replace a credential, delete its file first.`,
		Example: "  sigmark issue --dir fleet",
		Args:    cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	cmd.RunE = func(*cobra.Command, []string) error { return dir.Issue() }
	return cmd
}

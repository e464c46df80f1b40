package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/cheader"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
)

// configCommands reach a fleet's files where there is no shell, as in a container.
func configCommands() []*cobra.Command { return []*cobra.Command{configCommand(), credentialCommand()} }

func configCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Print fleet.yaml, or check and replace it",
		Long: `Print fleet.yaml. With --apply, check an edited copy, put it in place and issue
the keys that it calls for. Running services pick it up. With --put, store a
certificate or a secret of your own beside it.`,
		Example: "  sigmark config --dir fleet > edited.yaml\n  sigmark config --dir fleet --apply edited.yaml",
		Args:    cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	source := cmd.Flags().String("apply", "", "the `FILE` to put in place; - is standard input")
	put := cmd.Flags().String("put", "", "store standard input in the directory as `NAME`, such as ca.crt or secrets/notifier/pager")
	cmd.MarkFlagsMutuallyExclusive("apply", "put")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed("put") {
			data, err := readConfigInput(cmd, "-")
			if err != nil {
				return err
			}
			if len(data) == 0 {
				return errors.New("standard input is empty (with Compose, pass -T)")
			}
			return dir.Put(*put, data)
		}
		if !cmd.Flags().Changed("apply") {
			return printFile(cmd, dir.FleetFile())
		}
		text, err := readConfigInput(cmd, *source)
		if err != nil {
			return err
		}
		if _, err := fleet.Parse(text); err != nil && *source != "-" {
			return fmt.Errorf("%s: %w", *source, err)
		}
		var f *fleet.Fleet
		if err := changeFleet(cmd, *dir, func(op fleetdir.Operator) (err error) { f, err = op.Replace(text); return err }); err != nil {
			return err
		}
		warn(cmd, f)
		fmt.Fprintf(cmd.OutOrStdout(), "Applied, with %d devices.\n", len(f.Active()))
		return nil
	}
	return cmd
}

func readConfigInput(cmd *cobra.Command, source string) ([]byte, error) {
	in := cmd.InOrStdin()
	if source != "-" {
		file, err := os.Open(source)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		in = file
	}
	text, err := io.ReadAll(io.LimitReader(in, fleet.MaxFileBytes+1))
	if len(text) > fleet.MaxFileBytes {
		return nil, fmt.Errorf("the input has more than %d bytes", fleet.MaxFileBytes)
	}
	return text, err
}

func credentialCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "credential {reader NAME | device ID | devices | field}",
		Short: "Print the secret of a reader, of a device or of the field",
		Long: `Print a secret for a client outside Sigmark:
  reader NAME  the nkey seed of a read-only consumer
  device ID    the password of a raw sensor, or the key of a device that marks for itself
  devices      those of all devices of a kind, as CSV
  field        the nkey seed with which devices publish the frames that they mark`,
		Example:   "  sigmark credential reader reader --dir fleet > reader.nk\n  sigmark credential device pump-7 --dir fleet --format c > sigmark_device.h",
		Args:      cobra.RangeArgs(1, 2),
		ValidArgs: []string{"reader", "device", "devices", "field"},
	}
	dir := dirFlag(cmd)
	format := cmd.Flags().String("format", "text", "`FORMAT`: text, or c for a header with the keys and settings of a device's firmware")
	completeWith(cmd, "format", "text", "c")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		switch {
		case *format == "c" && len(args) == 2 && args[0] == "device":
			return cheader.Print(cmd.OutOrStdout(), *dir, args[1])
		case *format != "text":
			return fmt.Errorf(`--format is %q: use text, or for "device ID", c`, *format)
		}
		secret, err := credential(*dir, args[0], args[1:])
		if err == nil {
			_, err = cmd.OutOrStdout().Write(secret)
		}
		return err
	}
	return cmd
}

func credential(dir fleetdir.Dir, kind string, names []string) ([]byte, error) {
	f, err := fleet.Load(dir.FleetFile())
	switch {
	case err != nil:
		return nil, err
	case kind == "field" && len(names) == 0:
		return os.ReadFile(dir.FieldCredential())
	case kind == "devices" && len(names) == 0:
		return os.ReadFile(dir.DeviceTable())
	case kind == "reader" && len(names) == 1:
		path, err := dir.ReaderCredential(f, names[0])
		if err != nil {
			return nil, err
		}
		return os.ReadFile(path)
	case kind == "device" && len(names) == 1:
		return dir.DeviceCredential(f, names[0])
	default:
		return nil, errors.New(`say whose secret to print: "reader NAME", "device ID", "devices" or "field"`)
	}
}

func printFile(cmd *cobra.Command, path string) error {
	text, err := os.ReadFile(path)
	if err == nil {
		_, err = cmd.OutOrStdout().Write(text)
	}
	return err
}

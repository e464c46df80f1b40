package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// maxConfigBytes is the most that a fleet.yaml may hold.
const maxConfigBytes = 64 << 20

// configCommands reach a fleet's files where there is no shell, as in a container.
func configCommands() []*cobra.Command { return []*cobra.Command{configCommand(), credentialCommand()} }

func configCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "config",
		Short: "Print fleet.yaml, or check and replace it",
		Long: `Print fleet.yaml. With --apply, check an edited copy, put it in place and issue
the keys that it calls for. Running services pick it up.`,
		Example: "  sigmark config --dir fleet > edited.yaml\n  sigmark config --dir fleet --apply edited.yaml",
		Args:    cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	source := cmd.Flags().String("apply", "", "the `FILE` to put in place; - is standard input")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if !cmd.Flags().Changed("apply") {
			return printFile(cmd, dir.FleetFile())
		}
		in := cmd.InOrStdin()
		if *source != "-" {
			file, err := os.Open(*source)
			if err != nil {
				return err
			}
			defer file.Close()
			in = file
		}
		text, err := io.ReadAll(io.LimitReader(in, maxConfigBytes+1))
		if err != nil {
			return err
		}
		if len(text) > maxConfigBytes {
			return fmt.Errorf("the configuration has more than %d bytes", maxConfigBytes)
		}
		f, err := dir.Replace(text)
		if err != nil {
			return err
		}
		warn(cmd, f)
		fmt.Fprintf(cmd.OutOrStdout(), "Applied, with %d devices.\n", len(f.Active()))
		return nil
	}
	return cmd
}

func credentialCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "credential {reader NAME | device ID | field}",
		Short: "Print the secret of a reader, of a device or of the field",
		Long: `Print a secret for a client outside Sigmark:
  reader NAME  the nkey seed of a read-only consumer
  device ID    the password of a raw sensor, or the key of a device that marks for itself
  field        the nkey seed with which such devices publish their frames`,
		Example:   "  sigmark credential reader reader --dir fleet > reader.nk\n  sigmark credential device pump-7 --dir fleet",
		Args:      cobra.RangeArgs(1, 2),
		ValidArgs: []string{"reader", "device", "field"},
	}
	dir := dirFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		path, err := credentialFile(*dir, args[0], args[1:])
		if err != nil {
			return err
		}
		return printFile(cmd, path)
	}
	return cmd
}

func credentialFile(dir fleetdir.Dir, kind string, names []string) (string, error) {
	f, err := fleet.Load(dir.FleetFile())
	switch {
	case err != nil:
		return "", err
	case kind == "field" && len(names) == 0:
		return filepath.Join(dir.Secrets(bus.Publisher), "field.nk"), nil
	case kind == "reader" && len(names) == 1:
		if !slices.ContainsFunc(f.Readers, func(r fleet.Reader) bool { return r.Name == names[0] }) {
			return "", fmt.Errorf("%q is not among the readers in %s", names[0], dir.FleetFile())
		}
		return dir.ReaderKey(names[0]), nil
	case kind == "device" && len(names) == 1:
		d := f.Device(names[0])
		if d == nil || !d.Active() {
			return "", fmt.Errorf("%q is not enrolled in %s", names[0], dir.FleetFile())
		}
		file := map[fleet.Source]string{fleet.Raw: "password", fleet.Self: "device.key"}[d.Source]
		if file == "" {
			return "", fmt.Errorf("%s has source %s, and so no secret outside the embedder", d.ID, d.Source)
		}
		return filepath.Join(dir.DeviceSecrets(d.ID), file), nil
	default:
		return "", errors.New(`say whose secret to print: "reader NAME", "device ID" or "field"`)
	}
}

func printFile(cmd *cobra.Command, path string) error {
	text, err := os.ReadFile(path)
	if err == nil {
		_, err = cmd.OutOrStdout().Write(text)
	}
	return err
}

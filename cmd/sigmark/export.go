package main

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/gateway/archive"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/internal/platform/service"
)

func exportCommand() *cobra.Command {
	var export archive.Export
	var out string
	var force, asJSON bool
	cmd := &cobra.Command{
		Use:   "export --device ID -o FILE",
		Short: "Write a device's authentic samples from the archive to an Arrow or CSV file",
		Long: `Write a device's authentic samples from the archive to an Arrow IPC file or to CSV:
a time column, then a column for each channel. Windows that were not checked, or
failed, are absent. Marks of the lstm and static schemes have been removed.`,
		Example: `  sigmark export --dir plant --device dev-0001 -o pump.arrow
  sigmark export --dir plant --device dev-0001 --from 10m --to 5m -o pump.csv`,
		Args: cobra.NoArgs,
	}
	dir, flags := dirFlag(cmd), cmd.Flags()
	flags.StringVar(&export.Device, "device", "", "the device's `ID`")
	flags.StringVarP(&out, "out", "o", "-", "the `FILE` to write, or - for standard output")
	flags.StringVar((*string)(&export.Format), "format", "", "`FORMAT`: arrow or csv (default: by the file's extension; csv on standard output)")
	flags.Func("from", "the first `TIME`: as in 2026-01-31T12:00:00Z, or how long ago, as in 10m or 7d", momentInto(&export.From))
	flags.Func("to", "the `TIME` before which to stop", momentInto(&export.To))
	flags.BoolVar(&force, "force", false, "replace the file if it exists")
	flags.BoolVar(&asJSON, "json", false, "print the summary as JSON")
	completeWith(cmd, "format", string(archive.Arrow), string(archive.CSV))
	cobra.CheckErr(cmd.MarkFlagRequired("device"))

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		byExtension := map[string]archive.Format{".arrow": archive.Arrow, ".feather": archive.Arrow, ".ipc": archive.Arrow, ".csv": archive.CSV}
		if out == "-" {
			if asJSON {
				return errors.New("--json needs -o, because the samples would share standard output with it")
			}
			export.Format = cmp.Or(export.Format, archive.CSV)
			return operate(cmd, *dir, func(env *service.Env) error {
				_, err := export.Write(cmd.Context(), env, cmd.OutOrStdout())
				return err
			})
		}
		if export.Format = cmp.Or(export.Format, byExtension[strings.ToLower(filepath.Ext(out))]); export.Format == "" {
			return fmt.Errorf("cannot tell the format of %s: name it .arrow or .csv, or give --format", out)
		}
		file, err := createOutput(out, force)
		if err != nil {
			return err
		}
		defer file.Discard()
		return operate(cmd, *dir, func(env *service.Env) error {
			s, err := export.Write(cmd.Context(), env, file)
			if err != nil {
				return err
			}
			if err := atomicfile.Commit(file); err != nil {
				return err
			}
			if asJSON {
				return writeJSON(cmd.OutOrStdout(), s)
			}
			fmt.Fprintf(cmd.OutOrStdout(), "%s: %d rows from %s to %s, with %d gaps\n", out, s.Rows, s.First.Format(time.RFC3339Nano), s.Last.Format(time.RFC3339Nano), s.Gaps)
			return nil
		})
	}
	return cmd
}

func momentInto(t *time.Time) func(string) error {
	return func(text string) (err error) {
		*t, err = status.ParseTime(text, time.Now())
		return err
	}
}

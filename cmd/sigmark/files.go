package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/watermark"
)

// manifestSuffix turns a marked file's name into that of its parameters.
const manifestSuffix = ".mark.json"

func fileCommands() []*cobra.Command {
	return []*cobra.Command{keygenCommand(), inspectCommand(), calibrateCommand(), markCommand(), checkCommand()}
}

func keygenCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "keygen -o KEY",
		Short: "Write a new secret key for mark and check",
		Long: `Write a new secret key, readable by you alone.

Whoever holds the key can check and also forge. Without it, marked files cannot
be checked, so keep a copy; an existing file is never replaced.`,
		Example: "  sigmark keygen -o plant.key",
		Args:    cobra.NoArgs,
	}
	out := cmd.Flags().StringP("output", "o", "", "the key `FILE` to write, or - for standard output")
	cobra.CheckErr(cmd.MarkFlagRequired("output"))
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		key := watermark.GenerateMasterKey()
		if *out == "-" {
			_, err := cmd.OutOrStdout().Write(key.Encode())
			return err
		}
		if err := atomicfile.Write(*out, key.Encode(), 0o600, false); errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%w; files marked under a key cannot be checked without it, so choose another name or remove it yourself", err)
		} else if err != nil {
			return err
		}
		_, err := fmt.Fprintf(cmd.OutOrStdout(), "Wrote %s, key id %s\n", *out, filemark.KeyID(filemark.FileKey(key)))
		return err
	}
	return cmd
}

func oneFile(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("%s takes one file, or - for standard input, and got %d (see '%s --help')", cmd.Name(), len(args), cmd.CommandPath())
	}
	return nil
}

// createOutput starts a file that appears when it is committed. Even with force
// it does not replace one of the files in keep.
func createOutput(path string, force bool, keep ...string) (*atomicfile.File, error) {
	if target, err := os.Stat(path); err == nil {
		for _, other := range keep {
			if info, err := os.Stat(other); err == nil && os.SameFile(target, info) {
				return nil, fmt.Errorf("%s is one of this command's inputs, and is not replaced", path)
			}
		}
	}
	f, err := atomicfile.Create(path, 0o666, force)
	if errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("%w; --force replaces it", err)
	}
	return f, err
}

// createPlot starts the picture that --plot names, and returns its format. Without the flag it returns neither.
func createPlot(path string, force bool, keep ...string) (*atomicfile.File, string, error) {
	if path == "" {
		return nil, "", nil
	}
	format := strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
	if format != "png" && format != "svg" {
		return nil, "", fmt.Errorf("--plot takes a name that ends in .png or .svg, not %q", path)
	}
	f, err := createOutput(path, force, keep...)
	return f, format, err
}

func commitPlot(f *atomicfile.File, picture []byte) error {
	if picture == nil {
		return nil
	}
	if _, err := f.Write(picture); err != nil {
		return err
	}
	return atomicfile.Commit(f)
}

// printColumns lists columns below a heading, each with its reason.
func printColumns(w io.Writer, heading string, columns []filemark.Uncovered) {
	if len(columns) > 0 {
		fmt.Fprintln(w, heading)
	}
	for _, c := range columns {
		title := c.Name
		if c.Column > 0 {
			title = recording.Title(c.Column, c.Name)
		}
		fmt.Fprintf(w, "  %s: %s\n", title, c.Reason)
	}
}

func printWarnings(cmd *cobra.Command, warnings []string) {
	for _, text := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", text)
	}
}

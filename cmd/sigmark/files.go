package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

func fileCommands() []*cobra.Command { return []*cobra.Command{inspectCommand()} }

func oneFile(cmd *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("%s takes one file, or - for standard input, and got %d (see '%s --help')", cmd.Name(), len(args), cmd.CommandPath())
	}
	return nil
}

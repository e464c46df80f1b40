package main

import "github.com/spf13/cobra"

func bareCommands() []*cobra.Command { return nil }

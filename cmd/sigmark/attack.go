package main

import "github.com/spf13/cobra"

func attackCommands() []*cobra.Command { return nil }

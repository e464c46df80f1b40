package main

import "github.com/spf13/cobra"

func evalPaperCommands() []*cobra.Command { return nil }

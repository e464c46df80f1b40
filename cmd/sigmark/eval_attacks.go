package main

import "github.com/spf13/cobra"

func evalAttacksCommands() []*cobra.Command { return nil }

package main

import "github.com/spf13/cobra"

func evalPlannerCommands() []*cobra.Command { return nil }

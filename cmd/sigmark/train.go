package main

import "github.com/spf13/cobra"

func trainCommands() []*cobra.Command { return nil }

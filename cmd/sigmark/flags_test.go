package main

import (
	"testing"

	"github.com/spf13/cobra"
)

func TestOutAndOutputBothWorkWhereverOneDoes(t *testing.T) {
	found := 0
	var visit func(cmd *cobra.Command)
	visit = func(cmd *cobra.Command) {
		for _, name := range flagNames(cmd) {
			if other, ok := synonyms[name]; ok {
				found++
				err := cmd.ParseFlags([]string{"--" + other, "there"})
				if flag := cmd.Flags().Lookup(name); err != nil || flag.Name != name || !flag.Changed || flag.Value.String() != "there" {
					t.Errorf("%s --%s: %v, and --%s is %q", cmd.CommandPath(), other, err, name, flag.Value)
				}
			}
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(newRoot())
	if found < 6 {
		t.Errorf("only %d commands write a file", found)
	}
}

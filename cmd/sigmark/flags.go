package main

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// synonyms are flag names that stand for each other.
var synonyms = map[string]string{"out": "output", "output": "out"}

// resolveSynonym turns a name that a command lacks into the synonym that it has.
func resolveSynonym(flags *pflag.FlagSet, name string) pflag.NormalizedName {
	resolved := name
	if other, ok := synonyms[name]; ok {
		// Lookup would call this function again.
		flags.VisitAll(func(flag *pflag.Flag) {
			if flag.Name == other {
				resolved = other
			}
		})
	}
	return pflag.NormalizedName(resolved)
}

// warnNoEffect warns of each of the named flags that was given. when completes
// "--flag has no effect". A refusal would break scripts that already pass it.
func warnNoEffect(cmd *cobra.Command, when string, names ...string) {
	for _, name := range names {
		if cmd.Flags().Changed(name) {
			fmt.Fprintf(cmd.ErrOrStderr(), "warning: --%s has no effect %s\n", name, when)
		}
	}
}

// flagNames lists the flags that cmd has so far.
func flagNames(cmd *cobra.Command) []string {
	var names []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) { names = append(names, flag.Name) })
	return names
}

// readerFlagNames lists the flags that say how to read a recording.
func readerFlagNames() []string {
	var cmd cobra.Command
	addReaderFlags(&cmd)
	return flagNames(&cmd)
}

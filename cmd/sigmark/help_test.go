package main

import (
	"bytes"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
)

func execute(t *testing.T, args ...string) string {
	t.Helper()
	var out bytes.Buffer
	root := newRoot()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(&out)
	if err := root.Execute(); err != nil {
		t.Errorf("sigmark %s: %v", strings.Join(args, " "), err)
	}
	return out.String()
}

var (
	// exampleCall finds the arguments of each call in an example, up to the shell's next word.
	exampleCall = regexp.MustCompile(`(?m)(?:^|[\s(])sigmark +([^|>&;#)\n]*)`)
	exampleWord = regexp.MustCompile(`'[^']*'|"[^"]*"|\S+`)
)

func TestEveryHelpHasAnExampleThatParses(t *testing.T) {
	var visit func(cmd *cobra.Command)
	visit = func(cmd *cobra.Command) {
		path := strings.Fields(cmd.CommandPath())[1:]
		if help := execute(t, append(path, "--help")...); !strings.Contains(help, "Examples:\n") || !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("the help of %q has no example of it", cmd.CommandPath())
		}
		for _, call := range exampleCall.FindAllStringSubmatch(strings.ReplaceAll(cmd.Example, "\\\n", " "), -1) {
			called, args, err := newRoot().Find(exampleWord.FindAllString(call[1], -1))
			if err == nil {
				err = called.ParseFlags(args)
			}
			if err == nil {
				err = called.ValidateRequiredFlags()
			}
			if err != nil {
				t.Errorf("sigmark %s: %v", call[1], err)
			}
		}
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit(newRoot())
}

func TestCompletion(t *testing.T) {
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		if script := execute(t, "completion", shell); !strings.Contains(script, cobra.ShellCompRequestCmd) {
			t.Errorf("the %s script does not ask the program", shell)
		}
	}
	for typed, want := range map[string]string{"ma": "mark\t", "check f --pl": "--plot\t", "mark f --scheme ": "lattice\n", "inspect f --separator ": "tab\n"} {
		if got := execute(t, strings.Split(cobra.ShellCompRequestCmd+" "+typed, " ")...); !strings.Contains(got, want) {
			t.Errorf("%q completes to %q, without %q", typed, got, want)
		}
	}
}

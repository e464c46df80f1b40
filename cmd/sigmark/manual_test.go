package main

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/test/manual"
)

// Each flag in the manual must belong to the command that it stands with or, standing alone, to some command.
func TestTheManualHasTheProgramsCommandsAndFlags(t *testing.T) {
	var (
		root     = newRoot()
		call     = regexp.MustCompile(`(?m)(?:^|[|(] ?|=\S+ )(?:sigmark|docker compose run .*?operator) +([^|>&;#)\n]*)`)
		flag     = regexp.MustCompile(`(?:^|[\s\[])--([a-z][a-z-]*)`)
		commands []*cobra.Command
		named    = map[*cobra.Command]bool{}
	)
	root.InitDefaultCompletionCmd()
	root.InitDefaultVersionFlag()
	for commands = []*cobra.Command{root}; len(named) < len(commands); {
		cmd := commands[len(named)]
		cmd.InitDefaultHelpFlag()
		commands, named[cmd] = append(commands, cmd.Commands()...), false
	}
	check := func(page, line string, owners ...*cobra.Command) {
		for _, match := range flag.FindAllStringSubmatch(line, -1) {
			if !slices.ContainsFunc(owners, func(cmd *cobra.Command) bool { return cmd.Flag(match[1]) != nil }) {
				t.Errorf("%s: %q has no flag --%s", page, line, match[1])
			}
		}
	}
	for _, page := range manual.Pages(t) {
		var calls []string
		code := page.Spans()
		for _, span := range code {
			if cmd, _, err := root.Find(strings.Fields(span)); strings.HasPrefix(span, "--") {
				check(page.Path, span, commands...)
			} else if err == nil && cmd != root {
				calls = append(calls, span)
			}
		}
		for _, block := range page.Blocks() {
			code = append(code, strings.ReplaceAll(block.Text, "\\\n", " "))
		}
		for _, match := range call.FindAllStringSubmatch(strings.Join(code, "\n"), -1) {
			if !labels.MatchString(match[1]) {
				calls = append(calls, match[1])
			}
		}
		for _, line := range calls {
			cmd, _, err := root.Find(strings.Fields(line))
			if err != nil {
				t.Errorf("%s: sigmark %s: %v", page.Path, line, err)
				continue
			}
			check(page.Path, line, cmd)
			named[cmd], named[cmd.Parent()] = true, true
		}
	}
	for _, cmd := range root.Commands() {
		if !named[cmd] {
			t.Errorf("the manual never names %q", cmd.CommandPath())
		}
	}
}

// labels are the texts of key derivation that begin with the program's name.
var labels = regexp.MustCompile(`^(v1 |key id|file|block)`)

// Package program runs real programs for the tests that use Sigmark from outside.
package program

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sigmark/sigmark/test/host"
)

// A Program is an executable, and the folder in which it runs.
type Program struct {
	TB        testing.TB
	Path, Dir string
}

// Command returns the command, which is killed when the test ends.
func (p Program) Command(args ...string) *exec.Cmd {
	cmd := exec.CommandContext(p.TB.Context(), p.Path, args...)
	cmd.Dir = p.Dir
	return cmd
}

// Try runs the program to its end.
func (p Program) Try(args ...string) (stdout, stderr string, exit int) {
	p.TB.Helper()
	var out, errs bytes.Buffer
	cmd := p.Command(args...)
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		p.TB.Fatal(err)
	}
	return out.String(), errs.String(), cmd.ProcessState.ExitCode()
}

// Run returns the program's standard output. The test ends if it fails.
func (p Program) Run(args ...string) string {
	p.TB.Helper()
	stdout, stderr, exit := p.Try(args...)
	if exit != 0 {
		p.TB.Fatalf("%s %s: exit %d\n%s%s", p.Path, strings.Join(args, " "), exit, stdout, stderr)
	}
	return stdout
}

// Start starts the program, and returns its output so far and the function that
// presses Ctrl-C and waits. A failed test shows the output.
func (p Program) Start(args ...string) (output *host.Log, stop func() error) {
	p.TB.Helper()
	cmd, output := p.Command(args...), new(host.Log)
	cmd.Stdout, cmd.Stderr = output, output
	if err := cmd.Start(); err != nil {
		p.TB.Fatal(err)
	}
	stop = sync.OnceValue(func() error {
		_ = cmd.Process.Signal(os.Interrupt) // Wait says if it had already failed
		return cmd.Wait()
	})
	p.TB.Cleanup(func() {
		if _ = stop(); p.TB.Failed() {
			text := output.String()
			p.TB.Logf("%s %s:\n%s", p.Path, strings.Join(args, " "), text[max(0, len(text)-2000):])
		}
	})
	return output, stop
}

// Decode reads a program's JSON.
func Decode[T any](tb testing.TB, text string) T {
	tb.Helper()
	var v T
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		tb.Fatalf("%v in %.500q", err, text)
	}
	return v
}

// Await polls until done. It is slow enough for conditions that start a process.
func Await(tb testing.TB, what string, done func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(3 * time.Minute); !done(); time.Sleep(300 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("waited in vain for %s", what)
		}
	}
}

//go:build unix

package manual

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// patience is for one block, and must be enough to build the image.
const patience = 8 * time.Minute

// A Shell is a reader's terminal: one bash, whose jobs end with the test.
type Shell struct {
	tb      testing.TB
	scratch string
	blocks  int
	input   io.Writer
	replies *bufio.Reader
	end     func()
}

// NewShell starts a shell in dir, with env added to the environment.
func NewShell(tb testing.TB, dir string, env ...string) *Shell {
	tb.Helper()
	s := &Shell{tb: tb, scratch: tb.TempDir()}
	cmd := exec.Command("bash", "-o", "pipefail")
	cmd.Dir, cmd.Env, cmd.SysProcAttr = dir, append(os.Environ(), env...), &syscall.SysProcAttr{Setpgid: true}
	input, inErr := cmd.StdinPipe()
	replies, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		tb.Fatal(err)
	}
	s.input, s.replies = input, bufio.NewReader(replies)
	s.end = func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	tb.Cleanup(func() {
		s.end()
		_ = cmd.Wait() // it was killed
	})
	return s
}

// Follow types a page's "sh" blocks in order. Every command must succeed, or fail
// as its comment "# exits N" says. A "text" block that follows holds lines of the output,
// in which "…" stands for anything. A block with the comment "# repeat until" is typed
// again until all that holds.
func (s *Shell) Follow(page Page) {
	s.tb.Helper()
	blocks, before := append(page.Blocks(), Block{}), s.blocks
	for i, block := range blocks {
		if block.Language != "sh" {
			continue
		}
		var want string
		if blocks[i+1].Language == "text" {
			want = blocks[i+1].Text
		}
		err := s.Type(block.Text, want)
		for deadline := time.Now().Add(patience); err != nil && strings.Contains(block.Text, "# repeat until") && time.Now().Before(deadline); {
			time.Sleep(500 * time.Millisecond)
			err = s.Type(block.Text, want)
		}
		if err != nil {
			s.tb.Fatalf("%s:\n%s%v", page.Path, block.Text, err)
		}
	}
	if s.blocks == before {
		s.tb.Fatalf("%s has no commands there", page.Path)
	}
}

var exits = regexp.MustCompile(`# exits (\d+)`)

// Type runs commands once, and reports where they depart from [Shell.Follow]'s rules.
func (s *Shell) Type(commands, want string) error {
	s.blocks++
	script := filepath.Join(s.scratch, fmt.Sprint(s.blocks))
	// The trap is set within the file, because a file that is sourced does not inherit it.
	if err := os.WriteFile(script, []byte("failures=; trap 'failures+=$?' ERR\n"+commands+"\ntrap - ERR\n"), 0o600); err != nil {
		return err
	}
	fmt.Fprintf(s.input, ". '%[1]s' </dev/null >'%[1]s.out' 2>&1; echo $failures\n", script)
	defer time.AfterFunc(patience, s.end).Stop()
	failures, replyErr := s.replies.ReadString('\n')
	output, outErr := os.ReadFile(script + ".out")
	if err := errors.Join(replyErr, outErr); err != nil {
		return fmt.Errorf("did not finish: %w\n%s", err, output)
	}
	var expected string
	for _, match := range exits.FindAllStringSubmatch(commands, -1) {
		expected += match[1]
	}
	if failures = strings.TrimSpace(failures); failures != expected {
		return fmt.Errorf("failed with %q, not %q:\n%s", failures, expected, output)
	}
	for line := range strings.Lines(want) {
		pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(line)), "…", ".*")
		if !regexp.MustCompile(pattern).Match(output) {
			return fmt.Errorf("printed no %q:\n%s", line, output)
		}
	}
	return nil
}

//go:build unix

// Package faults runs the built binary as separate processes, and breaks them.
// Run it with "make test-faults" or "make test-faults-short".
package faults

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/test/host"
)

var long = os.Getenv("SIGMARK_LONG") != ""

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func command(t *testing.T, env []string, args ...string) *exec.Cmd {
	cmd := exec.Command(os.Getenv("SIGMARK_BINARY"), args...)
	// Nothing of the caller's may point a process at another broker.
	cmd.Env = append([]string{"SIGMARK_LOG=debug", "TMPDIR=" + t.TempDir()}, env...)
	return cmd
}

// process is a service that can be started again.
type process struct {
	t         *testing.T
	name      string
	env, args []string
	monitor   string
	log       host.Log

	cmd    *exec.Cmd
	exited chan struct{}
}

func newProcess(t *testing.T, name string, dir fleetdir.Dir, env []string, args ...string) *process {
	p := &process{t: t, name: name, env: env, monitor: host.Address(host.Ports(t, 1)[0])}
	p.args = slices.Concat(args, []string{"--dir", string(dir), "--monitor", p.monitor})
	t.Cleanup(func() {
		if p.cmd != nil {
			_ = p.cmd.Process.Kill()
			<-p.exited
		}
		if t.Failed() {
			var lines []string
			for line := range strings.Lines(p.log.String()) {
				if !strings.Contains(line, "level=DEBUG") && !strings.Contains(line, " incident=") {
					lines = append(lines, line)
				}
			}
			t.Logf("%s:\n%s", name, strings.Join(lines[max(0, len(lines)-40):], ""))
		}
	})
	return p
}

func (p *process) start() {
	p.t.Helper()
	cmd, exited := command(p.t, p.env, p.args...), make(chan struct{})
	cmd.Stdout, cmd.Stderr = &p.log, &p.log
	must(p.t, cmd.Start())
	p.cmd, p.exited = cmd, exited
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
}

func (p *process) running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return p.cmd != nil
	}
}

func (p *process) signal(sig syscall.Signal) {
	p.t.Helper()
	fmt.Fprintf(&p.log, "time=%s the test sends: %v\n", time.Now().Format("15:04:05.000"), sig)
	if err := p.cmd.Process.Signal(sig); err != nil {
		p.t.Fatalf("%s has ended by itself: %v", p.name, err)
	}
}

func (p *process) kill() {
	p.t.Helper()
	p.signal(syscall.SIGKILL)
	<-p.exited
}

func (p *process) stop() {
	p.t.Helper()
	p.signal(syscall.SIGTERM)
	testbed.Eventually(p.t, p.name+" to stop", func() bool { return !p.running() })
	if !p.cmd.ProcessState.Success() {
		p.t.Errorf("%s stops with %v", p.name, p.cmd.ProcessState)
	}
}

func (p *process) ready() bool {
	resp, err := (&http.Client{Timeout: 5 * time.Second}).Get("http://" + p.monitor + "/readyz")
	return err == nil && resp.Body.Close() == nil && resp.StatusCode == http.StatusOK
}

func (p *process) awaitReady() {
	p.t.Helper()
	testbed.Eventually(p.t, p.name+" to be ready", func() bool {
		if !p.running() {
			p.t.Fatalf("%s has ended by itself", p.name)
		}
		return p.ready()
	})
}

func startAll(processes ...*process) {
	for _, p := range processes {
		p.start()
	}
	for _, p := range processes {
		p.awaitReady()
	}
}

func (p *process) awaitLog(text string) {
	p.t.Helper()
	testbed.Eventually(p.t, p.name+" to say: "+text, func() bool { return strings.Contains(p.log.String(), text) })
}

//go:build unix

package main

import (
	"bufio"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// startCommand starts sigmark, and returns its output and the function that presses Ctrl-C.
func startCommand(t *testing.T, args ...string) (out *bufio.Scanner, interrupt func()) {
	cmd := exec.CommandContext(t.Context(), "sigmark", args...)
	cmd.Stderr = t.Output()
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() })
	return bufio.NewScanner(stdout), func() {
		_ = cmd.Process.Signal(os.Interrupt)
		if err := cmd.Wait(); err != nil {
			t.Errorf("%s after Ctrl-C: %v", args[0], err)
		}
	}
}

func runCommand(t *testing.T, args ...string) (output string, exit int) {
	cmd := exec.CommandContext(t.Context(), "sigmark", args...)
	text, _ := cmd.CombinedOutput()
	return string(text), cmd.ProcessState.ExitCode()
}

func TestUpFromAnEmptyDirectory(t *testing.T) {
	t.Parallel()
	dir := "--dir=" + filepath.Join(t.TempDir(), "fleet")
	var state struct {
		Verdicts schemas.Counts
		Devices  int
	}
	ready := func() bool {
		text, exit := runCommand(t, "status", dir, "--json")
		return exit == 0 && json.Unmarshal([]byte(text), &state) == nil && state.Verdicts.Authentic > 80
	}
	_, stopUp := startCommand(t, "up", dir, "--drill", "--port=0")
	testbed.Eventually(t, "the pipeline", ready)
	if text, exit := runCommand(t, "up", dir, "--port=0"); exit != exitUsage || !strings.Contains(text, "another broker is already running") {
		t.Errorf("a second up: %d, %s", exit, text)
	}

	alarms, stopAlarms := startCommand(t, "alarms", dir, "--follow", "--json")
	if text, exit := runCommand(t, "attack", "replay", dir, "--device=dev-0003", "--for=2s"); exit != 0 {
		t.Fatal(text)
	}
	for _, want := range []schemas.AlarmState{schemas.Firing, schemas.Resolved} {
		alarms.Scan()
		if alarm, err := schemas.ParseAlarm(alarms.Bytes()); err != nil || alarm.Data.State != want || alarm.Data.Device != "dev-0003" {
			t.Fatalf("want %s, got %s: %v", want, alarms.Text(), err)
		}
	}
	stopAlarms()
	stopUp()
	if text, exit := runCommand(t, "status", dir); exit != exitUsage || !strings.Contains(text, "no broker is running") {
		t.Errorf("status after the end: %d, %s", exit, text)
	}

	// The stored alarms and counts are still there, also without the drill.
	forged := state.Verdicts.Forged
	_, stopUp = startCommand(t, "up", dir, "--port=0")
	testbed.Eventually(t, "the pipeline again", ready)
	if text, _ := runCommand(t, "alarms", dir); strings.Count(text, "\n") != 2 || state.Verdicts.Forged <= forged {
		t.Errorf("%+v, and the alarms:\n%s", state, text)
	}
	if text, exit := runCommand(t, "export", dir, "--device=dev-0001", "--from=7d"); exit != 0 || strings.Count(text, "\n") < 100 {
		t.Errorf("export: %d, %.200s", exit, text)
	}
	stopUp()

	// One step leaves no simulated device, and no incident.
	_, stopUp = startCommand(t, "up", dir, "--port=0", "--production")
	testbed.Eventually(t, "production", ready)
	// A busy machine may have let the devices fall silent before that.
	text, exit := runCommand(t, "alarms", dir, "--kind=forged,replayed,malformed,unknown-device,lost")
	if open, _ := runCommand(t, "status", dir, "--json"); exit != 0 || strings.Count(text, "\n") != 2 || state.Devices != 0 || strings.Contains(open, `"incident"`) {
		t.Errorf("%+v, and the alarms:\n%s", state, text)
	}
	stopUp()
}

func TestAPortInUseIsNamed(t *testing.T) {
	t.Parallel()
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	port := strconv.Itoa(taken.Addr().(*net.TCPAddr).Port)
	if text, exit := runCommand(t, "up", "--dir", t.TempDir(), "--port", port); exit != exitUsage || !strings.Contains(text, port+": bind: address already in use") {
		t.Errorf("%d, %s", exit, text)
	}
}

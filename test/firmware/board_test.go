package firmware

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/program"
)

// cable carries a board's serial output to the watcher.
type cable struct {
	watcher io.Writer
	edits   atomic.Int64 // samples that are still to be changed
}

// powerUp starts the board in dir, and returns its power switch.
func (c *cable) powerUp(t *testing.T, dir string) (cut func()) {
	board := tool(t, "qemu-system-arm", dir).Command(cortexM4F.emulator("-serial", "stdio")...)
	in, err := board.StdinPipe()
	must(t, err)
	out, err := board.StdoutPipe()
	must(t, err)
	board.Stderr = t.Output()
	must(t, board.Start())
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		serial := bufio.NewReader(out)
		for n, open := 0, true; open; n++ {
			line, err := serial.ReadString('\n')
			if open = err == nil; n%1000 == 0 { // the first line says that it listens
				fmt.Fprintln(in, time.Now().Unix())
			}
			if v, err := strconv.Atoi(strings.TrimSpace(line)); err == nil && c.edits.Add(-1) >= 0 {
				line = fmt.Sprintln(v + 60)
			}
			fmt.Fprint(c.watcher, line)
		}
	}()
	cut = func() {
		_ = board.Process.Kill() // it may be dead already
		<-ended
		_ = board.Wait()
	}
	t.Cleanup(cut)
	return cut
}

// The Arduino example, on an emulated Cortex-M4F, with the commands of docs/how-to/firmware.md.
func TestTheExampleInARunningFleet(t *testing.T) {
	dir := workshop(t)
	sigmark := tool(t, os.Getenv("SIGMARK_BINARY"), dir)
	var sample []byte
	for range 1000 {
		sample = fmt.Appendf(sample, "%d\r\n", 200+rand.IntN(500))
	}
	write(t, dir, "sample.txt", sample)
	sigmark.Run("init", "--devices", "0")
	sigmark.Run(strings.Fields("enrol board --bare --source self --input sample.txt --rate 200 --window 100 --sensitivity 4")...)
	write(t, dir, "sigmark_device.h", []byte(sigmark.Run("credential", "device", "board", "--format", "c")))
	write(t, dir, "eeprom", make([]byte, 160))
	cortexM4F.compile(t, dir, "-x", "c++", "-fno-exceptions", "-fno-threadsafe-statics", "-I", abs(t, "testdata/arduino"), "-c", abs(t, example), "-o", "sketch.o")
	cortexM4F.link(t, dir, "sketch.o", abs(t, "../../firmware/sigmark.c"))

	sigmark.Start("up", "--port", "0")
	var status struct {
		Ready    bool
		Verdicts schemas.Counts
	}
	await := func(what string, done func() bool) {
		t.Helper()
		program.Await(t, what, func() bool {
			text, _, _ := sigmark.Try("status", "--json")
			return json.Unmarshal([]byte(text), &status) == nil && done()
		})
		t.Logf("%s: %+v", what, status.Verdicts)
	}
	critical := func() (found []string) {
		for line := range strings.Lines(sigmark.Run("alarms", "--json")) {
			if alarm := program.Decode[schemas.Alarm](t, line); alarm.Data.Severity == schemas.Critical {
				found = append(found, line)
			}
		}
		return found
	}
	await("the gateway", func() bool { return status.Ready })

	watch := sigmark.Command("watch", "--device", "board")
	watch.Stderr = t.Output()
	pipe, err := watch.StdinPipe()
	must(t, err)
	must(t, watch.Start())
	t.Cleanup(func() { _ = watch.Wait() })
	serial := &cable{watcher: pipe}

	for _, life := range []string{"the first boot", "a reset", "another reset"} {
		cut, before := serial.powerUp(t, dir), status.Verdicts.Authentic
		await("authentic windows after "+life, func() bool { return status.Verdicts.Authentic >= before+15 })
		if found := critical(); len(found) > 0 || status.Verdicts.Forged > 0 {
			t.Fatalf("after %s, %d windows are forged:\n%s", life, status.Verdicts.Forged, found)
		}
		cut()
	}

	serial.powerUp(t, dir)
	before := status.Verdicts.Authentic
	await("authentic windows before the edit", func() bool { return status.Verdicts.Authentic >= before+10 })
	if found := critical(); len(found) > 0 {
		t.Fatalf("before the edit:\n%s", found)
	}
	serial.edits.Store(1)
	await("an alarm for one edited sample", func() bool { return len(critical()) > 0 })
	t.Log(sigmark.Run("alarms"))
}

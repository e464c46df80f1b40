//go:build unix

package faults

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// takeoverLimit is the promise. Only the long run holds it, as that is for a quiet machine.
const takeoverLimit = 10 * time.Second

func rounds(short, inLongRun int) int {
	if long {
		return inLongRun
	}
	return short
}

// killsPerAudit keeps each pipeline's life short enough that its streams drop nothing.
const killsPerAudit = 100

// SIGMARK_KILLS sets how many kills there are.
func TestKillingEveryProcess(t *testing.T) {
	total, err := strconv.Atoi(cmp.Or(os.Getenv("SIGMARK_KILLS"), strconv.Itoa(rounds(15, 90))))
	must(t, err)
	for done := 0; done < total; done += killsPerAudit {
		kills := min(killsPerAudit, total-done)
		t.Run(fmt.Sprintf("%d to %d", done+1, done+kills), func(t *testing.T) {
			p := newPipeline(t, 1)
			p.addBare()
			p.start(p.startBroker(), nil)
			// The broker and the verifiers are listed twice: they have the most to lose.
			p.killAtRandom(kills, slices.Concat(p.services, p.brokers, p.brokers, p.verifiers)...)
			p.audit()
		})
	}
}

// awaitTakeover waits until one verifier has committed to every partition, and returns how long that took.
func (p *pipeline) awaitTakeover(since time.Time) time.Duration {
	testbed.Eventually(p.t, "a takeover", func() bool {
		owners := map[string]bool{}
		for partition := range p.fleet.Partitions {
			owners[p.last(partition).Verifier] = true
		}
		return len(owners) == 1 && !owners[""]
	})
	return time.Since(since).Round(100 * time.Millisecond)
}

// failVerifier takes each verifier away in turn, by a kill and by a pause, and brings it back after the takeover.
func (p *pipeline) failVerifier(round int) {
	for i, how := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		victim := p.verifiers[(round+i)%2]
		p.awaitSharing()
		p.pause(time.Second)
		victim.signal(how)
		took := p.awaitTakeover(time.Now())
		p.t.Logf("takeover from a verifier that was %v: %v", how, took)
		p.slowestTakeover = max(p.slowestTakeover, took)
		p.awaitProgress(time.Now())
		if how == syscall.SIGKILL {
			<-victim.exited
			victim.start()
		} else {
			victim.signal(syscall.SIGCONT)
		}
		victim.awaitReady()
	}
}

func TestVerifiersTakeOverAndMakeNoDeviceLate(t *testing.T) {
	p := newPipeline(t, 1)
	p.start(p.startBroker(), nil)
	for round := range rounds(1, 4) {
		p.failVerifier(round)
	}
	for _, verifier := range p.verifiers {
		verifier.kill()
	}
	time.Sleep(p.fleet.Verifier.Lateness + 3*time.Second)
	startAll(p.verifiers...)
	r := p.audit()
	for _, alarm := range r.Alarms {
		// The ninth device does send old windows, which are late if they were unchecked the first time.
		if kind := alarm.Data.Kind; kind == schemas.AlarmSilent || kind == schemas.AlarmLate && alarm.Data.Device != p.fleet.Devices[simulated].ID {
			t.Errorf("a false alarm: %s", alarm.Data.Summary)
		}
	}
}

// The broker comes back with older streams than its clients have seen, as after a power cut or from a backup.
func TestABrokerThatHasLostItsNewestMessages(t *testing.T) {
	p := newPipeline(t, 1)
	p.start(p.startBroker(), nil)
	broker, store, backup := p.brokers[0], p.dir.Path("state", "broker"), filepath.Join(t.TempDir(), "backup")
	broker.kill()
	must(t, os.CopyFS(backup, os.DirFS(store)))
	startAll(broker)
	p.awaitProgress(time.Now().Add(4 * time.Second))
	broker.kill()
	must(t, errors.Join(os.RemoveAll(store), os.Rename(backup, store)))
	p.forgetful = true
	startAll(broker)
	p.awaitProgress(time.Now().Add(4 * time.Second))
	p.audit()
}

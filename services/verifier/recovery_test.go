package verifier_test

import (
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	attackersim "github.com/sigmark/sigmark/services/attacker-sim"
	"github.com/sigmark/sigmark/test/sensor"
)

func TestReplayStateAndIncidentsSurviveRestarts(t *testing.T) {
	r := newRig(t, nil)
	first := r.one.Genuine(5)
	r.send(first)
	r.forge(r.one, 2)
	r.drain()

	r.forge(r.one, 1)
	r.send(first[:2])
	r.send(r.one.Genuine(6))
	r.drain()
	r.expect(schemas.Counts{Authentic: 11, Forged: 3, Duplicate: 2}, "forged firing")

	stop := r.start()
	r.StopBroker()
	r.StartBroker()
	r.send(r.one.Genuine(4))
	r.judged()
	stop()
	r.expect(schemas.Counts{Authentic: 15, Forged: 3, Duplicate: 2}, "forged firing", "forged resolved")
	r.audit()
}

func TestAnOldWindowIsReplayedAfterARestart(t *testing.T) {
	r := newRig(t, func(f *fleet.Fleet) { f.Verifier.Lateness = 10 * time.Minute })
	old := r.one.Genuine(1)
	r.send(old)
	r.drain()
	r.send(old)
	r.drain()
	r.expect(schemas.Counts{Authentic: 1, Replayed: 1}, "late firing", "replayed firing")
	r.audit()
}

func TestReplicasShareAndTakeOver(t *testing.T) {
	r := newRig(t, func(f *fleet.Fleet) { f.Partitions = 2 })
	trafficUntil := func(what string, done func() bool) {
		testbed.Eventually(t, what, func() bool {
			r.send(r.one.Genuine(1))
			r.forge(r.two, 1)
			return done()
		})
	}
	stopFirst := r.start()
	first := r.last(0).Verifier
	stopSecond := r.start()
	trafficUntil("each replica to have a partition", func() bool { return r.last(0).Verifier != r.last(1).Verifier })
	stopFirst()
	trafficUntil("the second replica to have both", func() bool { return r.last(0).Verifier != first && r.last(1).Verifier != first })
	r.judged()
	stopSecond()
	r.expect(schemas.Counts{Authentic: r.sent / 2, Forged: r.sent / 2}, "forged firing")
	r.audit()
}

// A verifier may die between a commit and what that commit has to send.
func TestASuccessorSendsWhatIsOwed(t *testing.T) {
	for _, blocked := range []bus.Stream{bus.Alarms, bus.Trusted} {
		t.Run(blocked.Name, func(t *testing.T) {
			r := newRig(t, nil)
			stop, unblock := r.start(), r.block(blocked)
			windows := r.one.Genuine(3)
			r.forged = r.one.Forged(1)
			r.send(append(windows, r.forged...))
			r.judged()
			stop()
			if stored := testbed.Stored(t, r.operator, blocked, ""); len(stored) > 0 {
				t.Fatalf("the blocked stream took %d messages", len(stored))
			}
			unblock()
			r.drain()
			r.drain()
			r.expect(schemas.Counts{Authentic: 3, Forged: 1}, "forged firing")
			r.audit()
		})
	}
}

func TestLookBackReachesAcrossARestart(t *testing.T) {
	r := newRig(t, func(f *fleet.Fleet) { f.Verifier.ResolveAfter = 600 }) // bad windows a minute apart are one incident
	r.plan("dev-0002")
	r.send(r.one.Genuine(2))
	onset := r.forge(r.one, 3)
	r.drain()
	r.expect(schemas.Counts{Unchecked: 5})

	r.plan("dev-0001")
	r.forge(r.one, 1)
	r.drain()
	r.expect(schemas.Counts{Unchecked: 5, Forged: 1}, "forged firing")
	if alarm := r.alarms()[0].Data; alarm.Evidence.FromSeq != onset || alarm.Windows != 4 {
		t.Errorf("the incident has %d windows from frame %d, want 4 from frame %d", alarm.Windows, alarm.Evidence.FromSeq, onset)
	}
	var amended schemas.Counts
	for _, batch := range r.batches() {
		for _, v := range batch.Amendments {
			*amended.Of(v.Outcome)++
		}
	}
	if amended != (schemas.Counts{Authentic: 2, Forged: 3}) {
		t.Errorf("the amendments are %+v", amended)
	}
	r.audit()
}

func TestALostCheckpointIsAnAlarmAndSparesTheBacklog(t *testing.T) {
	r := newRig(t, nil)
	r.one.Start = time.Now().Add(-2 * time.Hour)
	old := r.one.Genuine(1)
	r.send(old)
	r.drain()
	_, checkpoints := r.stream(bus.Checkpoints)
	r.must(checkpoints.Purge(t.Context()))
	r.send(r.two.Genuine(2))
	r.send(old)
	r.drain()
	r.expect(schemas.Counts{Authentic: 3, Replayed: 1}, "late firing", "lost firing", "replayed firing")
	r.audit()
}

// A power cut can take a stream's newest messages, so that sequences are used again.
func TestAStreamThatStartsAgainIsAnAlarmAndIsRead(t *testing.T) {
	for name, frames := range map[string]int{"shorter": 1, "longer": 5} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, nil)
			for range 3 {
				r.send(r.one.Genuine(1))
			}
			r.drain()
			js, stream := r.stream(bus.Embed(0))
			r.must(js.DeleteStream(t.Context(), bus.Embed(0).Name))
			_, err := js.CreateStream(t.Context(), stream.CachedInfo().Config)
			r.must(err)
			for range frames {
				r.send(r.one.Genuine(1))
			}
			r.drain()
			r.expect(schemas.Counts{Authentic: r.sent}, "lost firing")
		})
	}
}

func TestSwitchingTheDrillOnAndOffJudgesEachWindowOnce(t *testing.T) {
	r := newRig(t, nil)
	for _, drill := range []bool{false, true, false, true, true, false} {
		r.Drill = drill
		r.send(r.one.Genuine(2)) // while nothing runs
		stopRelay := func() {}
		if drill {
			stopRelay = r.Start(bus.AttackerSim, attackersim.Run)
		}
		stop := r.start()
		r.send(r.one.Genuine(1))
		r.judged()
		stop()
		stopRelay()
		if got := r.last(0).Stream; got != r.Frames(0).Name {
			t.Fatalf("with drill %v the verifier reads %s", drill, got)
		}
	}
	r.expect(schemas.Counts{Authentic: 18})
}

func TestAnOverrunStreamIsAnAlarm(t *testing.T) {
	r := newRig(t, func(f *fleet.Fleet) { f.Storage.Frames = 2 * fleet.MiB })
	r.send(r.one.Genuine(1))
	r.drain()
	for range 15 {
		sensor.Send(t, r.field, 0, sensor.Frame(t, r.one.Genuine(schemas.MaxFrameWindows)))
	}
	_, stream := r.stream(bus.Embed(0))
	kept := stream.CachedInfo().State
	r.sent += kept.Msgs * schemas.MaxFrameWindows
	r.drain()
	r.expect(schemas.Counts{Authentic: r.sent}, "lost firing")
	if got := r.alarms()[0].Data.Evidence; got.FromSeq != 2 || got.ToSeq != kept.FirstSeq-1 {
		t.Errorf("the alarm names frames %d to %d, and the stream starts at %d", got.FromSeq, got.ToSeq, kept.FirstSeq)
	}
}

func TestNoWindowIsArchivedTwiceAfterALostCheckpoint(t *testing.T) {
	for name, lost := range map[string][]bus.Stream{"checkpoints": {bus.Checkpoints}, "verdicts too": {bus.Checkpoints, bus.Verdicts}} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, nil)
			last := r.one.Genuine(2)
			r.send(last)
			r.drain()
			for _, s := range lost {
				_, stream := r.stream(s)
				r.must(stream.Purge(t.Context()))
			}
			r.send(last)
			r.drain()
			if stored := testbed.Stored(t, r.operator, bus.Trusted, ""); len(stored) != 1 {
				t.Errorf("the archive has %d messages, want the first alone", len(stored))
			}
			if alarms := r.alarms(); len(alarms) != 1 || alarms[0].Data.Kind != schemas.AlarmLost {
				t.Errorf("the alarms are %+v", alarms)
			}
		})
	}
}

func TestACutIsReportedIfOnlyTheVerifierWasDown(t *testing.T) {
	for name, restartBroker := range map[string]bool{"the broker was up": false, "the broker was down": true} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(f *fleet.Fleet) { f.Verifier.Lateness = 500 * time.Millisecond })
			r.plan("dev-0002")
			r.one.Start = time.Now()
			r.send(r.one.Genuine(1))
			r.drain()
			if restartBroker {
				r.StopBroker()
			}
			time.Sleep(2500 * time.Millisecond) // the cut itself
			if restartBroker {
				r.StartBroker()
			}
			testbed.Eventually(t, "the connection", func() bool { return r.field.Connected() && r.operator.Connected() })
			r.one.Start = time.Now()
			r.send(r.one.Genuine(1))
			resumed := time.Now()
			r.drain()
			reported := slices.ContainsFunc(r.alarms(), func(a schemas.Alarm) bool {
				return a.Data.Kind == schemas.AlarmSilent && a.Data.Onset.Before(resumed.Add(-2*time.Second))
			})
			if reported == restartBroker {
				t.Errorf("the alarms are %+v", r.alarms())
			}
		})
	}
}

func TestAnEditWhileTheVerifierIsDownForgesNothing(t *testing.T) {
	r := newRig(t, nil)
	r.send(r.one.Genuine(1))
	r.drain()
	r.send(r.one.Genuine(3))
	edited, err := fleet.Load(r.Dir.FleetFile())
	r.must(err)
	edited.Devices[0].Channels[0].Sensitivity *= 2
	text, err := fleet.Render(*edited)
	r.must(err)
	_, err = r.Dir.Replace(text)
	r.must(err)
	r.drain()
	r.expect(schemas.Counts{Authentic: 4})
}

package attacks

import (
	"math/rand/v2"
	"time"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// bareTrials bounds the trials of the bare column unless it is asked for by name, as its searches are slow.
const bareTrials = 10

// These lengths are in windows.
const (
	bareLeadIn = 15 // in which the verifier joins, and an era begins
	bareTail   = 15 // in which a failure is told from innocent causes
	burst      = 3  // and as long a pause follows
)

// A detour is an attack on a bare stream as a whole, from sample at on.
type detour func(s plant.Stream, at, window int) plant.Stream

// bareCases are the attacks that only a stream without windows invites.
func bareCases() []testCase {
	cases := []testCase{
		{name: "cut-window", detour: func(s plant.Stream, at, window int) plant.Stream { return s.ClosedUp(at, at+window) }},
		{name: "cut-burst", bursts: true, detour: func(s plant.Stream, at, window int) plant.Stream { return s.Without(at, at+burst*window) }},
		{name: "forge-short", detour: func(s plant.Stream, at, window int) plant.Stream {
			first := s.Values[at-window]
			return s.Edited(at, at+window, func(v float64) float64 { return 2*first - v }).ClosedUp(at+window/2, at+window/2+1)
		}},
		{name: "move-day", detour: func(s plant.Stream, at, _ int) plant.Stream {
			return plant.Join(s.Slice(0, at), s.Slice(at, s.Len()).Shifted(-24*time.Hour))
		}},
	}
	for i := range cases {
		cases[i].length = attackLength
	}
	return cases
}

// playBare plays a case on a bare stream, through the real marker and in messages
// of random lengths. Every failure costs a search, so it ends at the first alarm.
func (s *scene) playBare(c testCase) (tally, error) {
	if c.unsteadyClock || c.spec.Kind != "" && !c.spec.Kind.Loose() {
		return tally{}, nil
	}
	c.leadIn = max(c.leadIn, bareLeadIn) // a replay reaches back beyond the tolerance
	device := s.scheme.device
	device.Channels = device.Channels[:1]
	if c.bursts {
		device.ReportEvery = 2 * burst * period
	}
	rng := rand.New(rand.NewPCG(c.spec.Seed, 0xba7e))
	master := watermark.MasterKeyFromSeed(rng.Uint64())
	genuine, err := s.markBare(c, device, master.Device(victim, device.KeyVersion))
	if err != nil {
		return tally{}, err
	}
	onset, sent := c.leadIn*s.window, genuine
	if c.detour != nil {
		sent = c.detour(genuine, onset, s.window)
	} else if c.spec.Kind != "" {
		c.spec.Size = c.size(s)
		attacker, err := attack.New(c.spec, attack.Target{Device: victim, Rate: device.Rate, Channels: []watermark.Params{device.Params(0)}, Bare: true})
		if err != nil {
			return tally{}, err
		}
		end := onset + c.length*s.window
		attacker.WatchPiece(pieceOf(genuine.Slice(0, onset)))
		forged := attacker.StepPiece(pieceOf(genuine.Slice(onset, end)))
		if c.section != harmless && attacker.Touched() == 0 {
			return tally{}, nil
		}
		sent = plant.Join(genuine.Slice(0, onset), plant.Stream{Times: forged.Times, Values: forged.Values}, genuine.Slice(end, genuine.Len()))
	}

	e := episode{scene: s, tally: tally{trials: 1}, verifier: judge.New(judge.Config{Partitions: 1, Checker: s.protection, Key: master.Device})}
	e.verifier.SetFleet(fleet.DefaultVerifier(), []fleet.Device{device})
	began, now := time.Unix(0, genuine.Times[onset]), time.Unix(0, genuine.Times[0])
	// The verifier joins inside a window. Samples arrive when they are due, but never before those in front.
	for from := rng.IntN(s.window); from < sent.Len() && !e.alarmed; {
		to := from + 1
		for most := min(sent.Len(), to+rng.IntN(s.window/2)); to < most && time.Duration(sent.Times[to]-sent.Times[to-1]).Abs() < period/2; {
			to++
		}
		due := time.Unix(0, sent.Times[to-1])
		if now.Sub(due) > time.Hour {
			due = now.Add(device.Duration(to - from))
		}
		for now.Add(period).Before(due) {
			now = now.Add(period)
			e.verifier.Tick(now)
		}
		data, err := wire.Encode([]wire.Piece{pieceOf(sent.Slice(from, to))})
		if err != nil {
			return tally{}, err
		}
		e.seq, now, from = e.seq+1, due, to
		if _, err := e.verifier.Judge([]judge.Frame{{Seq: e.seq, Received: now, Data: data}}, 1024); err != nil {
			return tally{}, err
		}
		e.verifier.Tick(now)
		// An alarm before the attack is no detection.
		if out := e.verifier.Take(); now.After(began) || c.section == harmless {
			e.scoreBare(c, out, genuine)
			e.hear(out.Alarms, int(max(0, now.Sub(began)-1)/period))
		}
	}
	return e.tally, nil
}

// markBare returns the scene's signal as it leaves the marker.
func (s *scene) markBare(c testCase, device fleet.Device, key watermark.Key) (marked plant.Stream, err error) {
	sensor, err := plant.NewSensor(device, key)
	if err != nil {
		return marked, err
	}
	at, samples, end := epoch, []float64(nil), c.length+bareTail
	for i := -c.leadIn; i < end; i++ {
		if samples = append(samples, s.host(0, i)...); i == end-1 || c.bursts && len(samples) == burst*s.window {
			marked = plant.Join(marked, sensor.Mark(plant.Even(samples, at, device.Rate)))
			at, samples = at.Add(device.ReportEvery), nil
		}
	}
	return marked, nil
}

func pieceOf(s plant.Stream) wire.Piece {
	return wire.Piece{Device: victim, Times: s.Times, Values: s.Values}
}

// scoreBare counts a window as tampered with if it fails, or differs from what the sensor gave at its time.
func (e *episode) scoreBare(c testCase, out judge.Output, genuine plant.Stream) {
	for _, verdict := range out.Verdicts {
		failed := count(verdict.Outcome == schemas.Forged || verdict.Outcome == schemas.Malformed)
		if c.section == harmless {
			e.genuineWindows, e.failed = e.genuineWindows+1, e.failed+failed
		} else {
			e.windows += failed
		}
	}
	if c.section == harmless || c.detour != nil { // a detour also moves genuine windows
		return
	}
	for _, entry := range out.Trusted {
		values := entry.Window.Samples.Floats(nil)
		at := int((entry.Window.Start-genuine.Times[0]+int64(period/2))/int64(period)) * e.window
		if off := distance(values, genuine.Values[at:min(genuine.Len(), at+len(values))]); off > 0 {
			changed := count(off >= e.sensitivity)
			e.windows, e.accepted = e.windows+1, e.accepted+1
			e.changedWindows, e.changedPassed, e.archived = e.changedWindows+changed, e.changedPassed+changed, e.archived+changed
		}
	}
}

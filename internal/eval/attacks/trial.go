package attacks

import (
	"hash/crc32"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// trial plays every case against one scheme, under one key.
func (b *bench) trial(s *scheme, cases []testCase, trial uint64) (schemeTally, error) {
	steady := b.newScene(s, trial, false)
	if _, err := steady.genuine(attackLength); err != nil {
		return schemeTally{}, err
	}
	total := schemeTally{cases: make([]tally, len(cases)), powers: []power{{trial, steady.markPower, steady.signalPower}}}
	for i, c := range cases {
		sc := steady
		if c.unsteadyClock {
			sc = b.newScene(s, trial, true)
		}
		c.spec.Seed = b.seed ^ trial<<32 ^ uint64(crc32.ChecksumIEEE([]byte(c.name))) + trial
		var err error
		if total.cases[i], err = sc.play(c); err != nil {
			return total, err
		}
	}
	return total, nil
}

// episode is one case in one scene: an attacker, and a verifier that knows nothing of it.
type episode struct {
	*scene
	tally
	verifier  *judge.Partition
	seq       uint64
	alarmed   bool
	forgeries map[uint64]bool // the frames whose window is changed
}

func (s *scene) play(c testCase) (tally, error) {
	if s.scheme.device.Bare != nil {
		return s.playBare(c)
	} else if c.detour != nil {
		return tally{}, nil
	}
	attacker, err := s.attacker(c)
	if err != nil {
		return tally{}, err
	}
	e := episode{scene: s, forgeries: map[uint64]bool{}, verifier: judge.New(judge.Config{Partitions: 1, Checker: s.protection})}
	device := s.scheme.device
	device.Channels = device.Channels[:1]
	e.verifier.SetFleet(fleet.DefaultVerifier(), []fleet.Device{device})

	for i := -c.leadIn; i < c.length+c.tail; i++ {
		w, err := s.genuine(i)
		if err != nil {
			return tally{}, err
		}
		sent := []attack.Sent{{Window: w}}
		switch kind := c.spec.Kind; {
		case attacker == nil || i < 0:
		case i >= c.length:
			sent = append(attacker.Release(nil, w.Start), sent...)
		default:
			if kind == attack.Splice || kind == attack.SpliceChannel {
				donor, err := s.donor(kind, i)
				if err != nil {
					return tally{}, err
				}
				attacker.Watch(donor)
			}
			sent = attacker.Step(nil, w)
		}
		if err := e.deliver(i, sent); err != nil {
			return tally{}, err
		}
	}
	// An attack that changed nothing, such as reversing a flat window, is no trial.
	if c.section != harmless && attacker.Touched() == 0 {
		return tally{}, nil
	}
	e.trials = 1
	return e.tally, nil
}

// attacker returns the case's attacker, once it has recorded the past, or nil if it has none.
func (s *scene) attacker(c testCase) (*attack.Attacker, error) {
	if c.spec.Kind == "" {
		return nil, nil
	}
	c.spec.Size = c.size(s)
	params := s.scheme.params()
	attacker, err := attack.New(c.spec, attack.Target{Device: victim, Rate: s.scheme.device.Rate, Channels: []watermark.Params{params, params}})
	if err != nil {
		return nil, err
	}
	// What is replayed, the verifier has seen.
	history := c.spec.Kind.History()
	if c.leadIn > shortLeadIn {
		history = c.leadIn
	}
	for i := -history; i < 0; i++ {
		w, err := s.genuine(i)
		if err != nil {
			return nil, err
		}
		attacker.Watch(w)
	}
	return attacker, nil
}

// deliver hands the verifier what arrives when window i has ended, and compares
// its conclusions with the ground truth.
func (e *episode) deliver(i int, sent []attack.Sent) error {
	now := epoch.Add(time.Duration(i+1) * period)
	frames := make([]judge.Frame, len(sent))
	for j, s := range sent {
		data, err := schemas.EncodeFrame([]schemas.Window{s.Window})
		if err != nil {
			return err
		}
		e.seq++
		frames[j] = judge.Frame{Seq: e.seq, Received: now, Data: data}
	}
	if _, err := e.verifier.Judge(frames, len(frames)); err != nil {
		return err
	}
	e.verifier.Tick(now)
	out := e.verifier.Take()
	if i < 0 {
		return nil
	}
	for j, verdict := range out.Verdicts {
		e.score(sent[j], verdict)
	}
	for _, entry := range out.Trusted {
		e.archived += count(e.forgeries[entry.Seq])
	}
	e.hear(out.Alarms, i)
	return nil
}

// hear counts the alarms that came with window i.
func (e *episode) hear(alarms []schemas.Alarm, i int) {
	for _, alarm := range alarms {
		if alarm.Data.State != schemas.Firing {
			continue
		}
		e.incidents++
		if !e.alarmed {
			e.alarmed, e.detected = true, 1
			e.delays, e.alarms = map[int]int{i + 1: 1}, map[schemas.AlarmKind]int{alarm.Data.Kind: 1}
		}
	}
}

func (e *episode) score(sent attack.Sent, verdict schemas.Verdict) {
	failed := verdict.Outcome == schemas.Forged || verdict.Outcome == schemas.Malformed
	if !sent.Tampered {
		e.genuineWindows++
		e.failed += count(failed)
		return
	}
	e.windows++
	e.accepted += count(verdict.Outcome == schemas.Authentic && !verdict.Late)
	if e.changed(sent.Window) {
		e.changedWindows++
		e.forgeries[verdict.Seq] = true
		e.changedPassed += count(!failed)
	}
}

// changed reports whether the window is at least the sensitivity away from the
// one that the device sent under its start time, or the device sent none.
func (e *episode) changed(w schemas.Window) bool {
	i := int((w.Start-epoch.UnixNano())/int64(period)) + attack.TapeWindows
	if i < 0 || i >= len(e.sent) || e.sent[i].Start != w.Start {
		return true
	}
	const rounding = 1e-6
	return distance(w.Samples.Floats(nil), e.sent[i].Samples.Floats(nil)) >= e.sensitivity*(1-rounding)
}

func count(yes bool) int {
	if yes {
		return 1
	}
	return 0
}

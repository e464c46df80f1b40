package simulation_test

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

// events are what can happen to a world. Some ignore the sensor that they are given.
var events = map[string]func(*world, *sensor){
	"edit a sensitivity": func(w *world, s *sensor) {
		w.edit(s, "new sensitivity", func(d *fleet.Device) { d.Channels[0].Sensitivity = pick(w, 0.005, 0.01, 0.02) })
	},
	"edit a window": func(w *world, s *sensor) {
		window := pick(w, 64, 100, 200)
		w.edit(s, "new window", func(d *fleet.Device) { d.Window = window })
	},
	"edit the channels": func(w *world, s *sensor) {
		w.edit(s, "a channel more or less", func(d *fleet.Device) { d.Channels = slices.Repeat(d.Channels[:1], 3-len(d.Channels)) })
	},
	"rotate": func(w *world, s *sensor) {
		grace := pick(w, 0, fleet.Grace)
		w.edit(s, "rotate with grace "+grace.String(), func(d *fleet.Device) { d.KeyVersion, d.OldKeyUntil = d.KeyVersion+1, w.clock().Add(grace) })
	},
	"enrol": func(w *world, _ *sensor) {
		if len(w.sensors) < 4 {
			w.enrol()
		}
	},
	"revoke": func(w *world, s *sensor) {
		if s != w.sensors[0] && s != w.sensors[1] {
			w.edit(s, "revoke", func(d *fleet.Device) { d.Revoked = w.clock() })
		}
	},
	"restart the embedder": func(w *world, s *sensor) { s.configure(w, s.config) },
	"restart the verifier": func(w *world, _ *sensor) { w.gateway.stop(0) },
	"stop the verifier":    func(w *world, _ *sensor) { w.gateway.stop(w.upTo(20 * time.Second)) },
	"lose the checkpoints": func(w *world, _ *sensor) { w.gateway.loseCheckpoints() },
	"stop the planner": func(w *world, _ *sensor) {
		w.gateway.plannerBack = w.now.Add(w.upTo(10 * time.Second))
		w.tell("the planner is down for %v", w.gateway.plannerBack.Sub(w.now))
	},
	"stop the broker": func(w *world, _ *sensor) {
		w.brokerBack = w.now.Add(w.upTo(20 * time.Second))
		w.tell("the broker is down for %v", w.brokerBack.Sub(w.now))
		w.gateway.stop(0)
		w.gateway.sameBroker = false
	},
	"step the clock": func(w *world, _ *sensor) {
		w.offsetEnds = w.now.Add(w.upTo(20 * time.Second))
		w.setOffset(pick(w, -10*time.Minute, -8*time.Second, -time.Second, 3*time.Second, 10*time.Minute))
	},
	"read a year ahead": func(w *world, _ *sensor) {
		w.offsetEnds = w.now.Add(step)
		w.setOffset(365 * 24 * time.Hour)
	},
	"attack": attack,
	"cut":    func(w *world, s *sensor) { begin(w, s, "cut") },
	"forge":  func(w *world, s *sensor) { begin(w, s, "forge") },
	"repeat": func(w *world, s *sensor) { begin(w, s, "repeat") },
}

// Some faults show only when several things happen together, which chance seldom arranges.
func init() {
	events["cut all while the verifier is down"] = func(w *world, _ *sensor) {
		w.gateway.stop(15 * time.Second)
		for _, s := range w.sensors {
			beginFor(w, s, "cut", 10*time.Second)
		}
	}
	events["edit, rotate and use the old key"] = func(w *world, s *sensor) {
		events["edit a sensitivity"](w, s)
		events["rotate"](w, s)
		begin(w, s, "use a retired key")
	}
	events["forge unseen and delay"] = func(w *world, s *sensor) { begin(w, s, "forge unseen and delay") }
}

func eventNames() []string { return slices.Sorted(maps.Keys(events)) }

// attacks say what goes on the link in a genuine window's place. They have no key, but for a retired one.
var attacks = map[string]func(*world, *sensor, parcel) []parcel{
	"cut":         func(*world, *sensor, parcel) []parcel { return nil },
	"forge":       func(w *world, _ *sensor, p parcel) []parcel { return []parcel{forge(w, p)} },
	"forge first": func(w *world, _ *sensor, p parcel) []parcel { return []parcel{forge(w, p), p} },
	"forge and hold until a blind epoch": func(w *world, _ *sensor, p parcel) []parcel {
		p.untilBlind = true
		return []parcel{forge(w, p)}
	},
	"move": func(w *world, _ *sensor, p parcel) []parcel {
		p.window.Start, p.forged = p.window.Start-1-w.rng.Int64N(1e9), true
		return []parcel{p}
	},
	"shorten": func(_ *world, _ *sensor, p parcel) []parcel {
		p.window.Samples.Data, p.forged = p.window.Samples.Data[4:], true
		return []parcel{p}
	},
	"NaN": func(_ *world, _ *sensor, p parcel) []parcel {
		p.window.Samples, p.forged = schemas.NewSamples(schemas.Float32, slices.Repeat([]float64{math.NaN()}, p.window.Samples.Len())), true
		p.keyless = true
		return []parcel{p}
	},
	"flap": func(w *world, _ *sensor, p parcel) []parcel {
		bad := p
		bad.window.Channel, bad.forged, bad.keyless = 9, true, true
		return slices.Repeat(append([]parcel{bad}, slices.Repeat([]parcel{p}, w.bounds.ResolveAfter)...), 3)
	},
	"widen": func(_ *world, _ *sensor, p parcel) []parcel {
		p.window.Samples = schemas.NewSamples(schemas.Float64, p.window.Samples.Floats(nil))
		return []parcel{p}
	},
	"repeat": func(_ *world, _ *sensor, p parcel) []parcel { return []parcel{p, p} },
	"delay": func(w *world, _ *sensor, p parcel) []parcel {
		p.notBefore = w.now.Add(w.upTo(12 * time.Second))
		return []parcel{p}
	},
	"forge unseen and delay": func(w *world, _ *sensor, p parcel) []parcel {
		if w.gateway.checks(p.window.Device) {
			p.notBefore = w.now.Add(7 * time.Second)
			return []parcel{p}
		}
		if w.now.Sub(origin)%epoch == 2*step {
			return []parcel{forge(w, p)}
		}
		return []parcel{p}
	},
	"replay": func(w *world, s *sensor, p parcel) []parcel { return []parcel{p, pick(w, s.sent...)} },
	"use a retired key": func(w *world, s *sensor, p parcel) []parcel {
		if s.config.KeyVersion == 1 || w.clock().Before(s.config.OldKeyUntil) {
			return []parcel{p}
		}
		stolen := *s.sent[max(0, len(s.sent)-1-w.rng.IntN(20))].entry
		if stolen.KeyVersion = s.config.KeyVersion - 1; int(p.window.Channel) >= len(stolen.Channels) {
			return []parcel{p}
		}
		fake, _ := mark(&stolen, nil, int(p.window.Channel), p.window.Start+1, noise(w, stolen.Window))
		fake.stolen = true
		return []parcel{p, fake}
	},
}

func forge(w *world, p parcel) parcel {
	p.window.Samples, p.forged = schemas.NewSamples(schemas.Float32, noise(w, p.window.Samples.Len())), true
	return p
}

func attack(w *world, s *sensor) { begin(w, s, pick(w, slices.Sorted(maps.Keys(attacks))...)) }

func begin(w *world, s *sensor, name string) { beginFor(w, s, name, w.upTo(20*time.Second)) }

func beginFor(w *world, s *sensor, name string, lasting time.Duration) {
	if w.now.Before(s.attackEnds) {
		return
	}
	s.attack, s.attackEnds = name, w.now.Add(lasting)
	w.tell("%s: %s for %v", s.config.ID, name, s.attackEnds.Sub(w.now))
	w.model.attacked(s)
}

// intercept puts a window on the link, as the attacker leaves it.
func (w *world) intercept(s *sensor, p parcel) {
	p.notBefore, s.sent = w.now, append(s.sent, p)
	out := []parcel{p}
	if w.now.Before(s.attackEnds) {
		out = attacks[s.attack](w, s, p)
	}
	for i := range out {
		w.link = append(w.link, &out[i])
	}
}

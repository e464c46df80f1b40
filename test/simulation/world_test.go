package simulation_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	step = 250 * time.Millisecond
	// Things happen for a while, and then the world is left in peace until every incident is over.
	eventful, leastPeace, mostPeace = 70 * time.Second, 20 * time.Second, 5 * time.Minute
)

var (
	origin = time.Date(2026, 1, 2, 15, 0, 0, 0, time.UTC)
	master = watermark.MasterKeyFromSeed(1)
)

type world struct {
	rng    *rand.Rand
	now    time.Time     // the true time, which sensors and embedder keep
	offset time.Duration // of the broker's clock
	bounds fleet.Verifier

	sensors []*sensor
	link    []*parcel
	gateway *gateway
	model   *model

	brokerBack, offsetEnds time.Time
	story                  []string
	figures                map[string]int
}

func newWorld(seed uint64, figures map[string]int) *world {
	w := &world{rng: rand.New(rand.NewPCG(seed, 0)), now: origin, bounds: fleet.DefaultVerifier(), figures: figures}
	w.bounds.ResolveAfter = 2 + w.rng.IntN(4)
	w.model, w.gateway = newModel(w), newGateway(w)
	for range 2 + w.rng.IntN(2) {
		w.enrol()
	}
	return w
}

// clock returns the broker's time.
func (w *world) clock() time.Time { return w.now.Add(w.offset) }

func (w *world) tell(format string, args ...any) {
	w.story = append(w.story, fmt.Sprintf("%7.2f s  ", w.now.Sub(origin).Seconds())+fmt.Sprintf(format, args...))
}

func (w *world) chance(p float64) bool { return w.rng.Float64() < p }

func (w *world) upTo(d time.Duration) time.Duration {
	return (1 + time.Duration(w.rng.Int64N(int64(d/step)))) * step
}

func pick[T any](w *world, from ...T) T { return from[w.rng.IntN(len(from))] }

func (w *world) run() {
	// Each world has only some kinds of event, so that one kind does not always excuse another.
	names := slices.DeleteFunc(eventNames(), func(string) bool { return w.chance(0.6) })
	for end := origin.Add(eventful); len(w.model.broken) == 0; w.now = w.now.Add(step) {
		switch peace := w.now.Sub(end); {
		case peace < 0 && w.now.After(origin) && len(names) > 0 && w.chance(0.05):
			name := pick(w, names...)
			w.figures["event "+name]++
			events[name](w, pick(w, w.sensors...))
		case peace > mostPeace, peace > leastPeace && w.settled():
			w.model.finish()
			return
		}
		if w.offset != 0 && !w.now.Before(w.offsetEnds) {
			w.setOffset(0)
		}
		if w.now.Before(w.brokerBack) {
			w.model.disturb()
		} else {
			w.gateway.plan()
			w.deliver()
			w.gateway.verify()
		}
		for _, s := range w.sensors {
			for _, p := range s.advance(w) {
				w.intercept(s, p)
			}
		}
	}
}

func (w *world) settled() bool {
	return w.gateway.core != nil && len(w.model.open) == 0 && !w.model.awaitsAlarm()
}

func (w *world) enrol() {
	s := newSensor(w, fmt.Sprint("dev", len(w.sensors)))
	w.sensors = append(w.sensors, s)
	w.tell("enrol %s: %v Hz, window %d, %d channels, %+v, drift %v, timed %v", s.config.ID, s.config.Rate, s.config.Window, len(s.config.Channels), s.config.Timing, s.drift, s.timed)
	w.gateway.stale = true
}

func (w *world) entries() (all []fleet.Device) {
	for _, s := range w.sensors {
		all = append(all, *s.config)
	}
	return all
}

// edit changes a device's entry. The embedder follows at once, and the verifier when it next runs.
func (w *world) edit(s *sensor, what string, change func(*fleet.Device)) {
	if !s.config.Active() {
		return
	}
	next := *s.config
	next.Channels = slices.Clone(next.Channels)
	change(&next)
	w.tell("%s: %s", next.ID, what)
	w.model.edited(s, &next)
	s.configure(w, &next)
	w.gateway.stale = true
}

func (w *world) setOffset(offset time.Duration) {
	w.tell("the broker's clock is off by %v", offset)
	w.offset = offset
	w.model.clockStepped()
}

// deliver hands the broker what has waited long enough on the link.
func (w *world) deliver() {
	var frame []*parcel
	w.link = slices.DeleteFunc(w.link, func(p *parcel) bool {
		if w.now.Before(p.notBefore) || p.untilBlind && w.gateway.checks(p.window.Device) && w.now.Sub(p.notBefore) < 3*time.Second {
			return false
		}
		frame = append(frame, p)
		return true
	})
	for part := range slices.Chunk(frame, schemas.MaxFrameWindows) {
		w.gateway.store(part)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

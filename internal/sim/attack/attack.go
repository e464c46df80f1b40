// Package attack simulates what can happen to marked windows between embedder
// and verifier: forgeries, replays and edits, and harmless changes too. The live
// drill and the offline evaluation run the same code.
//
// An [Attacker] sees the windows that cross the link and the public parameters
// of its target. It holds no key of the fleet, does no I/O, reads no clock, and
// repeats itself exactly for one seed. Its memory is bounded.
package attack

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// DefaultDelay is just past a verifier's default lateness bound.
	DefaultDelay = 6 * time.Second
	// MaxDelay is the longest time for which a window is held back.
	MaxDelay = 10 * time.Minute
)

// Spec says what an attacker does.
type Spec struct {
	Kind Kind
	// Size is the RMS of an edit over a window, in the sensor's units. Zero
	// chooses a size that suits the kind and the signal.
	Size float64
	// Every spares all windows but one in Every. Zero and one spare none.
	Every int
	// Delay is how long Delay holds a window back. Zero means DefaultDelay.
	Delay time.Duration
	Seed  uint64
}

// Validate reports the first fault of the spec.
func (s Spec) Validate() error {
	if _, err := ParseKind(string(s.Kind)); err != nil {
		return err
	}
	switch {
	case !(s.Size >= 0) || math.IsInf(s.Size, 0):
		return fmt.Errorf("size %v is not a finite number of at least 0", s.Size)
	case s.Every < 0:
		return fmt.Errorf("every %d is negative", s.Every)
	case s.Delay < 0 || s.Delay > MaxDelay:
		return fmt.Errorf("delay %v is not between 0 and %v", s.Delay, MaxDelay)
	}
	return nil
}

// Check reports why the spec cannot be played against the target.
func (s Spec) Check(target Target) error {
	switch {
	case len(target.Channels) == 0 || !(target.Rate > 0):
		return errors.New("the target needs a channel and a sample rate")
	case target.Bare && !s.Kind.Loose() && s.Validate() == nil:
		return notLoose(s.Kind, target.Device)
	case s.Kind == SpliceChannel && len(target.Channels) < 2:
		return fmt.Errorf("%s needs two channels, and %s has one", s.Kind, target.Device)
	}
	return s.Validate()
}

// Target is what the public knows about a device.
type Target struct {
	Device   string
	Rate     float64            // samples a second, on each channel
	Channels []watermark.Params // by channel number
	Bare     bool               // it sends loose samples, and no frames
	// Model returns the published lstm model of a version, or nil. If Model is
	// nil, the one in Channels serves for every version.
	Model func(version uint32) *watermark.Model
}

// Sent is a window as it leaves the attacker.
type Sent struct {
	schemas.Window
	// Tampered is the ground truth: the device never sent this window, or not now.
	Tampered bool
}

// Attacker plays one Spec against all channels of one device. It is not safe
// for concurrent use.
type Attacker struct {
	spec    Spec
	play    play
	target  Target
	rng     *rand.Rand
	ownKey  watermark.Key // made up by the attacker, to run the public code with
	taps    []tap
	donor   tape // windows of other devices
	held    []held
	holding int // bytes in held
	touched int
	out     []Sent
}

// tap is the attacker's state for one channel.
type tap struct {
	params watermark.Params
	tape   tape
	steps  int              // windows that came in since the attack began
	acted  int              // those of them that were not spared
	size   float64          // of an edit; fixed at the first window
	frozen float64          // the first sample of the first window
	lag    int              // of a replay, in windows
	cover  []schemas.Window // genuine windows that dilute repeats
	loot   loot
	loose  loose
}

// A play sends on, in whatever form, the window of one turn.
type play func(t *turn)

// turn is one window in the attacker's hands.
type turn struct {
	*Attacker
	*tap
	in schemas.Window
	x  []float64 // the samples of in; a play may overwrite them
}

// New returns an attacker that has recorded nothing yet.
func New(spec Spec, target Target) (*Attacker, error) {
	if err := spec.Check(target); err != nil {
		return nil, err
	}
	if spec.Delay == 0 {
		spec.Delay = DefaultDelay
	}
	a := &Attacker{
		spec:   spec,
		play:   lookup(spec.Kind).play,
		target: target,
		rng:    rand.New(rand.NewPCG(spec.Seed, 0xa77ac)),
		taps:   make([]tap, len(target.Channels)),
		ownKey: watermark.MasterKeyFromSeed(^spec.Seed).Device("the attacker", 0),
	}
	for i, params := range target.Channels {
		a.taps[i].params = params
	}
	return a, nil
}

// Watch records a window of any device without touching it.
func (a *Attacker) Watch(w schemas.Window) {
	switch tap := a.tapOf(w); {
	case tap != nil:
		tap.tape.record(w)
	case w.Device != a.target.Device && w.Samples.Len() > 0:
		a.donor.record(w)
	}
}

// Step takes the next window off the link and appends to dst what goes on in
// its place: nothing, one window or several. Windows of other devices pass
// unchanged.
func (a *Attacker) Step(dst []Sent, w schemas.Window) []Sent {
	a.out = dst
	if tap := a.tapOf(w); tap == nil {
		a.out = append(a.out, Sent{Window: w})
	} else {
		a.out = a.Release(a.out, w.Start)
		a.take(&turn{Attacker: a, tap: tap, in: w})
	}
	a.Watch(w)
	dst, a.out = a.out, nil
	return dst
}

// Touched returns how many windows the attacker has forged, altered, delayed or
// withheld so far.
func (a *Attacker) Touched() int { return a.touched }

func (a *Attacker) take(t *turn) {
	defer func() { t.steps++ }()
	if a.spec.Every > 1 && t.steps%a.spec.Every != 0 {
		t.pass()
		return
	}
	t.x = values(t.in)
	if !finite(t.x) {
		t.pass()
		return
	}
	if t.acted == 0 {
		t.size, t.frozen = a.spec.Size, t.x[0]
		if t.size == 0 {
			t.size = t.plainSize()
		}
	}
	a.play(t)
	t.acted++
}

func (a *Attacker) tapOf(w schemas.Window) *tap {
	if w.Device != a.target.Device || int(w.Channel) >= len(a.taps) || w.Samples.Len() < 2 {
		return nil
	}
	return &a.taps[w.Channel]
}

// plainSize is an edit that nobody would call negligible: the spread of the
// recent signal, and well above the mark even where the signal is at rest.
func (t *turn) plainSize() float64 {
	_, spread := moments(append(t.tape.recent(recentWindows*len(t.x)), t.x...))
	if size := max(spread, t.leastSize()); size > 0 {
		return size
	}
	return 1
}

func (t *turn) leastSize() float64 {
	least := max(4*t.params.Sensitivity, 2*t.params.Beta)
	if integer(t.in.Samples.Encoding) {
		least = max(least, 2)
	}
	return least
}

// period is the time that the window spans, in nanoseconds.
func (t *turn) period() int64 { return int64(float64(len(t.x)) / t.target.Rate * 1e9) }

// pass sends the window on as it came.
func (t *turn) pass() { t.out = append(t.out, Sent{Window: t.in}) }

// forge sends a window of the attacker's making.
func (t *turn) forge(w schemas.Window) {
	t.touched++
	t.out = append(t.out, Sent{Window: w, Tampered: true})
}

// replace sends other samples under the window's own header and encoding.
func (t *turn) replace(samples []float64) {
	w := withSamples(t.in, t.in.Samples.Encoding, samples)
	if bytes.Equal(w.Samples.Data, t.in.Samples.Data) {
		t.pass()
		return
	}
	t.forge(w)
}

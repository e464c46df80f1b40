package lstm

import (
	"math"
	"math/rand/v2"
)

// A Source is a signal and the path that it takes.
type Source struct {
	// Draw returns an unmarked window.
	Draw func() []float64
	Path Path
	// Sigma is the whole signal's standard deviation, which sizes the impulses.
	Sigma float64
}

// simulator marks windows with random chips and bits. Neither training nor
// measuring a reader needs a key.
type simulator struct {
	config  Config
	source  Source
	rng     *rand.Rand
	secrets []byte
}

// example is a window whose bits and host are known.
type example struct {
	Window
	signs  []float32 // 0 for a window left unmarked
	marked []float64 // as the gateway gets it
	sent   []float64 // the same without the path's impulses
	device Window    // holds the host as the device sees it
	target [shapeFeatures]float64
}

// RandomSecrets fills secrets from a generator that protects nothing.
func RandomSecrets(secrets []byte, rng *rand.Rand) {
	for i := 0; i < len(secrets); i += 4 {
		r := rng.Uint32()
		secrets[i], secrets[i+1], secrets[i+2], secrets[i+3] = byte(r), byte(r>>8), byte(r>>16), byte(r>>24)
	}
}

// mark loads e with a marked host that has come down the path, and has met further
// noise of the given share of its scale. It reports false if the host can carry no mark.
func (s *simulator) mark(e *example, host []float64, strength float32, noise float64) bool {
	s.secrets = sized(s.secrets, s.config.SecretBytes())
	RandomSecrets(s.secrets, s.rng)
	e.Reset(&s.config, s.secrets)
	beta, ok := e.loadHost(host)
	if !ok {
		return false
	}
	e.target = exactShape(e.host)
	e.signs, e.marked = sized(e.signs, len(e.bits)), append(e.marked[:0], host...)
	for j := range e.signs {
		e.signs[j] = strength * sign(s.secrets[j*bitSecrets], 0)
	}
	e.addMark(e.marked, e.signs, beta)
	d := &e.device
	d.config, d.bits, d.features, d.host = e.config, e.bits, e.features, append(d.host[:0], e.host...)
	if noise = math.Hypot(noise, s.source.Path.Noise/e.features.scale); noise > 0 {
		for i := range e.marked {
			v := noise * s.rng.NormFloat64()
			e.marked[i] += v * e.features.scale
			e.host[i] += float32(v)
		}
	}
	if share := s.source.Path.Impulses; share > 0 {
		e.sent = append(e.sent[:0], e.marked...)
		Path{Impulses: share}.Apply(e.marked, s.source.Sigma, s.rng)
	}
	return e.Load(e.marked)
}

// Errors counts the bits that each reader got wrong.
type Errors struct{ Bits, Correlator, Linear, LSTM int }

// Add adds another count.
func (e *Errors) Add(other Errors) {
	*e = Errors{e.Bits + other.Bits, e.Correlator + other.Correlator, e.Linear + other.Linear, e.LSTM + other.LSTM}
}

// A Counter measures the readers.
type Counter struct {
	simulator
	linear  Config
	batch   Batch
	example example
	plain   Window
}

// NewCounter returns a counter for a path. sigma is as in Source.
func NewCounter(c Config, path Path, sigma float64, rng *rand.Rand) *Counter {
	c.Fixed = false
	linear := c
	if c.Networks != nil {
		// To the linear reader, impulses are white noise.
		linear.Networks = c.Networks.Without(Clipper{}, path.ImpulseRMS())
	}
	return &Counter{simulator: simulator{config: c, source: Source{Path: path, Sigma: sigma}, rng: rng}, linear: linear}
}

// Count marks a window with random chips and bits, and reads them back behind the
// path. Under version 0 the correlator stands in for the other two readers. A
// window that can carry no mark has no bits.
func (c *Counter) Count(host []float64) Errors {
	e, plain := &c.example, &c.plain
	if !c.mark(e, host, 1, 0) {
		return Errors{}
	}
	wrong := func(read []float32) (n int) {
		for j, want := range e.signs {
			if !(read[j]*want > 0) {
				n++
			}
		}
		return n
	}
	plain.Reset(&c.linear, c.secrets)
	plain.Load(e.marked)
	plain.correlate()
	n := wrong(plain.linear)
	if c.config.Networks == nil {
		return Errors{len(e.signs), n, n, n}
	}
	plain.fit(c.linear.Networks.whitener)
	c.batch.one[0] = &e.Window
	c.batch.read(c.batch.one[:])
	return Errors{len(e.signs), n, wrong(plain.linear), wrong(e.soft)}
}

// Ingredients returns the chips and the bits, all ±1, of the first variant of a
// host's mark under version 0. They are valid until w is used again.
func (w *Window) Ingredients(host []float64) (chips, bits []float32) {
	w.loadHost(host)
	w.features.shape = exactShape(w.host)
	w.config.fingerprint(w.bits, &w.features, w.secrets)
	for j, b := range w.bits {
		w.soft[j] = sign(b.own, 0)
	}
	return w.chips, w.soft
}

package attacks

import (
	"math"
	"math/rand/v2"
	"time"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// epoch is the start time of the first window under attack.
var epoch = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// clockJitter is how far an unsteady clock stamps a window from its true start.
const clockJitter = period / 5

// scene is the genuine traffic of one trial: a new key, and a stretch of the
// recording, which plays in a loop. Windows are numbered from the first under
// attack, so the past is negative. All schemes and cases meet the same stretch.
type scene struct {
	*bench
	protection
	scheme   *scheme
	rng      *rand.Rand
	offsets  [3]int // into the recording: the victim's, its second channel's, its neighbour's
	unsteady bool
	sent     []schemas.Window // from -attack.TapeWindows on
	// The powers of the mark and of the signal, over the windows under attack.
	markPower, signalPower float64
}

func (b *bench) newScene(s *scheme, trial uint64, unsteady bool) *scene {
	rng := rand.New(rand.NewPCG(b.seed, trial))
	sc := &scene{bench: b, scheme: s, rng: rng, unsteady: unsteady}
	sc.protection = s.protect(s, watermark.MasterKeyFromSeed(rng.Uint64()))
	for i := range sc.offsets {
		sc.offsets[i] = rng.IntN(len(b.samples))
	}
	return sc
}

// host returns the unmarked samples of window i of a source.
func (s *scene) host(source, i int) []float64 {
	n := len(s.samples)
	at := ((s.offsets[source]+i*s.window)%n + n) % n
	x := make([]float64, s.window)
	copy(x[copy(x, s.samples[at:]):], s.samples)
	return x
}

func (s *scene) header(device string, channel uint16, i int) schemas.Window {
	d := &s.scheme.device
	return schemas.Window{
		Device: device, Channel: channel, Start: epoch.Add(time.Duration(i) * period).UnixNano(),
		Scheme: uint8(d.Scheme), KeyVersion: d.KeyVersion, ModelVersion: s.scheme.model.Version(),
	}
}

// genuine returns the victim's window i.
func (s *scene) genuine(i int) (schemas.Window, error) {
	for len(s.sent) <= i+attack.TapeWindows {
		next := len(s.sent) - attack.TapeWindows
		w, host := s.header(victim, 0, next), s.host(0, next)
		if s.unsteady {
			w.Start += s.rng.Int64N(2*int64(clockJitter)) - int64(clockJitter)
		}
		var err error
		if w.Samples, err = s.seal(w, s.host(0, next)); err != nil {
			return w, err
		}
		if next >= 0 && next < attackLength {
			s.markPower += math.Pow(distance(w.Samples.Floats(nil), host), 2)
			s.signalPower += stat.PopVariance(host, nil)
		}
		s.sent = append(s.sent, w)
	}
	return s.sent[i+attack.TapeWindows], nil
}

// donor returns window i of the source that a splice of the kind takes from.
func (s *scene) donor(kind attack.Kind, i int) (w schemas.Window, err error) {
	source, w := 1, s.header(victim, 1, i)
	if kind == attack.Splice {
		source, w = 2, s.header(neighbour, 0, i)
	}
	w.Samples, err = s.seal(w, s.host(source, i))
	return w, err
}

// spread is the mean standard deviation of the first n windows.
func (s *scene) spread(n int) (sum float64) {
	for i := range n {
		sum += stat.PopStdDev(s.host(0, i), nil)
	}
	return sum / float64(n)
}

// quietest is the least standard deviation of the first n windows, but not 0.
func (s *scene) quietest(n int) float64 {
	least := math.Inf(1)
	for i := range n {
		least = min(least, stat.PopStdDev(s.host(0, i), nil))
	}
	return max(least, s.faint)
}

// distance is the RMS of the difference. It is infinite between unlike lengths, or if a value is not finite.
func distance(x, y []float64) float64 {
	if len(x) != len(y) {
		return math.Inf(1)
	}
	if d := floats.Distance(x, y, 2); !math.IsNaN(d) {
		return d / math.Sqrt(float64(len(x)))
	}
	return math.Inf(1)
}

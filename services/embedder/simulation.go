package embedder

import (
	"fmt"
	"hash/fnv"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/sim/vibration"
)

// filler writes a signal's next samples.
type filler interface{ Fill(dst []float64) }

// simulation plays signals in real time.
type simulation struct {
	signals  []filler
	window   int
	duration int64
	start    int64 // of the next window
}

// newSimulation starts after the time used. Each device has its own phase, as real ones do.
func newSimulation(config *fleet.Device, signals []filler, used int64) *simulation {
	duration := int64(config.WindowDuration())
	phase := int64(seedOf(config.ID) % uint64(duration))
	return &simulation{signals, config.Window, duration, max(used+1, time.Now().UnixNano()-phase)}
}

// scratch holds the windows that simulations hand out, so that a large fleet's stay in cache.
type scratch struct {
	samples  []float64
	channels [][]float64
}

func (s *simulation) next(now int64, into *scratch) (int64, [][]float64, bool) {
	if now < s.start+s.duration {
		return 0, nil, false
	}
	if now-s.start-s.duration > int64(maxAge) { // the host was suspended, or its clock stepped
		s.start = now - s.duration
	}
	size := s.window * len(s.signals)
	into.samples, into.channels = slices.Grow(into.samples[:0], size)[:size], into.channels[:0]
	for c, source := range s.signals {
		window := into.samples[c*s.window : (c+1)*s.window]
		source.Fill(window)
		into.channels = append(into.channels, window)
	}
	s.start += s.duration
	return s.start - s.duration, into.channels, true
}

// loop plays a recording over and over.
type loop struct {
	samples []float64
	at      int
}

func (l *loop) Fill(dst []float64) {
	for len(dst) > 0 {
		n := copy(dst, l.samples[l.at:])
		dst, l.at = dst[n:], (l.at+n)%len(l.samples)
	}
}

// library makes the simulated devices' signals. Those that play one file share its samples.
type library struct {
	dir   fleetdir.Dir
	files map[string]func() (*recording.Recording, error)
}

func newLibrary(dir fleetdir.Dir) *library { return &library{dir: dir} }

// reset forgets the files. They stay in memory for as long as a device plays them.
func (l *library) reset() { l.files = map[string]func() (*recording.Recording, error){} }

func (l *library) signals(config *fleet.Device) ([]filler, error) {
	seed := seedOf(config.ID)
	signals := make([]filler, len(config.Channels))
	if config.Source == fleet.Generator {
		for c := range signals {
			signals[c] = vibration.NewVibration(seed+uint64(c), config.Rate)
		}
		return signals, nil
	}
	path := l.dir.Path(config.Recording)
	opts := recording.Options{Rate: config.Rate}
	for _, ch := range config.Channels {
		if ch.Column != "" {
			opts.Columns = append(opts.Columns, ch.Column)
		}
	}
	key := fmt.Sprintf("%q %q", path, opts.Columns)
	if l.files[key] == nil {
		l.files[key] = sync.OnceValues(func() (*recording.Recording, error) {
			return recording.Load(path, opts)
		})
	}
	rec, err := l.files[key]()
	if err != nil {
		return nil, err
	}
	if len(rec.Channels) < len(signals) {
		return nil, fmt.Errorf("it has %d channels, and %s has %d", len(signals), path, len(rec.Channels))
	}
	for c := range signals {
		samples := rec.Channels[c].Samples
		signals[c] = &loop{samples, int(seed % uint64(len(samples)))}
	}
	return signals, nil
}

func seedOf(id string) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(id))
	// Ids differ in their last byte, which FNV leaves in the low bits.
	sum := hash.Sum64() * 0x9e3779b97f4a7c15
	return sum ^ sum>>32
}

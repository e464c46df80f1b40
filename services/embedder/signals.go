package embedder

import (
	"fmt"
	"hash/fnv"
	"sync"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/sim/vibration"
)

// filler writes a signal's next samples.
type filler interface{ Fill(dst []float64) }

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

package watermark

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

var (
	testKey = MasterKeyFromSeed(1).Device("dev-0001", 1)
	// Powers of two, their neighbours, and lengths in common use.
	testLengths = []int{64, 65, 100, 127, 128, 129, 1023, 1024, 1500}
)

// trials scales a test: down under the race detector, up with SIGMARK_LONG=1.
func trials(n int) int {
	switch {
	case os.Getenv("SIGMARK_LONG") == "1":
		return 100 * n
	case realdata.Race:
		return max(1, n/20)
	}
	return n
}

// link is a device and its gateway, on channel 0.
type link struct {
	*Marker
	*Checker
	t     testing.TB
	start int64
	rng   *rand.Rand
}

func newLink(t testing.TB, p Params) *link {
	t.Helper()
	marker, err := NewMarker(testKey, p)
	if err != nil {
		t.Fatal(err)
	}
	checker, err := NewChecker(testKey, p)
	if err != nil {
		t.Fatal(err)
	}
	return &link{Marker: marker, Checker: checker, t: t, rng: rand.New(rand.NewPCG(1, uint64(p.Window)))}
}

func latticeLink(t testing.TB, n int, sensitivity float64) *link {
	t.Helper()
	return newLink(t, Params{Scheme: Lattice, Window: n, Sensitivity: sensitivity})
}

// send returns a marked copy of samples, under the next start time.
func (l *link) send(samples []float64, r Rounder) []float64 {
	l.start++
	marked := slices.Clone(samples)
	if err := l.Mark(0, l.start, marked, r); err != nil {
		l.t.Helper()
		l.t.Fatalf("window %d of %d samples: %v", l.start, len(samples), err)
	}
	return marked
}

// receive checks samples under the start time of the last send.
func (l *link) receive(samples []float64) Result { return l.Check(0, l.start, samples) }

// noise returns a window of white noise.
func (l *link) noise(sigma float64) []float64 {
	x := make([]float64, l.Marker.window)
	for i := range x {
		x[i] = sigma * l.rng.NormFloat64()
	}
	return x
}

func rms(x []float64) float64 { return math.Sqrt(floats.Dot(x, x) / float64(len(x))) }

func plus(a, b []float64) []float64  { return floats.AddTo(make([]float64, len(a)), a, b) }
func minus(a, b []float64) []float64 { return floats.SubTo(make([]float64, len(a)), a, b) }

// withRMS scales x in place.
func withRMS(x []float64, want float64) []float64 {
	floats.Scale(want/rms(x), x)
	return x
}

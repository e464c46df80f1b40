package watermark

import (
	"math"
	"runtime"
	"slices"
	"sync"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/scheme/lattice"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

func narrow(x []float64) []float32 {
	y := make([]float32, len(x))
	for i, v := range x {
		y[i] = float32(v)
	}
	return y
}

func TestLatticeMarkHasItsStatedSizeAndSurvivesItsNoise(t *testing.T) {
	for _, n := range testLengths {
		l := latticeLink(t, n, 0.25)
		host, windows, power := l.noise(30), trials(1_000_000/n), 0.0
		for range windows {
			marked := l.send(host, nil)
			power += math.Pow(rms(minus(marked, host)), 2) / float64(windows)
			if r := l.receive(marked); r.Score > 1e-20 {
				t.Fatalf("length %d: a clean window has score %g", n, r.Score)
			}
			if r := l.receive(plus(marked, l.noise(NoiseAllowance(0.25)))); !r.Authentic {
				t.Fatalf("length %d: noise failed a window: %+v", n, r)
			}
		}
		if ratio := math.Sqrt(power) / MarkRMS(0.25, n); math.Abs(ratio-1) > 0.05 {
			t.Errorf("length %d: the mark is %.3f times MarkRMS", n, ratio)
		}
	}
}

func TestLatticeWorksAtEveryScale(t *testing.T) {
	for _, sensitivity := range []float64{minAmplitude, 1e-9, 1, 1e9, maxAmplitude} {
		for _, level := range []float64{0, 1e3, -exactRange / 2} {
			l := latticeLink(t, 100, sensitivity)
			marked := l.send(slices.Repeat([]float64{level * sensitivity}, 100), nil)
			clean := l.receive(marked)
			floats.AddConst(sensitivity, marked)
			if clean.Score > 1e-4 || l.receive(marked).Authentic {
				t.Errorf("sensitivity %g, level %g: clean %+v, offset %+v", sensitivity, level, clean, l.receive(marked))
			}
		}
	}
}

func TestLatticeBindsItsContext(t *testing.T) {
	l := latticeLink(t, 100, 1)
	marked := l.send(l.noise(30), nil)
	p, nudged := Params{Scheme: Lattice, Window: 100, Sensitivity: 1}, Params{Scheme: Lattice, Window: 100, Sensitivity: math.Nextafter(1, 2)}
	check := func(key Key, p Params, channel uint16, start int64) bool {
		c, err := NewChecker(key, p)
		if err != nil {
			t.Fatal(err)
		}
		return c.Check(channel, start, marked).Authentic
	}
	master := MasterKeyFromSeed(1)
	if !check(master.Device("dev-0001", 1), p, 0, l.start) {
		t.Fatal("the genuine window failed")
	}
	for what, passed := range map[string]bool{
		"master key":  check(MasterKeyFromSeed(2).Device("dev-0001", 1), p, 0, l.start),
		"device":      check(master.Device("dev-0002", 1), p, 0, l.start),
		"key version": check(master.Device("dev-0001", 2), p, 0, l.start),
		"subkey":      check(testKey.Bind(nil), p, 0, l.start),
		"sensitivity": check(testKey, nudged, 0, l.start),
	} {
		if passed {
			t.Errorf("passed under another %s", what)
		}
	}
	for bit := range 64 {
		if check(testKey, p, 0, l.start^1<<bit) || check(testKey, p, 1<<(bit%16), l.start) {
			t.Errorf("bit %d of the start time or channel is not bound", bit)
		}
	}
}

func TestEveryKernelMarksAndJudgesAlike(t *testing.T) {
	for _, k := range lattice.Kernels() {
		t.Run(k.Name, func(t *testing.T) {
			for _, n := range testLengths {
				l, plain := latticeLink(t, n, 1), latticeLink(t, n, 1)
				l.Marker.scheme.(*latticeScheme).kernel, l.Checker.scheme.(*latticeScheme).kernel = k, k
				last := lattice.Kernels()[len(lattice.Kernels())-1]
				plain.Marker.scheme.(*latticeScheme).kernel, plain.Checker.scheme.(*latticeScheme).kernel = last, last
				for _, noise := range []float64{0, 0.1, 0.27, 1, 1e20, math.NaN()} {
					host := l.noise(30)
					x := l.send(host, nil)
					if !slices.Equal(x, plain.send(host, nil)) {
						t.Fatalf("length %d: the marks differ", n)
					}
					floats.Add(x, l.noise(noise))
					Float32{}.Round(x)
					if want := plain.receive(x); l.receive(x) != want || l.Check32(0, l.start, narrow(x)) != want {
						t.Fatalf("length %d, noise %g: the results differ", n, noise)
					}
				}
			}
		})
	}
}

func TestLatticeDoesNotAllocate(t *testing.T) {
	if realdata.Race {
		t.Skip("the race detector makes sync.Pool drop its items")
	}
	l := latticeLink(t, 1024, 1)
	x, x32 := l.noise(30), narrow(l.noise(30))
	if n := testing.AllocsPerRun(100, func() {
		l.start++
		if err := l.Mark(0, l.start, x, Float32{}); err != nil {
			t.Fatal(err)
		}
		l.receive(x)
		l.Check32(0, l.start, x32)
	}); n != 0 {
		t.Errorf("%g allocations for each window", n)
	}
}

func TestCheckerIsSafeForConcurrentUse(t *testing.T) {
	var group sync.WaitGroup
	for _, n := range []int{100, 1024} {
		l := latticeLink(t, n, 1)
		for range 4 {
			marked := l.send(l.noise(30), nil)
			start := l.start
			group.Go(func() {
				for range 100 {
					if !l.Check(0, start, marked).Authentic || l.Check(0, start+1, marked).Authentic {
						t.Error("wrong verdict")
					}
				}
			})
		}
	}
	group.Wait()
}

// A sensitivity is absolute. Taken from the loud part of a recording it misses
// even a wholly replaced signal in the quiet part, so calibrate on quiet windows.
func TestSensitivityFromLoudPartIsBlindInQuietPart(t *testing.T) {
	const loud, quiet = 400.0, 1.0
	for sigma, wantPass := range map[float64]bool{loud: true, quiet: false} {
		l := latticeLink(t, 100, 0.03*sigma)
		host := l.noise(quiet)
		erased := minus(l.send(host, nil), host)
		if r := l.receive(erased); r.Authentic != wantPass {
			t.Errorf("sensitivity from sigma %g: %+v", sigma, r)
		}
	}
}

func TestLatticeOnRecordings(t *testing.T) {
	t.Run("generated", func(t *testing.T) { testRecording(t, vibration.NewVibration(1, 1000).Take(30_000), false) })
	for _, rec := range realdata.Recordings() {
		t.Run(rec.Name, func(t *testing.T) { testRecording(t, realdata.Signal(t, rec.Name), rec.Integer) })
	}
}

func testRecording(t *testing.T, samples []float64, integer bool) {
	const n = 100
	sigma := stat.StdDev(samples, nil)
	sensitivity, format := 0.03*sigma, Rounder(Float32{})
	if integer {
		sensitivity, format = max(sensitivity, 4), Grid{Step: 1}
	}
	l := latticeLink(t, n, sensitivity)
	var forged tally
	var mark []float64
	previous := make([]float64, n)
	for host := range slices.Chunk(samples[:len(samples)/n*n], n) {
		marked := l.send(host, format)
		mark = append(mark, minus(marked, host)...)
		if !l.receive(marked).Authentic || !l.receive(plus(marked, l.noise(sensitivity/8))).Authentic {
			t.Errorf("genuine window %d failed", l.start)
		}
		forged.add(l.receive(host))
		forged.add(l.receive(previous))
		for _, shape := range []string{"offset", "spike"} {
			change := make([]float64, n)
			shapes[shape](change, l.rng)
			forged.add(l.receive(plus(marked, withRMS(change, sensitivity))))
		}
		previous = marked
	}
	forged.verify(t, "unmarked, replayed, offset or spiked")
	below := 20 * math.Log10(sigma/rms(mark))
	t.Logf("%d genuine windows, mark %.1f dB below the signal", l.start, below)
	if !integer && below < 39 {
		t.Error("the mark is not 39 dB below the signal")
	}
}

// A verifier holds one for each of many thousand devices.
func TestCheckerIsSmall(t *testing.T) {
	heap := func() int64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&m)
		return int64(m.HeapAlloc)
	}
	checkers, before := make([]*Checker, 2000), heap()
	for i := range checkers {
		checkers[i] = latticeLink(t, 1500, 1).Checker
	}
	if each := (heap() - before) / int64(len(checkers)); each > 1500 {
		t.Errorf("a Checker takes %d bytes", each)
	}
	runtime.KeepAlive(checkers)
}

package watermark

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/internal/sim/vibration"
)

// testModel was trained for 1,000 steps on the first 50,000 samples of machine.
func testModel(tb testing.TB) *Model { return readModel(tb, "lstm.model") }

func readModel(tb testing.TB, name string) *Model {
	tb.Helper()
	file, err := os.ReadFile("../schemas/vectors/" + name)
	if err != nil {
		tb.Fatal(err)
	}
	m, err := ParseModel(file)
	if err != nil {
		tb.Fatal(err)
	}
	return m
}

// machine returns the signal that testModel knows, from where its training ended.
func machine() *vibration.Vibration {
	v := vibration.NewVibration(1, 1000)
	v.Take(50_000)
	return v
}

func lstmParams(window int, m *Model) Params {
	return Params{Scheme: LSTM, Window: window, Chips: 10, BetaRatio: 0.5, Model: m}
}

func eachModel(t *testing.T, test func(*testing.T, *Model)) {
	for _, m := range []*Model{nil, testModel(t)} {
		t.Run(fmt.Sprint("version ", m.Version()), func(t *testing.T) { test(t, m) })
	}
}

func (l *link) restore(samples []float64) Result {
	jobs := []Job{{Checker: l.Checker, Start: l.start, Samples: samples, Restore: true}}
	CheckAll(jobs)
	return jobs[0].Result
}

func TestLSTMGenuineWindowsPassAndAreRestored(t *testing.T) {
	eachModel(t, func(t *testing.T, m *Model) {
		for _, c := range []struct {
			window int
			ratio  float64
			fixed  bool
		}{{100, 0.5, false}, {100, 0.5, true}, {100, 1, false}, {109, 3, false}, {1024, 0.5, false}, {1500, 0.5, true}} {
			p := lstmParams(c.window, m)
			p.BetaRatio, p.FixedKey = c.ratio, c.fixed
			l, source, n := newLink(t, p), machine(), trials(60_000/c.window)
			exact, noisy := 0, 0
			for range n {
				host := source.Take(c.window)
				floats.AddConst(1000, host)
				sigma := stat.PopStdDev(host, nil)
				marked := l.send(host, nil)
				if got := rms(minus(marked, host)) / sigma; got < 0.7*c.ratio || got > 2*c.ratio {
					t.Fatalf("%+v: the mark is %g of the deviation", c, got)
				}
				if !l.receive(plus(marked, l.noise(sigma/10))).Authentic {
					noisy++
				}
				if r := l.restore(marked); !r.Authentic {
					t.Fatalf("%+v: a genuine window got %+v", c, r)
				}
				if rms(minus(marked, host)) < 1e-9*sigma {
					exact++
				}
			}
			if noisy > 1+n/100 || exact < n*8/10-1 {
				t.Errorf("%+v: of %d windows, %d failed with noise and %d were restored exactly", c, n, noisy, exact)
			}
		}
	})
}

func TestLSTMFromRestToFullPower(t *testing.T) {
	eachModel(t, func(t *testing.T, m *Model) {
		p := lstmParams(100, m)
		p.Beta = 2
		l, source, adc := newLink(t, p), machine(), Grid{Step: 1, Min: -2048, Max: 2047}
		for range trials(10) {
			// Flat, a few counts, starting up within the window, clipping, and stuck at full scale.
			for _, c := range [][3]float64{{0, 0, 100}, {5, 5, 100}, {1, 3000, 0}, {1e5, 1e5, 0}, {100, 100, 2047}, {0, 0, 2047}, {0, 0, -2048}} {
				host := source.Take(100)
				floats.Scale(c[0], host[:90])
				floats.Scale(c[1], host[90:])
				floats.AddConst(c[2], host)
				adc.Round(host)
				marked := l.send(host, adc)
				rounded := slices.Clone(marked)
				if adc.Round(rounded); !slices.Equal(rounded, marked) || !l.receive(marked).Authentic {
					t.Fatalf("%v: off the grid, or got %+v", c, l.receive(marked))
				}
			}
		}
	})
}

// The model has never seen white noise, a pure tone at a high frequency, or spikes.
func TestLSTMFallsBackWhenTheSignalChanges(t *testing.T) {
	p := lstmParams(100, testModel(t))
	l, plain := newLink(t, p), newLink(t, lstmParams(100, nil))
	fellBack := 0
	for i := range 3 * trials(300) {
		host := l.noise(1)
		for k := range host {
			host[k] = []float64{host[k], math.Sin(2.9 * float64(i+k)), math.Pow(host[k], 5)}[i%3]
		}
		marked := l.send(host, nil)
		if r := l.receive(marked); !r.Authentic {
			t.Fatalf("window %d got %+v", i, r)
		}
		if slices.Equal(marked, plain.send(host, nil)) {
			fellBack++
		}
	}
	if fellBack == 0 {
		t.Error("no window fell back, so the test shows nothing")
	}
	if host := machine().Take(100); slices.Equal(l.send(host, nil), plain.send(host, nil)) {
		t.Error("the signal that the model knows fell back too")
	}
}

func TestLSTMWithoutTheKey(t *testing.T) {
	eachModel(t, func(t *testing.T, m *Model) {
		l, source, n := newLink(t, lstmParams(100, m)), machine(), trials(1500)
		previous := l.send(source.Take(100), nil)
		for name, forge := range map[string]func() []float64{
			"unmarked": func() []float64 { return source.Take(100) },
			"replayed": func() []float64 { return previous },
			"white":    func() []float64 { return l.noise(1) },
			"one loud symbol": func() []float64 {
				x := l.noise(1)
				floats.Scale(100, x[40:50])
				return x
			},
		} {
			passed, sure := 0, 0
			for range n {
				l.start++
				r := l.receive(forge())
				if r.Authentic {
					passed++
				}
				if r.FalseAccept <= 0.005 {
					sure++
				}
			}
			if passed > 3+n*3/100 || sure > 2+n/200 {
				t.Errorf("%s: %d of %d passed, %d of them with a bound of 0.005", name, passed, n, sure)
			}
		}
	})
}

// An attacker who has lifted the chips off a smooth signal shouts a few symbols, and guesses their bits.
func TestLSTMLoudSymbolsDoNotCarryAWindow(t *testing.T) {
	l, source := newLink(t, lstmParams(100, nil)), machine()
	for range trials(200) {
		host := source.Take(100)
		fake := minus(l.send(host, nil), host)
		clear(fake[20:])
		if floats.AddConst(4, fake); l.receive(fake).Authentic {
			t.Fatal("two symbols passed for ten")
		}
	}
}

func TestLSTMFixedKeyAcceptsAReplay(t *testing.T) {
	p := lstmParams(100, nil)
	p.FixedKey = true
	l := newLink(t, p)
	if marked := l.send(machine().Take(100), nil); !l.Check(0, 12345, marked).Authentic {
		t.Error("the paper's schedule refused a replay")
	}
}

// The mark is still there after these edits. Only the fingerprint can catch them.
func TestLSTMFingerprintCatchesLargeEdits(t *testing.T) {
	eachModel(t, func(t *testing.T, m *Model) {
		for _, c := range []struct {
			window       int
			gain, offset float64 // the offset in deviations
		}{{100, 1, 2}, {100, 2, 0}, {1000, 1, 0.5}, {1000, 1.5, 0}} {
			least := 0.9
			if m == nil && c.window == 100 {
				least = 0.55 // one of eight strings of ten bits is often near enough
			}
			l, source, n := newLink(t, lstmParams(c.window, m)), machine(), max(20, trials(20_000/c.window))
			caught := 0
			for range n {
				host := source.Take(c.window)
				marked := l.send(host, nil)
				floats.Scale(c.gain, marked)
				floats.AddConst(c.offset*stat.PopStdDev(host, nil), marked)
				if !l.receive(marked).Authentic {
					caught++
				}
			}
			t.Logf("%+v: caught %d of %d", c, caught, n)
			if float64(caught+2) < least*float64(n) {
				t.Errorf("%+v: caught %d of %d", c, caught, n)
			}
		}
	})
}

func TestLSTMRejectsWhatItCannotJudge(t *testing.T) {
	eachModel(t, func(t *testing.T, m *Model) {
		for _, beta := range []float64{0, 0.01} {
			p := lstmParams(100, m)
			p.Beta = beta
			l := newLink(t, p)
			for _, v := range []float64{0, 1, 1e30, math.MaxFloat64, math.SmallestNonzeroFloat64, math.Inf(1), math.NaN()} {
				spike := l.send(machine().Take(100), nil)
				spike[99] = max(v, 1e200)
				for _, samples := range [][]float64{slices.Repeat([]float64{v}, 100), spike} {
					if r := l.receive(samples); r.Authentic || !(r.Score > r.Threshold && r.Score <= 2) || r.FalseAccept != 1 {
						t.Errorf("beta %g, value %g: %+v", beta, v, r)
					}
				}
			}
		}
	})
}

func TestLSTMMarkErrors(t *testing.T) {
	eachModel(t, func(t *testing.T, m *Model) {
		l := newLink(t, lstmParams(100, m))
		if err := l.Mark(0, 1, make([]float64, 100), nil); err == nil || !strings.Contains(err.Error(), "set beta") {
			t.Errorf("a flat window: %v", err)
		}
		counts := l.noise(0.5)
		Grid{Step: 1}.Round(counts)
		if err := l.Mark(0, 1, counts, Grid{Step: 1}); !errors.Is(err, ErrTooCoarse) {
			t.Errorf("a mark of a quarter of a count: %v", err)
		}
	})
}

func TestLSTMValidate(t *testing.T) {
	for want, change := range map[string]func(*Params){
		"even number":     func(p *Params) { p.Chips = 7 },
		"8 bits":          func(p *Params) { p.Window = 79 },
		"to 65536":        func(p *Params) { p.Window = 65537 },
		"ratio is NaN":    func(p *Params) { p.BetaRatio = math.NaN() },
		"beta is -1":      func(p *Params) { p.Beta = -1 },
		"at least 0.494":  func(p *Params) { p.BetaRatio = 0.4 },
		"trained for 10":  func(p *Params) { p.Chips, p.Model = 8, testModel(t) },
		"at least 0.116;": func(p *Params) { p.Window, p.BetaRatio = 1500, 0.1 },
	} {
		p := lstmParams(100, nil)
		change(&p)
		if err := p.Validate(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestLSTMWeakestMarkOfVersionZero(t *testing.T) {
	for _, window := range []int{80, 100, 1500} {
		p := lstmParams(window, nil)
		p.BetaRatio = lstm.MinRatio(window, p.Chips)
		l := newLink(t, p)
		for range trials(100_000 / window) {
			if r := l.receive(l.send(l.noise(1), Float32{})); !r.Authentic {
				t.Fatalf("window %d: %+v", window, r)
			}
		}
	}
}

func TestLSTMBatchAgreesWithSingleChecks(t *testing.T) {
	m, source := testModel(t), machine()
	links := []*link{newLink(t, lstmParams(100, m)), newLink(t, lstmParams(255, nil)), newLink(t, lstmParams(700, m)), newLink(t, lstmParams(100, m))}
	var jobs []Job
	for i := range 60 {
		l := links[i%len(links)]
		job := Job{Checker: l.Checker, Samples: l.send(source.Take(l.Marker.window), nil)}
		job.Start = l.start + int64(i%3/2)
		if i%7 == 0 {
			job.Samples[3] = math.NaN()
		}
		jobs = append(jobs, job)
	}
	CheckAll(jobs)
	for i, j := range jobs {
		if want := j.Checker.Check(0, j.Start, j.Samples); j.Result.Authentic != want.Authentic || math.Abs(j.Result.Score-want.Score) > 1e-4 {
			t.Errorf("job %d: got %+v, want %+v", i, j.Result, want)
		}
	}
}

func BenchmarkLSTM(b *testing.B) {
	for _, m := range []*Model{nil, testModel(b)} {
		for _, window := range []int{100, 800} {
			l, source := newLink(b, lstmParams(window, m)), machine()
			jobs, hosts, marked := make([]Job, 64), make([][]float64, 64), make([][]float64, 64)
			for i := range jobs {
				hosts[i] = source.Take(window)
				marked[i] = l.send(hosts[i], Float32{})
				jobs[i] = Job{Checker: l.Checker, Start: l.start, Samples: make([]float64, window), Restore: true}
			}
			run := func(name string, from [][]float64, work func()) {
				b.Run(fmt.Sprintf("%s/version=%d/window=%d", name, m.Version(), window), func(b *testing.B) {
					b.ReportAllocs()
					for b.Loop() {
						for i := range jobs {
							copy(jobs[i].Samples, from[i])
						}
						work()
					}
					b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(jobs)*window), "ns/sample")
				})
			}
			run("check", marked, func() { CheckAll(jobs) })
			run("mark", hosts, func() {
				for _, j := range jobs {
					l.start++
					if err := l.Mark(0, l.start, j.Samples, Float32{}); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

package watermark

import (
	"errors"
	"math"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/floats"
)

var (
	latticeParams = Params{Scheme: Lattice, Window: 100, Sensitivity: 1}
	staticParams  = Params{Scheme: Static, Window: 100, Chips: 10, Beta: 2}
)

func TestMarkerNeverReusesAStartTime(t *testing.T) {
	l := newLink(t, latticeParams)
	for _, c := range []struct {
		channel uint16
		start   int64
		reused  bool
	}{
		{0, math.MinInt64, false}, {0, math.MinInt64, true}, {0, 5, false}, {0, 5, true}, {0, 4, true},
		{1, 5, false}, {0, 6, false}, {0, math.MaxInt64, false}, {0, math.MinInt64, true},
	} {
		err := l.Mark(c.channel, c.start, l.noise(1), nil)
		if (err != nil) != c.reused || c.reused && !errors.Is(err, ErrStartReused) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

// This is why: two lattice points give away a whole line of them.
func TestReusedStartTimeLetsOthersForge(t *testing.T) {
	first, restarted := newLink(t, latticeParams), newLink(t, latticeParams)
	a, b := first.send(first.noise(30), nil), restarted.send(first.noise(30), nil)
	if forged := floats.AddScaledTo(make([]float64, len(a)), a, 7, minus(b, a)); !first.receive(forged).Authentic {
		t.Error("a + 7(b - a) failed: the warnings about start times are out of date")
	}
}

func TestMarkRefusesBadWindowsAndLosesNothing(t *testing.T) {
	for _, p := range []Params{latticeParams, staticParams} {
		l := newLink(t, p)
		with := func(v float64) []float64 { return slices.Insert(l.noise(1)[1:], 37, v) }
		for want, samples := range map[string][]float64{
			"sample 37 is NaN":   with(math.NaN()),
			"sample 37 is -Inf":  with(math.Inf(-1)),
			"sample 37 is 1e+30": with(1e30),
			"got 99 samples":     l.noise(1)[1:],
		} {
			before := slices.Clone(samples)
			if err := l.Mark(0, 1, samples, nil); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%v: got %v, want an error with %q", p.Scheme, err, want)
			}
			if !floats.Same(samples, before) {
				t.Errorf("%v: %s: the samples changed", p.Scheme, want)
			}
		}
		if !l.receive(l.send(l.noise(1), nil)).Authentic {
			t.Errorf("%v: the start time of a refused window cannot be used", p.Scheme)
		}
	}
}

func TestCheckAllAgreesWithCheck(t *testing.T) {
	var jobs []Job
	var want []Result
	for _, p := range []Params{latticeParams, staticParams} {
		l := newLink(t, p)
		marked := l.send(l.noise(1), Float32{})
		for i, samples := range [][]float64{marked, make([]float64, 100), marked[1:], append(slices.Clone(marked), 0), nil} {
			r := l.receive(samples)
			if r.Authentic != (i == 0) || r != l.Check32(0, l.start, narrow(samples)) {
				t.Errorf("%v, window %d: %+v", p.Scheme, i, r)
			}
			jobs, want = append(jobs, Job{Checker: l.Checker, Start: l.start, Samples: samples}), append(want, r)
		}
	}
	CheckAll(jobs)
	for i, j := range jobs {
		if j.Result != want[i] {
			t.Errorf("job %d: %+v, want %+v", i, j.Result, want[i])
		}
	}
}

func TestBadParamsAreNamed(t *testing.T) {
	for want, p := range map[string]Params{
		"unknown scheme":      {Window: 100},
		"window is 0":         {Scheme: Static},
		"window is 1048577":   {Scheme: Lattice, Window: MaxWindow + 1, Sensitivity: 1},
		"needs at least 64":   {Scheme: Lattice, Window: 63, Sensitivity: 1},
		"sensitivity is 0":    {Scheme: Lattice, Window: 64},
		"sensitivity is NaN":  {Scheme: Lattice, Window: 64, Sensitivity: math.NaN()},
		"sensitivity is +Inf": {Scheme: Lattice, Window: 64, Sensitivity: math.Inf(1)},
		"chips is 1:":         {Scheme: Static, Window: 10, Chips: 1, Beta: 1},
		"chips is 11":         {Scheme: Static, Window: 10, Chips: 11, Beta: 1},
		"beta is -1":          {Scheme: Static, Window: 10, Chips: 10, Beta: -1},
	} {
		if _, err := NewChecker(testKey, p); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

func TestSchemeNames(t *testing.T) {
	for want, name := range map[Scheme]string{1: "static", 2: "lstm", 3: "lattice"} {
		var got Scheme
		text, err := want.MarshalText()
		if err != nil || string(text) != name || want.String() != name || got.UnmarshalText(text) != nil || got != want {
			t.Errorf("%s does not round-trip", name)
		}
	}
	if _, err := Scheme(9).MarshalText(); err == nil || new(Scheme).UnmarshalText([]byte("hmac")) == nil {
		t.Error("an unknown scheme was accepted")
	}
}

// Whatever the samples are, a result is consistent, and what Mark hands out passes.
func FuzzLattice(f *testing.F) {
	f.Add(uint8(0), 1.0, 0.0, 1.0, 0.0)
	f.Add(uint8(36), 2.0, 4095.0, 0.0, 1.0)
	f.Add(uint8(63), 1e-100, 1e30, math.Inf(1), math.NaN())
	f.Add(uint8(200), 1e100, -1e111, 1e-320, 1e300)
	f.Fuzz(func(t *testing.T, extra uint8, sensitivity, level, sigma, step float64) {
		p := Params{Scheme: Lattice, Window: 64 + int(extra), Sensitivity: sensitivity}
		if p.Validate() != nil {
			return
		}
		l := newLink(t, p)
		samples := l.noise(sigma)
		floats.AddConst(level, samples)
		if r := l.receive(samples); r.Authentic || !(r.Score > r.Threshold && r.Score <= worstScore) {
			t.Fatalf("an unmarked window: %+v", r)
		}
		if l.Mark(0, 0, samples, Grid{Step: step, Max: level}) == nil && !l.receive(samples).Authentic {
			t.Fatal("a marked window failed")
		}
	})
}

package attack

import (
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// A drill may start with an empty recording, on any signal and encoding.
func TestEveryKindActsFromAColdStart(t *testing.T) {
	signals := []struct {
		name        string
		encoding    schemas.Encoding
		source      func() func([]float64)
		sensitivity float64
	}{
		{"loud floats", schemas.Float32, func() func([]float64) { return generated(1) }, 0.006},
		{"quiet floats", schemas.Float64, func() func([]float64) { return generated(1e-4) }, 0.006},
		{"counts", schemas.Int16, func() func([]float64) { return generated(5000) }, 4},
		{"counts at rest", schemas.Int16, func() func([]float64) { return constant(2040) }, 4},
		{"counts near full scale", schemas.Int16, func() func([]float64) { return constant(32760) }, 4},
	}
	for _, sig := range signals {
		for _, info := range Catalogue() {
			t.Run(sig.name+"/"+string(info.Kind), func(t *testing.T) {
				s := newSensor(t, latticeParams(sig.sensitivity), sig.encoding, sig.source())
				a := s.attacker(Spec{Kind: info.Kind, Seed: 3})
				sent := s.run(a, 0, 30)
				if a.Touched() == 0 {
					t.Error("no window was touched")
				}
				made, passed := s.forgeries(sent)
				switch info.Kind {
				case ReplayVerbatim, Delay: // genuine windows; only their timing is wrong
					if passed != made {
						t.Errorf("%d of %d windows kept their mark", passed, made)
					}
				case Drift, KeepFeatures, Copy: // these may stay below the sensitivity for a while
					if passed == made {
						t.Errorf("all %d windows pass", made)
					}
				default:
					if passed > 0 || info.Harmless && made > 0 {
						t.Errorf("%d windows are called tampered, and %d of them pass", made, passed)
					}
				}
				for _, w := range sent {
					if !w.Tampered && !s.passes(w.Window) {
						t.Fatal("a window that is not called tampered fails")
					}
					if _, err := schemas.EncodeFrame([]schemas.Window{w.Window}); err != nil {
						t.Fatal(err)
					}
				}
			})
		}
	}
}

func TestASeedRepeatsAnAttack(t *testing.T) {
	for _, info := range Catalogue() {
		var runs [2][]Sent
		for i := range runs {
			s := newSensor(t, latticeParams(0.006), schemas.Float32, generated(1))
			runs[i] = s.run(s.attacker(Spec{Kind: info.Kind, Seed: 5}), 3, 5)
		}
		if !reflect.DeepEqual(runs[0], runs[1]) {
			t.Errorf("%s differs between two runs", info.Kind)
		}
	}
}

func TestEditsHaveTheSizeAskedFor(t *testing.T) {
	const size = 0.01
	for _, kind := range []Kind{Bias, Gain, Spike, Tone} {
		s := newSensor(t, latticeParams(0.006), schemas.Float64, generated(1))
		w := s.next(0)
		sent := s.attacker(Spec{Kind: kind, Size: size, Seed: 11}).Step(nil, w)
		if rms := floats.Distance(values(w), values(sent[0].Window), 2) / math.Sqrt(testWindow); math.Abs(rms-size) > 1e-9 {
			t.Errorf("%s changes a window by %v RMS, want %v", kind, rms, size)
		}
	}
}

func TestEverySparesTheOtherWindows(t *testing.T) {
	s := newSensor(t, latticeParams(0.006), schemas.Float32, generated(1))
	sent := s.run(s.attacker(Spec{Kind: Inject, Every: 5}), 0, 20)
	if made, _ := s.forgeries(sent); made != 2*4 || len(sent) != 2*20 {
		t.Errorf("%d of %d windows are forged, want 8 of 40", made, len(sent))
	}
}

func TestReplayKeepsItsLagWhenTheTapeIsFull(t *testing.T) {
	s := newSensor(t, latticeParams(0.006), schemas.Float32, generated(1))
	a := s.attacker(Spec{Kind: Replay})
	var seen []schemas.Window
	for i := range 3 * TapeWindows {
		seen = append(seen, s.next(0))
		if i < 10 {
			a.Watch(seen[i])
		} else if got := a.Step(nil, seen[i])[0]; got.Start != seen[i].Start || !reflect.DeepEqual(got.Samples, seen[i-10].Samples) {
			t.Fatalf("window %d is not window %d under a new start time", i, i-10)
		}
	}
	if n := len(a.taps[0].tape.windows); n != TapeWindows {
		t.Errorf("the tape holds %d windows, want %d", n, TapeWindows)
	}
}

func TestDelayLosesNothingAcrossARestart(t *testing.T) {
	s := newSensor(t, latticeParams(0.006), schemas.Float32, generated(1))
	spec := Spec{Kind: Delay, Delay: time.Second}
	a := s.attacker(spec)
	var in []schemas.Window
	var out []Sent
	for i := range 40 {
		if i == 15 {
			held := a.Held()
			a = s.attacker(spec)
			for _, w := range held {
				a.Resume(w)
			}
		}
		in = append(in, s.next(0))
		if out = a.Step(out, in[i]); len(out) != max(0, i-9) {
			t.Fatalf("%d windows are out after window %d, want %d", len(out), i, max(0, i-9))
		}
	}
	for i, w := range a.Release(out, math.MaxInt64) {
		if !reflect.DeepEqual(w.Window, in[i]) {
			t.Fatalf("window %d changed", i)
		}
	}
}

func TestHeldWindowsAreBounded(t *testing.T) {
	s := newSensor(t, latticeParams(0.006), schemas.Float32, generated(1))
	a := s.attacker(Spec{Kind: Delay, Delay: MaxDelay})
	w, sent := s.next(0), 0
	for range MaxHeld + 100 {
		w.Start++
		sent += len(a.Step(nil, w))
	}
	if held := len(a.Held()); held > MaxHeld+1 || held+sent != MaxHeld+100 {
		t.Errorf("%d windows are held and %d sent, of %d", held, sent, MaxHeld+100)
	}
}

func TestBadSpecsNameTheCause(t *testing.T) {
	target := Target{Device: "dev-0001", Rate: testRate, Channels: []watermark.Params{latticeParams(1)}}
	for want, spec := range map[string]Spec{
		"the kinds are inject": {Kind: "nonsense"},
		"size NaN":             {Kind: Bias, Size: math.NaN()},
		"every -1":             {Kind: Bias, Every: -1},
		"delay 1h":             {Kind: Delay, Delay: time.Hour},
		"needs two channels":   {Kind: SpliceChannel},
	} {
		if _, err := New(spec, target); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v: got %v, want an error with %q", spec, err, want)
		}
	}
}

// The link is hostile, so what reaches the simulated attacker may be anything.
func FuzzStep(f *testing.F) {
	f.Add([]byte("\x00\x00\xc0\x7f\x00\x00\x80\x7f\x01\x02\x03\x04"), uint8(schemas.Float32), uint8(3), int64(0))
	f.Add(make([]byte, 800), uint8(schemas.Float64), uint8(100), int64(math.MaxInt64))
	f.Add([]byte(strings.Repeat("\xff\xff\xff\xff\xff\xff\xef\x7f\xff\xff\xff\xff\xff\xff\xef\xff", 50)), uint8(schemas.Float64), uint8(7), int64(1))
	f.Add([]byte(strings.Repeat("sigmark", 40)), uint8(schemas.Int16), uint8(2), int64(-1))
	f.Fuzz(func(t *testing.T, data []byte, encoding, cut uint8, start int64) {
		params := watermark.Params{Scheme: watermark.Static, Window: testWindow, Chips: 10, Beta: 1}
		for _, info := range Catalogue() {
			a, err := New(Spec{Kind: info.Kind}, Target{Device: "d", Rate: testRate, Channels: []watermark.Params{params, params}})
			if err != nil {
				t.Fatal(err)
			}
			for i := range 8 {
				samples := schemas.Samples{Encoding: schemas.Encoding(encoding), Data: data[:len(data)-min(len(data), i/4*int(cut))]}
				a.Step(nil, schemas.Window{Device: "d", Channel: uint16(i % 3), Start: start + int64(i), Samples: samples})
			}
		}
	})
}

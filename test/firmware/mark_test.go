package firmware

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func TestTheLibrary(t *testing.T) {
	for _, g := range targets {
		t.Run(g.name, func(t *testing.T) {
			d := newDriver(t, g)
			t.Run("vectors", d.testVectors)
			t.Run("hard signals", d.testHardSignals)
			t.Run("refusals", d.testRefusals)
			t.Run("floor and ceiling", d.testFloorAndCeiling)
			t.Run("frames", d.testFrames)
			t.Run("numbering", d.testNumbering)
			if g == sanitized {
				t.Run("hard life", d.testHardLife)
				t.Run("flash", d.testFlash)
				t.Run("generated", func(t *testing.T) {
					d.testRecordings(t, 5000, recording.Channel{Samples: vibration.NewVibration(1, 1000).Take(50_000)})
				})
				t.Run("recordings", func(t *testing.T) { d.testRecordings(t, 100_000, realSignals(t)...) })
			}
		})
	}
}

func (d driver) testVectors(t *testing.T) {
	var file struct {
		Vectors []struct {
			Name, Expect, Key, Stream string
			Score, Sensitivity        float64
			Window                    int
			Channel                   uint16
			Start                     int64 `json:",string"`
			Input, Samples            []float64
		}
	}
	text, err := os.ReadFile("../../schemas/vectors/lattice.json")
	must(t, err)
	must(t, json.Unmarshal(text, &file))
	s := &script{t: t}
	for _, v := range file.Vectors {
		s.boot(bareDevice(v.Window, fleet.Channel{Encoding: schemas.Float32, Sensitivity: v.Sensitivity}))
		s.window(requestVector, v.Channel, uint32(v.Start>>32), uint32(v.Start), v.Samples)
		if v.Input != nil {
			s.window(requestVector, v.Channel, uint32(v.Start>>32), uint32(v.Start), v.Input)
		}
	}
	d.play(s)
	var worstScore, worstSample float64
	for _, v := range file.Vectors {
		c := s.calls[0]
		s.calls = s.calls[1:]
		score := float64(c.Score) / 65536
		if v.Score == 8 { // the checker refuses these unseen
			if c.Status == ok && score < 1 {
				t.Errorf("%s: score %g", v.Name, score)
			}
			continue
		}
		worstScore = max(worstScore, math.Abs(score-v.Score))
		if v.Key != string(testKey.Encode()) || hex.EncodeToString(c.Stream[:]) != v.Stream || math.Abs(score-v.Score) > 0.003 {
			t.Errorf("%s: stream %x and score %g, want %s and %g", v.Name, c.Stream, score, v.Stream, v.Score)
		}
		if v.Input != nil {
			c, s.calls = s.calls[0], s.calls[1:]
			off := floats.Distance(c.output, v.Samples, math.Inf(1)) / v.Sensitivity
			if worstSample = max(worstSample, off); c.Status != ok || off > 0.005 {
				t.Errorf("%s: status %d, and a sample is off by %g of the sensitivity", v.Name, c.Status, off)
			}
		}
	}
	t.Logf("%d vectors: scores within %.1e, samples within %.1e of the sensitivity", len(file.Vectors), worstScore, worstSample)
}

func (d driver) testHardSignals(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	around := func(level, spread float64) func() float64 {
		return func() float64 { return level + spread*rng.NormFloat64() }
	}
	counts := func(e schemas.Encoding, times, low, high float64) func(int) fleet.Channel {
		return func(n int) fleet.Channel {
			return fleet.Channel{Encoding: e, Sensitivity: times * watermark.MinSensitivity(1, n), Min: low, Max: high}
		}
	}
	singles := func(sensitivity, high float64) func(int) fleet.Channel {
		return func(int) fleet.Channel {
			return fleet.Channel{Encoding: schemas.Float32, Sensitivity: sensitivity, Max: high}
		}
	}
	for _, signal := range []struct {
		name    string
		channel func(samples int) fleet.Channel
		next    func() float64
		worst   float64 // score
	}{
		{"101,325 Pa in 24-bit counts", counts(schemas.Int32, 2, 0, 1<<24-1), around(101325*128, 30), 0.15},
		{"101,325 Pa in floats", singles(0.1, 0), around(101325, 0.5), 0.1},
		{"all of int32", counts(schemas.Int32, 2, 0, 0), around(0, 1e9), 0.3},
		{"the least int32", counts(schemas.Int32, 2, 0, 0), around(math.MinInt32, 0), 0.5},
		{"a huge sensitivity", counts(schemas.Int32, 1e5, 0, 0), around(1e9, 1e8), 0.07},
		{"the least sensitivity", counts(schemas.Int16, 1, 0, 0), around(0, 100), 0.3},
		{"clipped counts", counts(schemas.Int16, 2, -2048, 2047), around(0, 3000), 0.3},
		{"the greatest int16", counts(schemas.Int16, 2, 0, 0), around(math.MaxInt16, 0), 0.5},
		{"floats on a floor", singles(0.01, 100), around(0, 0), 0.5},
		{"zeros", singles(0.01, 0), around(0, 0), 0.001},
		{"tiny floats", singles(3e-22, 0), around(1e-19, 1e-20), 0.001},
		{"vast floats", singles(3e22, 0), around(1e27, 1e26), 0.001},
	} {
		repeats := 2
		if d.target == sanitized {
			repeats = 30
		}
		s, at := &script{t: t}, morning
		for _, n := range []int{64, 65, 100, 127, 200, 1025, 1500} {
			ch := signal.channel(n)
			s.boot(bareDevice(n, ch))
			for range repeats {
				samples := make([]float64, n)
				for i := range samples {
					samples[i] = signal.next()
				}
				ch.Rounder().Round(samples)
				at = at.Add(time.Hour)
				s.mark(0, at, samples)
			}
		}
		d.play(s)
		var worst, largest float64
		for _, c := range s.calls {
			ch, n := c.device.Channels[0], len(c.output)
			held := slices.Clone(c.output)
			ch.Rounder().Round(held)
			score := c.check(t, c.output).Score
			size := floats.Distance(c.output, c.input.Floats(nil), 2) / math.Sqrt(float64(n)) / ch.Sensitivity
			if c.Status != ok || score > signal.worst || size > 2 || !slices.Equal(held, c.output) {
				t.Errorf("%s, %d samples: status %d, score %.3g, a mark of %.2g times the sensitivity", signal.name, n, c.Status, score, size)
				break
			}
			worst, largest = max(worst, score), max(largest, size)
		}
		if d.target == sanitized {
			t.Logf("%-28s worst score %.4f, largest mark %.2f of the sensitivity", signal.name, worst, largest)
		}
	}
}

func (d driver) testRefusals(t *testing.T) {
	s, want := &script{t: t}, []uint32{}
	refuse := func(status uint32, ch fleet.Channel, level, odd float64) {
		samples := slices.Repeat([]float64{level}, 100)
		samples[99] = odd
		s.boot(bareDevice(100, ch))
		s.mark(0, morning.Add(-time.Duration(100-2*len(want))*time.Hour), samples)
		want = append(want, status)
	}
	for _, odd := range []float64{math.NaN(), math.Inf(1), math.Inf(-1), 1e30, -1e12} {
		refuse(badSample, fleet.Channel{Encoding: schemas.Float32, Sensitivity: 0.01}, 1, odd)
	}
	refuse(badSample, fleet.Channel{Encoding: schemas.Float32, Sensitivity: 1e24}, 1, math.NaN())
	refuse(badSample, fleet.Channel{Encoding: schemas.Float32, Sensitivity: 0.01, Max: 100}, 1, 100.5)
	refuse(badSample, fleet.Channel{Encoding: schemas.Int16, Sensitivity: 4, Max: 1023}, 1, -1)
	refuse(tooCoarse, fleet.Channel{Encoding: schemas.Int16, Sensitivity: 0.01}, 1, 1)
	refuse(tooCoarse, fleet.Channel{Encoding: schemas.Int16, Sensitivity: 50, Max: 1}, 1, 1)
	refuse(tooCoarse, fleet.Channel{Encoding: schemas.Float32, Sensitivity: 0.0001}, 101325, 101325)
	framed := bareDevice(100, fleet.Channel{Encoding: schemas.Int16, Sensitivity: 4})
	framed.Bare = nil
	s.boot(framed)
	s.send(requestMisuse)
	d.play(s)
	for i, c := range s.calls {
		if c.Status != want[i] {
			t.Errorf("%+v: status %d, want %d", c.device.Channels[0], c.Status, want[i])
		}
	}
}

// A floor binds the mark, but not the sensor.
func (d driver) testFloorAndCeiling(t *testing.T) {
	s, floor, ceiling := &script{t: t}, 0.0, 100.0
	for _, encoding := range []schemas.Encoding{schemas.Float32, schemas.Int16} {
		ch := fleet.Channel{Encoding: encoding, Sensitivity: 4}
		ch.Floor, ch.Ceiling = &floor, &ceiling
		s.boot(bareDevice(100, ch))
		for _, levels := range [][]float64{{0, 100}, {-3, 105}} {
			s.mark(0, morning, slices.Repeat(levels, 50))
		}
		if encoding == schemas.Float32 {
			s.mark(0, morning, slices.Repeat([]float64{math.Inf(-1), math.NaN()}, 50))
		}
	}
	d.play(s)
	for _, c := range s.calls {
		in := c.input.Floats(nil)
		if math.IsNaN(in[1]) {
			if c.Status != badSample {
				t.Errorf("NaN has status %d", c.Status)
			}
		} else if low, high := slices.Min(c.output), slices.Max(c.output); !c.check(t, c.output).Authentic || low < in[0] || high > in[1] {
			t.Errorf("samples from %g to %g: status %d, and marked from %g to %g", in[0], in[1], c.Status, low, high)
		}
	}
}

func (d driver) testFrames(t *testing.T) {
	s := &script{t: t}
	for _, encoding := range []schemas.Encoding{schemas.Float32, schemas.Int16, schemas.Int32} {
		device := bareDevice(100, fleet.Channel{Encoding: encoding, Sensitivity: 5})
		device.Bare, device.KeyVersion = nil, 0x01020304
		s.boot(device)
		for i, n := range []int{100, 64, 163} { // at the same times after each boot
			s.mark(258, morning.Add(time.Duration(i)*123456789), slices.Repeat([]float64{-300}, n))
		}
	}
	d.play(s)
	used := map[int64]bool{}
	for _, c := range s.calls {
		want, err := schemas.EncodeFrame([]schemas.Window{{
			Device: "board", Channel: 258, Start: c.Start, Scheme: uint8(watermark.Lattice), KeyVersion: 0x01020304,
			Samples: schemas.NewSamples(c.input.Encoding, c.output),
		}})
		if err != nil || !bytes.Equal(c.frame, want) || !c.check(t, c.output).Authentic {
			t.Errorf("status %d, and the frame %x, want %x: %v", c.Status, c.frame, want, err)
		}
		if used[c.Start] || time.Unix(0, c.Start).Sub(c.at).Abs() >= 16 {
			t.Errorf("the start %d for %d is used, or too far off", c.Start, c.at.UnixNano())
		}
		used[c.Start] = true
	}
}

func realSignals(t *testing.T) (signals []recording.Channel) {
	for _, r := range realdata.Recordings() {
		ch := recording.Channel{Name: r.Name, Samples: realdata.Signal(t, r.Name)}
		if r.Integer {
			ch.Step = 1
		}
		signals = append(signals, ch)
	}
	return signals
}

// Each signal has the sensitivity that calibrate recommends. One window in five
// has another length than the device's, as the last of a run has.
func (d driver) testRecordings(t *testing.T, windows int, signals ...recording.Channel) {
	const each = 125
	rng := rand.New(rand.NewPCG(3, 4))
	var marked int
	var worst, worstNoisy float64
	for _, signal := range signals {
		s, at := &script{t: t}, morning
		recommended, err := calibrate.Recommend(signal, 0, watermark.Lattice, 100)
		must(t, err)
		for group := range windows / each / len(signals) {
			window := 64 + rng.IntN(1500-63)
			if group < 4 {
				window = []int{64, 65, 100, 1500}[group]
			}
			ch := fleet.Channel{Encoding: schemas.Float32, Sensitivity: recommended.Sensitivity}
			if signal.Step == 1 {
				ch.Encoding, ch.Sensitivity = schemas.Int32, max(ch.Sensitivity, 2*watermark.MinSensitivity(1, window))
				if group%2 == 0 && floats.Norm(signal.Samples, math.Inf(1)) <= math.MaxInt16 {
					ch.Encoding = schemas.Int16
				}
			}
			s.boot(bareDevice(window, ch))
			at = at.Add(2 * time.Hour)
			for i := range each {
				n := window
				if i%5 == 4 {
					n = min(1500, 64+rng.IntN(window))
				}
				s.mark(uint16(i%3), at.Add(time.Duration(i)*time.Second), signal.Samples[rng.IntN(len(signal.Samples)-n):][:n])
			}
		}
		d.play(s)
		for _, c := range s.calls {
			clean := c.check(t, c.output)
			for i := range c.output {
				c.output[i] += rng.NormFloat64() * c.device.Channels[0].Sensitivity / 8
			}
			noisy := c.check(t, c.output)
			if c.Status != ok || !clean.Authentic || !noisy.Authentic {
				t.Fatalf("%s, %d samples: status %d, score %g, and with noise %g", signal.Name, len(c.output), c.Status, clean.Score, noisy.Score)
			}
			marked, worst, worstNoisy = marked+1, max(worst, clean.Score), max(worstNoisy, noisy.Score)
		}
	}
	if marked != windows {
		t.Errorf("%d windows were marked, not %d", marked, windows)
	}
	t.Logf("all %d windows pass: worst score %.3f, and with noise of an eighth of the sensitivity %.3f", marked, worst, worstNoisy)
}

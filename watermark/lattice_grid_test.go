package watermark

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

var twelveBits = Grid{Step: 1, Min: 0, Max: 4095}

// hosts are signals of a 12-bit converter, as functions of white noise.
var hosts = map[string]func(noise float64) float64{
	"busy":       func(v float64) float64 { return 2000 + 100*v },
	"flat":       func(float64) float64 { return 2000 },
	"top":        func(float64) float64 { return 4095 },
	"bottom":     func(float64) float64 { return 0 },
	"overdriven": func(v float64) float64 { return 2000 + 1e4*v },
}

// significant is a text format that keeps so many digits.
type significant int

func (digits significant) Round(samples []float64) {
	for i, v := range samples {
		samples[i], _ = strconv.ParseFloat(strconv.FormatFloat(v, 'g', int(digits), 64), 64)
	}
}

// markRounded marks host, and checks that the result is in the format, close
// to host, and leaves room for noise.
func markRounded(l *link, host []float64, format Rounder, sensitivity float64) float64 {
	l.t.Helper()
	marked := l.send(host, format)
	again, held := slices.Clone(marked), slices.Clone(host)
	format.Round(again)
	format.Round(held)
	if !slices.Equal(again, marked) {
		l.t.Fatalf("length %d: the marked window is not in its format", len(host))
	}
	if size := rms(minus(marked, held)); size > 2*sensitivity {
		l.t.Fatalf("length %d: the mark has RMS %g at sensitivity %g", len(host), size, sensitivity)
	}
	r := l.receive(marked)
	if !r.Authentic || r.Score > roundedLimit {
		l.t.Fatalf("length %d: %+v", len(host), r)
	}
	return r.Score
}

func TestLatticeMarksCountsFromTheLeastSensitivity(t *testing.T) {
	for name, shape := range hosts {
		t.Run(name, func(t *testing.T) {
			for _, n := range []int{64, 100, 129, 1024} {
				for _, sensitivity := range []float64{2, MinSensitivity(1, n), 2 * MinSensitivity(1, n), 60} {
					l := latticeLink(t, n, sensitivity)
					for range trials(10_000 / n) {
						host := l.noise(1)
						for i, v := range host {
							host[i] = shape(v)
						}
						twelveBits.Round(host)
						if score := markRounded(l, host, twelveBits, sensitivity); score > 2*roundedFair {
							t.Fatalf("length %d, sensitivity %g: score %g leaves little room for noise", n, sensitivity, score)
						}
					}
				}
			}
		})
	}
}

func TestLatticeMarksOtherFormats(t *testing.T) {
	for name, c := range map[string]struct {
		format                    Rounder
		level, sigma, sensitivity float64
	}{
		"three decimals":         {Grid{Step: 0.001}, 1, 0.1, 0.002},
		"float32, large offset":  {Float32{}, 101325, 1, 0.02},
		"four digits, two sizes": {significant(4), 10, 1, 0.02},
		"limits only":            {Grid{Min: -1, Max: 1}, 5, 0, 0.001},
		"full-scale int32":       {Grid{1, math.MinInt32, math.MaxInt32}, math.MinInt32, 0, 2},
	} {
		t.Run(name, func(t *testing.T) {
			l := latticeLink(t, 100, c.sensitivity)
			for range trials(40) {
				markRounded(l, plus(l.noise(c.sigma), slices.Repeat([]float64{c.level}, 100)), c.format, c.sensitivity)
			}
		})
	}
}

// The mark of a long window is a fraction of one count, and plain rounding removes it.
func TestLatticeKeepsTheMarkThatOneRoundingErases(t *testing.T) {
	const n, sensitivity = 1024, 2
	for name, recording := range map[string]func(*testing.T) []float64{
		"flat": func(*testing.T) []float64 { return make([]float64, 20*n) },
		"emg":  func(t *testing.T) []float64 { return realdata.Signal(t, "emg") },
	} {
		t.Run(name, func(t *testing.T) {
			l, samples := latticeLink(t, n, sensitivity), recording(t)
			for host := range slices.Chunk(samples[:len(samples)/n*n], n) {
				once := l.send(host, nil)
				Grid{Step: 1}.Round(once)
				if l.receive(once).Authentic {
					t.Error("one rounding kept the mark, so this test shows nothing")
				}
				if score := markRounded(l, host, Grid{Step: 1}, sensitivity); score > roundedGoal {
					t.Errorf("score %g", score)
				}
			}
		})
	}
}

func TestLatticeExplainsWhatItCannotMark(t *testing.T) {
	for _, c := range []struct {
		format             Rounder
		level, sensitivity float64
		want               string
	}{
		{Grid{Step: 1}, 7, 0.05, "steps of 1 at sensitivity 0.05: raise the sensitivity to 2 or more"},
		{Grid{Step: 0.01}, 7, 1e-8, "raise the sensitivity to 0.02 or more"},
		{Float32{}, 1 << 30, 1, "steps of 64"},
		{Grid{Step: 1, Min: 0, Max: 1}, 1, 50, "lower the sensitivity"},
	} {
		l := latticeLink(t, 100, c.sensitivity)
		host := slices.Repeat([]float64{c.level}, 100)
		samples := slices.Clone(host)
		err := l.Mark(0, 1, samples, c.format)
		if !errors.Is(err, ErrTooCoarse) || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want ErrTooCoarse with %q", err, c.want)
		}
		if !slices.Equal(samples, host) {
			t.Error("the samples changed")
		}
	}
}

func TestGridGivesWhatItsTextParsesTo(t *testing.T) {
	for decimals := 1; decimals <= 12; decimals++ {
		samples := append(latticeLink(t, 500, 1).noise(50), -1e-15)
		Grid{Step: math.Pow10(-decimals)}.Round(samples)
		for _, v := range samples {
			text := strconv.FormatFloat(v, 'f', decimals, 64)
			if parsed, _ := strconv.ParseFloat(text, 64); parsed != v || v == 0 && math.Signbit(v) {
				t.Fatalf("%v is written as %s", v, text)
			}
		}
	}
}

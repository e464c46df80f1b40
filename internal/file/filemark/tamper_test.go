package filemark

import (
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"
	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/watermark"
)

func TestExactlyTheChangedWindowsFail(t *testing.T) {
	exercise := func(t *testing.T, original []float64, integer bool) {
		sigma := stat.PopStdDev(original, nil)
		sensitivity := 0.03 * sigma
		if integer {
			sensitivity = max(sensitivity, 4)
		}
		choices := Choices{Window: 100, Sensitivity: map[string]float64{"": sensitivity}}
		marked, m := markSamples(t, original, choices)
		other, _ := markSamples(t, original[:3000], choices)
		below := 20 * math.Log10(sigma*math.Sqrt(float64(len(marked)))/floats.Distance(marked, original, 2))
		// 40 dB if it is white. A shape costs up to 6 dB, or more where it then hides the mark.
		if !integer && below < 33 {
			t.Errorf("the mark is %.1f dB below the signal", below)
		}

		rng := rand.New(rand.NewPCG(1, 2))
		edited := slices.Clone(marked)
		for i := range edited {
			edited[i] += sensitivity / 8 * rng.NormFloat64()
		}
		if r := check(t, column(edited), m); r.Forged > 0 || r.Authentic != m.grid(m.Channels[0]).count {
			t.Errorf("with noise: %s", r.Summary)
		}

		copy(edited, marked)
		copy(edited[200:300], original[200:])
		copy(edited[500:600], marked[900:])
		copy(edited[900:1000], marked[500:])
		floats.AddConst(sensitivity, edited[1200:1300])
		edited[1542] += 10 * sensitivity
		for i := 1800; i < 1900; i++ {
			edited[i] = 1e30
		}
		copy(edited[2100:2400], other[2100:])
		if got := spans(check(t, column(edited), m)); got != "200-300 500-600 900-1000 1200-1300 1500-1600 1800-1900 2100-2400" {
			t.Errorf("spans %s", got)
		}
	}
	t.Run("generated", func(t *testing.T) { exercise(t, vibration.NewVibration(1, 1000).Take(20_037), false) })
	for _, rec := range realdata.Recordings() {
		t.Run(rec.Name, func(t *testing.T) {
			samples := realdata.Signal(t, rec.Name)
			if realdata.Race {
				samples = samples[:20_000]
			}
			exercise(t, samples, rec.Integer)
		})
	}
}

func TestFindsItsPlace(t *testing.T) {
	const n = 80_037
	marked, m := markSamples(t, vibration.NewVibration(2, 1000).Take(n), Choices{})
	junk := vibration.NewVibration(3, 1000).Take(60_000)
	join := slices.Concat[[]float64]
	for _, c := range []struct {
		name   string
		rows   []float64
		spans  string
		forged int64
	}{
		{"one row cut", join(marked[:1050], marked[1051:]), "1000-1099(-1)", 1},
		{"first row cut", marked[1:], "0-99(-1)", 1},
		{"last row cut", marked[:n-1], "79900-80036(-1)", 1},
		{"last window cut", marked[:79_900], "79900-79900(-137)", 1},
		{"row appended", join(marked, junk[:1]), "80037-80038(1)", 1},
		{"rows in front", join(junk[:250], marked), "0-250(250)", 2},
		{"whole windows cut", join(marked[:1000], marked[1300:]), "1000-1000(-300)", 3},
		{"window played twice", join(marked[:1100], marked[1000:]), "1100-1200(100)", 1},
		{"huge cut", join(marked[:1050], marked[61_020:]), "1000-1130(-59970)", 601},
		{"huge insertion", join(marked[:1050], junk, marked[1050:]), "1000-61100(60000)", 601},
		{"huge replacement", join(marked[:1000], junk, marked[61_000:]), "1000-61000", 600},
		{"cut and insertion", join(marked[:1050], marked[1087:5010], junk[:12], marked[5010:]), "1000-1063(-37) 4963-5075(12)", 2},
		{"that cancel out", join(marked[:1050], marked[1087:5010], junk[:37], marked[5010:]), "1000-1063(-37) 4963-5100(37)", 2},
		{"two cuts at the bound", join(marked[:1050], marked[11_050:30_050], marked[40_049:]), "1000-1100(-10000) 20000-20101(-9999)", 202},
		{"two insertions at the bound", join(marked[:1050], junk[:10_000], marked[1050:40_000], junk[:9999], marked[40_000:]), "1000-11100(10000) 50000-59999(9999)", 200},
		{"shift after a long forgery", join(marked[:1000], junk[:30_005], marked[31_000:79_000]), "1000-31005(5) 79005-79005(-1037)", 310},
		{"neighbours swapped", join(marked[:1000], marked[1100:1200], marked[1000:1100], marked[1200:]), "1000-1200", 2},
		{"blocks swapped", join(marked[:1000], marked[3000:5000], marked[1000:3000], marked[5000:]), "1000-5000", 40},
		{"first and a late window swapped", join(marked[79_800:79_900], marked[100:79_800], marked[:100], marked[79_900:]), "0-100 79800-79900", 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			if realdata.Race && c.forged != 2 {
				t.Skip("a few cases are enough under the race detector")
			}
			if r := check(t, column(c.rows), m); spans(r) != c.spans || r.Forged != c.forged {
				t.Errorf("%d forged in %s, want %d in %s", r.Forged, spans(r), c.forged, c.spans)
			}
		})
	}
}

// Whatever the edits, a row outside the spans is a marked row, in its order and
// in an intact window; and with edits this far apart, every intact window is found.
func TestRandomEdits(t *testing.T) {
	marked, m := markSamples(t, vibration.NewVibration(4, 1000).Take(12_070), Choices{Sensitivity: map[string]float64{"": 1e-9}})
	seeds := 12
	if os.Getenv("SIGMARK_LONG") != "" {
		seeds = 500
	}
	for seed := range uint64(seeds) {
		rng := rand.New(rand.NewPCG(seed, 0))
		var rows []float64
		var origin []int
		for at := 0; at < len(marked); {
			for end := min(at+1000+rng.IntN(2000), len(marked)); at < end; at++ {
				rows, origin = append(rows, marked[at]), append(origin, at)
			}
			for range rng.IntN(2) * rng.IntN(150) {
				rows, origin = append(rows, rng.NormFloat64()), append(origin, -1)
			}
			at += rng.IntN(2) * rng.IntN(150)
		}
		intact := make([]bool, len(rows))
		for i, o := range origin {
			if size := min(100, len(marked)-o); o%100 == 0 && i+size <= len(rows) && slices.Equal(rows[i:i+size], marked[o:o+size]) {
				for j := range size {
					intact[i+j] = true
				}
			}
		}
		r := check(t, column(rows), m)
		for i := range rows {
			if slices.ContainsFunc(r.Spans, func(s Span) bool { return s.FromRow <= int64(i) && int64(i) < s.ToRow }) == intact[i] {
				t.Fatalf("seed %d: row %d, intact %v, spans %s", seed, i, intact[i], spans(r))
			}
		}
	}
}

func TestOtherSchemes(t *testing.T) {
	original := vibration.NewVibration(5, 1000).Take(20_037)
	for _, choices := range []Choices{{Scheme: watermark.LSTM, Window: 500, BetaRatio: 1}, {Scheme: watermark.Static, Window: 500}} {
		// Windows this long have enough bits that no forged one passes by chance.
		marked, m := markSamples(t, original, choices)
		copy(marked[1000:1500], original[1000:])
		want := "1000-1500"
		if choices.Scheme == watermark.LSTM { // a static mark is the same everywhere, so it cannot tell a place
			marked, want = slices.Delete(marked, 9010, 9013), want+" 9000-9497(-3)"
		}
		if got := spans(check(t, column(marked), m)); got != want {
			t.Errorf("%s: spans %s", choices.Scheme, got)
		}
	}
}

func TestChancePassesAreNotBelieved(t *testing.T) {
	// With ten bits, the lone passing window at row 1000 could be luck.
	marked, m := markSamples(t, vibration.NewVibration(7, 1000).Take(3000), Choices{Scheme: watermark.Static})
	clear(marked[500:1000])
	clear(marked[1100:1500])
	if got := spans(check(t, column(marked), m)); got != "500-1500" {
		t.Errorf("spans %s", got)
	}
}

func TestShiftedPlacesNeedMoreEvidence(t *testing.T) {
	// Noise that a window passes with, but not by enough to be believed after a search.
	marked, m := markSamples(t, vibration.NewVibration(6, 1000).Take(1000), Choices{})
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range marked {
		marked[i] += m.Channels[0].Sensitivity / 5.5 * rng.NormFloat64()
	}
	checker, err := watermark.NewChecker(m.markKey(testKey), m.params(m.Channels[0], 100, nil))
	if err != nil {
		t.Fatal(err)
	}
	tr := &tracker{grid: m.grid(m.Channels[0]), allowance: newAllowance(t.Context(), m), whole: checker, last: checker, buffer: marked}
	for k := range int64(9) {
		first, second := tr.check(place{k, 100 * k}), tr.check(place{k + 1, 100*k + 100})
		if !first.Authentic || !second.Authentic {
			continue
		}
		trials := 10 * shiftedFalseAccept / first.FalseAccept
		if !tr.certain(place{k, 100 * k}, min(trials, 1e4)) {
			t.Errorf("two passing windows are not certain")
		}
		if tr.buffer = marked[:100*k+100]; tr.certain(place{k, 100 * k}, trials) {
			t.Errorf("a window with a chance of %g is certain among %g trials", first.FalseAccept, trials)
		}
		return
	}
	t.Fatal("no two neighbours passed")
}

func TestSpansAreBounded(t *testing.T) {
	tr := &tracker{grid: grid{rows: 1000, window: 100, count: 10}, allowance: &allowance{spansLeft: 2}}
	for k := int64(1); k < 10; k += 2 {
		tr.accept(place{k, 100 * k})
	}
	if got := spans(&Report{Spans: tr.spans}); got != "0-100 200-900" || tr.forged != 5 {
		t.Errorf("%d forged in %s", tr.forged, got)
	}
}

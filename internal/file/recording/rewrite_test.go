package recording

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

// rewrite returns a copy of the recording with change applied to every sample, and the values put.
func rewrite(tb testing.TB, path string, opts Options, change func(c Column, v float64) float64) (string, [][]float64, error) {
	f, err := Open(tb.Context(), path, opts)
	if err != nil {
		return "", nil, err
	}
	defer f.Close()
	if err := f.Survey(tb.Context()); err != nil {
		return "", nil, err
	}
	var out bytes.Buffer
	signals := f.Signals()
	put := make([][]float64, len(signals))
	w, err := f.Rewrite(&out, signals)
	if err != nil {
		return "", nil, err
	}
	err = f.Scan(tb.Context(), Indexes(signals), func(row []float64) error {
		for i, c := range signals {
			if v := change(c, row[i]); v != row[i] {
				row[i] = v
				c.Resolution.Round(row[i : i+1])
			}
			if put[i] = append(put[i], row[i]); math.IsNaN(row[i]) {
				continue
			}
			if err := w.Write(i, row[i:i+1]); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		err = w.Finish()
	}
	return out.String(), put, err
}

func unchanged(_ Column, v float64) float64 { return v }

func TestRewriteKeepsEveryForm(t *testing.T) {
	for _, form := range textForms {
		t.Run(form.name, func(t *testing.T) {
			path := save(t, form.text)
			if same, _, err := rewrite(t, path, form.opts, unchanged); err != nil || same != form.text {
				t.Fatalf("an unchanged copy differs: %v\n%q", err, same)
			}
			text, put, err := rewrite(t, path, form.opts, func(_ Column, v float64) float64 { return v*1.01 - 0.3 })
			if err != nil {
				t.Fatal(err)
			}
			rec, err := Load(save(t, text), form.opts)
			if err != nil {
				t.Fatal(err)
			}
			for i, c := range rec.Channels {
				if !slices.Equal(c.Samples, put[i]) {
					t.Errorf("put %v, read %v", put[i], c.Samples)
				}
			}
		})
	}
}

func TestRewriteKeepsNumberStyle(t *testing.T) {
	for _, c := range []struct {
		in  string
		add float64
		out string
	}{
		{"12|-7|0|1999", 1.4, "13|-6|1|2000"},
		{"0.100|-0.002|9.999", 0.0021, "0.102|0.000|10.001"},
		{"0.1|2.25|3.75|4", 0.251, "0.35|2.5|4|4.25"},
		{"0.1|2.25|3.75|4.0", 0.251, "0.35|2.5|4.0|4.25"},
		{"1,50|-0,25|10,00", 0.3, "1,80|0,05|10,30"},
		{"+1.50|-0.25|+0.00", 0.3, "+1.80|+0.05|+0.30"},
		{"\u22121.50|0.25|2.00", -0.3, "\u22121.80|\u22120.05|1.70"},
		{".50|-.25|1.20", -0.3, ".20|-.55|.90"},
		{"0012|0099|1000", 1, "0013|0100|1001"},
		{"   9.95|  -0.05|  10.05", 0.1, "  10.05|   0.05|  10.15"},
		{"1'999.5|999.5|12'345.5", 1, "2'000.5|1'000.5|12'346.5"},
		{"1.23456|123.456|0.0123456|45.6789", 0.00111111, "1.23567|123.457|0.0134567|45.68"},
		{"2.400e-02|-1.600e+00|9.999e+00", 0.00111, "2.511e-02|-1.599e+00|1.000e+01"},
		{"2.400E-2|1.600E0|9.999E0", 0.00111, "2.511E-2|1.601E0|1.000E1"},
		{"0.2400D-01|0.1600D+01", 0.00111, "0.2511D-01|0.1601D+01"},
		{"0.052530|0.244440|1.200000E-5", 0.0000011, "0.052531|0.244441|1.300000E-5"},
		{"0.30000000000000004|1.5|1e-07", 0.25, "0.55|1.75|2.500001e-01"},
		{strings.Repeat("1.0010737|0.11238867|", 20), 0.1, strings.Repeat("1.1010737|0.21238866|", 20)},
	} {
		got, _, err := rewrite(t, save(t, "v\n"+strings.ReplaceAll(c.in, "|", "\n")), Options{}, func(_ Column, v float64) float64 { return v + c.add })
		if got = strings.ReplaceAll(strings.TrimPrefix(got, "v\n"), "\n", "|"); err != nil || got != c.out {
			t.Errorf("%.50s plus %v: got %.50s, %v; want %.50s", c.in, c.add, got, err, c.out)
		}
	}
}

func TestNumbersParseAsStrconvDoes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := rapid.Float64Range(-1e300, 1e300).Draw(t, "value")
		text := strconv.FormatFloat(v, rapid.SampledFrom([]byte("eEfg")).Draw(t, "format"), rapid.IntRange(-1, 25).Draw(t, "digits"), 64)
		var n number
		if want, _ := strconv.ParseFloat(text, 64); len(text) <= 400 && (!n.parse([]byte(text), '.') || n.value != want) {
			t.Fatalf("%s read as %v", text, n.value)
		}
	})
}

// checkRoundTrip holds for any input: it is refused, or an unchanged copy and a
// changed one read back as they should.
func checkRoundTrip(t *testing.T, data []byte) {
	path := save(t, string(data))
	_, _ = Load(path, Options{Lenient: true})
	f, err := Open(t.Context(), path, Options{})
	if err != nil {
		return
	}
	defer f.Close()
	if f.Survey(t.Context()) != nil {
		return
	}
	same, _, err := rewrite(t, path, Options{}, unchanged)
	_ = f.Walk(t.Context(), func(int64, []Cell) error { return nil }, func(Aside) error { return nil })
	if f.Format == "arrow" || f.Format == "parquet" || f.Format == "xlsx" || f.Gzip {
		return // other columns may be damaged, and the library lays out its output anew
	}
	if err != nil || same != string(data) && !strings.HasPrefix(f.Encoding, "utf-16") && !strings.HasPrefix(f.Encoding, "utf-32") {
		t.Fatalf("an unchanged copy differs: %v\n%q", err, same)
	}
	text, put, err := rewrite(t, path, Options{}, func(c Column, v float64) float64 { return v - 3*c.Step() })
	if err != nil {
		t.Fatal(err)
	}
	// The copy is read as the original was: which guess a tiny file invites is not at stake here.
	again := &File{Layout: f.Layout, source: must(openSource(t.Context(), save(t, text), nil)), codec: f.codec}
	defer again.Close()
	n := 0
	err = again.Scan(t.Context(), Indexes(f.Signals()), func(row []float64) error {
		for i, v := range row {
			if want := put[i][n]; math.IsNaN(v) != math.IsNaN(want) || math.Abs(v-want) > 1e-12*math.Abs(want) {
				t.Fatalf("row %d: put %v, read %v from %q", n, want, v, text)
			}
		}
		n++
		return nil
	})
	if err != nil || int64(n) != f.Rows {
		t.Fatalf("read %d of %d rows: %v\n%q", n, f.Rows, err, text)
	}
}

func FuzzText(f *testing.F) {
	for _, form := range textForms {
		f.Add([]byte(form.text))
	}
	f.Fuzz(checkRoundTrip)
}

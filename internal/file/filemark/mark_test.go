package filemark

import (
	"bytes"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/watermark"
)

// logger returns a table with three signals in three number styles, and columns that cannot carry a mark.
func logger(rows int) string {
	a, b := vibration.NewVibration(1, 100).Take(rows), vibration.NewVibration(2, 100).Take(rows)
	text := "time,accel,counts,setpoint,supply,fault,strain,mode\n"
	for i := range rows {
		text += fmt.Sprintf("%.2f,%.4f,%.0f,%d,5.0,%d,%.5e,run\n", float64(i)/100, a[i], 2048+2000*b[i], 20+i/300*15, i/500%2, a[i]*b[i])
	}
	return text
}

// mapCells rebuilds a table cell by cell. The header is row -1.
func mapCells(text, separator string, change func(row int, cells []string) []string) string {
	var out []string
	for i, line := range strings.Split(strings.TrimSpace(text), "\n") {
		out = append(out, strings.Join(change(i-1, strings.Split(line, ",")), separator))
	}
	return strings.Join(out, "\r\n")
}

func TestOnlySignalsAreMarked(t *testing.T) {
	original := logger(1000)
	marked, m := mark(t, original, Choices{Sensitivity: map[string]float64{"counts": 6}})
	others := func(_ int, c []string) []string { return []string{c[0], c[3], c[4], c[5], c[7]} }
	if mapCells(marked, ",", others) != mapCells(original, ",", others) {
		t.Error("a column without a mark was changed")
	}
	if len(m.Channels) != 3 || m.Channels[1].Sensitivity != 6 {
		t.Errorf("channels %+v", m.Channels)
	}
	r := check(t, marked, m)
	if got := fmt.Sprint(r.Authentic, r.Forged, r.Uncovered); got != "30 0 []" {
		t.Error(got)
	}
}

func TestSavedAgainByAnotherTool(t *testing.T) {
	marked, m := mark(t, logger(1000), Choices{})
	respell := func(cells []string, format byte, digits int) []string {
		for i, cell := range cells {
			if v, err := strconv.ParseFloat(cell, 64); err == nil {
				cells[i] = strconv.FormatFloat(v, format, digits, 64)
			}
		}
		return cells
	}
	for name, text := range map[string]string{
		"exponents, spaces": mapCells(marked, " ", func(_ int, c []string) []string { return respell(c, 'e', 18) }),
		"decimal comma":     strings.ReplaceAll(mapCells(marked, ";", func(_ int, c []string) []string { return respell(c, 'g', -1) }), ".", ","),
		"reversed columns":  mapCells(marked, "\t", func(_ int, c []string) []string { slices.Reverse(c); return c }),
		"capitals":          strings.ToUpper(marked[:strings.IndexByte(marked, '\n')]) + marked[strings.IndexByte(marked, '\n'):],
		"no header":         strings.SplitN(marked, "\n", 2)[1],
		"row numbers": mapCells(marked, ",", func(row int, c []string) []string {
			return append([]string{strings.Replace(strconv.Itoa(row), "-1", "", 1)}, c...)
		}),
	} {
		if r := check(t, text, m); r.Authentic != 30 || r.Forged != 0 {
			t.Errorf("%s: %s", name, r.Summary)
		}
	}
}

func TestTamperedTables(t *testing.T) {
	marked, m := mark(t, logger(1000), Choices{})
	edit := func(change func(row int, cells []string)) string {
		return mapCells(marked, ",", func(row int, c []string) []string { change(row, c); return c })
	}
	for name, c := range map[string]struct{ text, want string }{
		"not a number":   {edit(func(row int, c []string) { c[2] = map[bool]string{true: "NaN", false: c[2]}[row == 250] }), "counts 200-300 altered 2.00 2.99;"},
		"first is empty": {edit(func(row int, c []string) { c[1] = map[bool]string{false: c[1]}[row == 0] }), "accel 0-100 altered 0.00 0.99;"},
		"names swapped":  {strings.Replace(marked, "accel,counts", "counts,accel", 1), "accel 0-1000 altered 0.00 9.99;counts 0-1000 altered 0.00 9.99;"},
		"column removed": {mapCells(marked, ",", func(_ int, c []string) []string { return slices.Delete(c, 6, 7) }), "strain 0-1000 missing 0.00 9.99;"},
	} {
		var got string
		for _, s := range check(t, c.text, m).Spans {
			got += fmt.Sprintf("%s %d-%d %s %s %s;", s.Channel, s.FromRow, s.ToRow, s.Kind, s.FromTime, s.ToTime)
		}
		if got != c.want {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestEveryRowIsProtected(t *testing.T) {
	for rows, windows := range map[int]int64{64: 1, 99: 1, 100: 1, 101: 1, 163: 1, 164: 2, 200: 2, 263: 2} {
		marked, m := markSamples(t, vibration.NewVibration(1, 1000).Take(rows), Choices{})
		if r := check(t, column(marked), m); r.Authentic != windows || r.Forged != 0 {
			t.Errorf("%d rows: %s", rows, r.Summary)
		}
		marked[rows-1] += 15 * m.Channels[0].Sensitivity
		if r := check(t, column(marked), m); r.Forged != 1 || r.Spans[0].ToRow != int64(rows) {
			t.Errorf("%d rows, the last one changed: %s", rows, spans(r))
		}
	}
}

func TestStoredReadingHidesNoRows(t *testing.T) {
	table := column(vibration.NewVibration(1, 1000).Take(300))
	marked, m, err := tryMark(t, save(t, "1\n"+table+"sum\n12.5\n"), recording.Options{FirstLine: 3, LastLine: 302}, Choices{})
	if err != nil {
		t.Fatal(err)
	}
	for text, want := range map[string]string{
		marked: "",
		strings.Replace(marked, "sum", "0.5\nsum", 1):          "300-301(1)",
		marked + "0.5\n0.6\n":                                  "300-302(2) 302-302 302-302",
		strings.TrimSuffix(marked[len("1\n"):], "sum\n12.5\n"): "0-0", // the rows that were skipped are gone
	} {
		if got := spans(check(t, text, m)); got != want {
			t.Errorf("spans %q, want %q", got, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	counts, faint := make([]float64, 2048), make([]float64, 2048)
	for i, v := range vibration.NewVibration(1, 1000).Take(len(counts)) {
		counts[i], faint[i] = math.Round(500*v), math.Round(5*v)+20
	}
	all := func(v float64) map[string]float64 { return map[string]float64{"": v} }
	for _, c := range []struct {
		samples []float64
		choices Choices
		want    string
	}{
		{counts[:63], Choices{}, "63 rows are too few"},
		{make([]float64, 200), Choices{}, "it is constant"},
		{faint, Choices{}, "varies too little for its resolution"},
		{counts, Choices{Sensitivity: all(0.01)}, "use --sensitivity 4 or more"},
		{counts, Choices{Sensitivity: all(0.01), Window: 1024}, "use --sensitivity 9.2 or more"},
		{counts, Choices{Sensitivity: all(math.NaN())}, "positive number"},
		{counts, Choices{Sensitivity: map[string]float64{"speed": 1}}, `no column "speed"`},
		{counts, Choices{Window: 10}, "at least 64"},
		{counts, Choices{Scheme: watermark.Static, Beta: all(1)}, "do not verify"},
	} {
		if _, _, err := tryMark(t, save(t, column(c.samples)), recording.Options{}, c.choices); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestTrainedModel(t *testing.T) {
	model, err := ReadModel("../../../schemas/vectors/lstm.model")
	if err != nil {
		t.Fatal(err)
	}
	marked, m := mark(t, column(vibration.NewVibration(1, 1000).Take(1037)), Choices{Scheme: watermark.LSTM, Model: model, BetaRatio: 1})
	path := save(t, marked)
	if r, err := Check(t.Context(), path, m, testKey, CheckOptions{Model: model}); err != nil || r.Authentic != 10 {
		t.Errorf("got %+v, %v", r, err)
	}
	if _, err := Check(t.Context(), path, m, testKey, CheckOptions{}); err == nil || !strings.Contains(err.Error(), "--model") {
		t.Errorf("without the model: %v", err)
	}
}

func TestPlot(t *testing.T) {
	marked, m := markSamples(t, vibration.NewVibration(1, 1000).Take(3000), Choices{})
	marked[700], marked[1500] = 1e30, math.NaN()
	r, err := Check(t.Context(), save(t, column(marked)), m, testKey, CheckOptions{Plot: "svg"})
	if err != nil || !bytes.Contains(r.Plot, []byte("2 of 30 windows fail")) || !bytes.Contains(r.Plot, []byte("tampered")) || bytes.Contains(r.Plot, []byte("e+")) {
		t.Errorf("%v: the plot lacks its spans, or has the forged value's scale", err)
	}
}

func TestInstrumentFiles(t *testing.T) {
	paths, err := filepath.Glob(realdata.Path(t, "as-saved", "*"))
	if err != nil || len(paths) == 0 {
		t.Fatal("no files:", err)
	}
	// What is left of a text without its numbers.
	skeleton := strings.NewReplacer("0", "", "1", "", "2", "", "3", "", "4", "", "5", "", "6", "", "7", "", "8", "", "9", "", "-", "", "+", "", ".", "", ",", "")
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) {
			marked, m, err := tryMark(t, path, recording.Options{}, Choices{})
			if err != nil {
				t.Fatal(err)
			}
			original, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			if r := check(t, marked, m); r.Forged > 0 || len(r.Uncovered) > 0 {
				t.Errorf("%s; not covered: %v", r.Summary, r.Uncovered)
			}
			if strings.HasSuffix(path, ".wav") {
				if len(marked) != len(original) || marked[:44] != string(original[:44]) {
					t.Error("the header or the length changed")
				}
			} else if skeleton.Replace(marked) != skeleton.Replace(string(original)) {
				t.Error("more than numbers changed")
			}
		})
	}
}

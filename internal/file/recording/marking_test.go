package recording_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/watermark"
)

// markAndCheck returns the marked file, and the greatest change that was reported for each channel.
func markAndCheck(t *testing.T, path string) (marked string, bounds map[string]float64) {
	t.Helper()
	fatal := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	key := filemark.FileKey(watermark.MasterKeyFromSeed(1))
	f, err := recording.Open(t.Context(), path, recording.Options{})
	fatal(err)
	defer f.Close()
	fatal(f.Survey(t.Context()))
	settings, err := filemark.Prepare(t.Context(), f, filemark.Choices{Scheme: watermark.Lattice})
	fatal(err)
	out, err := os.Create(filepath.Join(t.TempDir(), "marked"))
	fatal(err)
	defer out.Close()
	result, err := settings.Mark(t.Context(), key, out, nil)
	fatal(err)
	report, err := filemark.Check(t.Context(), out.Name(), result.Manifest, key, filemark.CheckOptions{})
	fatal(err)
	if report.Forged > 0 || report.Authentic == 0 || len(settings.Signals) != len(f.Signals()) {
		t.Errorf("%s, in %d of %d signals", report.Summary, len(settings.Signals), len(f.Signals()))
	}
	bounds = make(map[string]float64)
	for i, s := range settings.Signals {
		bounds[s.Name] = result.Harm[i].GreatestChange()
	}
	text, err := os.ReadFile(out.Name())
	fatal(err)
	return string(text), bounds
}

func TestAwkwardFilesMarkAndCheck(t *testing.T) {
	paths, _ := filepath.Glob("testdata/awkward/*")
	if paths = slices.DeleteFunc(paths, func(p string) bool { return filepath.Ext(p) == ".json" }); len(paths) == 0 {
		t.Fatal("no files")
	}
	for _, path := range paths {
		t.Run(filepath.Base(path), func(t *testing.T) { markAndCheck(t, path) })
	}
}

// A piece of a generated file is a sample of the named channel, or else text that must not change.
type piece struct{ text, channel string }

// generate returns a file of signals with gaps, beside columns that only look like signals, in one of six layouts.
func generate(r *rand.Rand) (pieces []piece) {
	add := func(format string, args ...any) { pieces = append(pieces, piece{text: fmt.Sprintf(format, args...)}) }
	pick := func(from ...string) string { return from[r.IntN(len(from))] }
	layout, sep, end := pick("wide", "long", "json", "influx", "pairs", "serial"), pick(",", ";", "\t"), pick("\n", "\r\n")
	gap := map[string]string{"json": pick("null", "-9999"), "influx": "-9999", "pairs": pick("nan", "-9999")}[layout]
	if gap == "" {
		gap = pick("", "NaN", "unavailable", "-9999", "-9999.00")
	}
	type column struct {
		name  string
		value func(row int) piece
	}
	total := 0.0
	columns := []column{
		{"quality", func(int) piece { return piece{text: pick("0", "64", "192", "192")} }},
		{"latitude", func(row int) piece { return piece{text: fmt.Sprintf("%.6f", 48+math.Sin(float64(row)/30))} }},
		{"delivered", func(int) piece { total += r.Float64(); return piece{text: fmt.Sprintf("%.3f", total)} }},
	}[:r.IntN(4)]
	for i := range 1 + r.IntN(3) + map[string]int{"long": 1}[layout] {
		name, decimals, gaps := fmt.Sprint("ch", i), r.IntN(5), r.Float64()*0.2
		spread := math.Pow10(2-decimals) * (1 + r.Float64())
		level := spread * (r.Float64()*8 - 2)
		columns = append(columns, column{name, func(int) piece {
			if r.Float64() < gaps {
				return piece{text: gap}
			}
			return piece{strconv.FormatFloat(level+spread*r.NormFloat64(), 'f', decimals, 64), name}
		}})
	}
	r.Shuffle(len(columns), func(i, j int) { columns[i], columns[j] = columns[j], columns[i] })
	var names []string
	for _, c := range columns {
		names = append(names, c.name)
	}
	header := map[string]string{"wide": "time" + sep + strings.Join(names, sep), "long": "tag" + sep + "time" + sep + "value", "serial": strings.Join(names, sep)}[layout]
	repeatAt := r.IntN(600)
	for row := range 110 + r.IntN(300) {
		if header != "" && (row == 0 || row == repeatAt) {
			add("# run %d%s%s%s", row, end, header, end)
		}
		at := time.Unix(1718600000+int64(row), 0).UTC()
		for i, c := range columns {
			switch first := i == 0; {
			case layout == "long":
				add("%s%s%s%s", c.name, sep, at.Format(time.DateTime), sep)
			case layout == "wide" && first:
				add("%s%s", at.Format(time.RFC3339), sep)
			case layout == "serial" && first:
				add("%s -> ", at.Format("15:04:05.000"))
			case layout == "json" && first:
				add(`{"ts":%d,%q:`, at.UnixMilli(), c.name)
			case layout == "json":
				add(`,%q:`, c.name)
			case layout == "influx" && first:
				add("plant,line=7 %s=", c.name)
			case layout == "influx":
				add(",%s=", c.name)
			case layout == "pairs":
				add("%s%s:", sep[:min(i, 1)], c.name)
			default:
				add("%s", sep)
			}
			if pieces = append(pieces, c.value(row)); layout == "long" && i < len(columns)-1 {
				add("%s", end)
			}
		}
		add("%s%s", map[string]string{"json": "}", "influx": fmt.Sprint(" ", at.UnixNano())}[layout], end)
	}
	return pieces
}

// The marked file is taken apart by what the generator wrote, not by the reader.
func TestMarkingChangesOnlySignalCells(t *testing.T) {
	number := regexp.MustCompile(`^-?\d+(\.\d+)?`)
	seeds := uint64(40)
	if os.Getenv("SIGMARK_LONG") != "" {
		seeds = 1000
	}
	for seed := range seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			pieces, path := generate(rand.New(rand.NewPCG(seed, 0))), filepath.Join(t.TempDir(), "in")
			var text []byte
			for _, p := range pieces {
				text = append(text, p.text...)
			}
			if err := os.WriteFile(path, text, 0o600); err != nil {
				t.Fatal(err)
			}
			rest, bounds := markAndCheck(t, path)
			greatest := make(map[string]float64)
			for _, p := range pieces {
				now := p.text
				if p.channel != "" {
					now = number.FindString(rest)
					before, _ := strconv.ParseFloat(p.text, 64)
					after, _ := strconv.ParseFloat(now, 64)
					greatest[p.channel] = max(greatest[p.channel], math.Abs(after-before))
				}
				var ok bool
				if rest, ok = strings.CutPrefix(rest, now); !ok {
					t.Fatalf("%q became %.30q in\n%.300s", p.text, rest, text)
				}
			}
			for name, change := range greatest {
				if change == 0 || change > bounds[name]*(1+1e-9) {
					t.Errorf("%s changed by up to %v, and %v was reported, in\n%.300s", name, change, bounds[name], text)
				}
			}
			if rest != "" || len(bounds) != len(greatest) {
				t.Errorf("%q was added, and the channels are %v", rest, bounds)
			}
		})
	}
}

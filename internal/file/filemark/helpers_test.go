package filemark

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/watermark"
)

var testKey = FileKey(watermark.MasterKeyFromSeed(1))

func save(tb testing.TB, content string) string {
	tb.Helper()
	path := filepath.Join(tb.TempDir(), "recording")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		tb.Fatal(err)
	}
	return path
}

// column spells samples as a one-column text.
func column(samples []float64) string {
	text := []byte("value\n")
	for _, v := range samples {
		text = append(strconv.AppendFloat(text, v, 'g', -1, 64), '\n')
	}
	return string(text)
}

func tryMark(tb testing.TB, path string, opts recording.Options, choices Choices) (string, *Manifest, error) {
	tb.Helper()
	if choices.Scheme == 0 {
		choices.Scheme = watermark.Lattice
	}
	f, err := recording.Open(tb.Context(), path, opts)
	if err != nil {
		return "", nil, err
	}
	defer f.Close()
	if err := f.Survey(tb.Context()); err != nil {
		return "", nil, err
	}
	plan, err := Prepare(tb.Context(), f, choices)
	if err != nil {
		return "", nil, err
	}
	out, err := os.Create(filepath.Join(tb.TempDir(), "marked"))
	if err != nil {
		return "", nil, err
	}
	defer out.Close()
	marked, err := plan.Mark(tb.Context(), testKey, out, nil)
	if err != nil {
		return "", nil, err
	}
	text, err := os.ReadFile(out.Name())
	return string(text), marked.Manifest, err
}

func mark(tb testing.TB, text string, choices Choices) (string, *Manifest) {
	tb.Helper()
	marked, m, err := tryMark(tb, save(tb, text), recording.Options{}, choices)
	if err != nil {
		tb.Fatal(err)
	}
	return marked, m
}

// markSamples returns the marked values of one channel.
func markSamples(tb testing.TB, samples []float64, choices Choices) ([]float64, *Manifest) {
	tb.Helper()
	text, m := mark(tb, column(samples), choices)
	marked := make([]float64, len(samples))
	for i, line := range strings.Fields(text)[1:] {
		var err error
		if marked[i], err = strconv.ParseFloat(line, 64); err != nil {
			tb.Fatal(err)
		}
	}
	return marked, m
}

func check(tb testing.TB, text string, m *Manifest) *Report {
	tb.Helper()
	r, err := Check(tb.Context(), save(tb, text), m, testKey, CheckOptions{})
	if err != nil {
		tb.Fatal(err)
	}
	return r
}

// spans spells a report's spans as "from-to", with the rows gained or lost.
func spans(r *Report) string {
	var parts []string
	for _, s := range r.Spans {
		part := strconv.FormatInt(s.FromRow, 10) + "-" + strconv.FormatInt(s.ToRow, 10)
		if s.ExtraRows != 0 {
			part += "(" + strconv.FormatInt(s.ExtraRows, 10) + ")"
		}
		parts = append(parts, part)
	}
	return strings.Join(parts, " ")
}

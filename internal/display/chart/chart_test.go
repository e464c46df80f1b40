package chart

import (
	"bytes"
	"encoding/xml"
	"image/png"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/plot"
)

func sample() Chart {
	x := []float64{1, 2, 3, 4, 5}
	return Chart{
		Title: "Errors <β/σ>", X: Axis{Label: "time"}, Y: Axis{Label: "rate", Log: true},
		Series: []Series{
			{Name: "measured", X: x, Y: []float64{0.1, 0.01, 0, 1e-4, math.NaN()}, Style: LinePoints},
			{Name: "bound", X: x, Y: []float64{1, 0.1, 0.01, 1e-3, 1e-5}, Style: Dashed},
			{Name: "floor", X: x, Y: []float64{1e-4, 1e-4, 1e-5, 1e-6, 1e-6}, Style: Area},
		},
		Spans: []Span{{"attack", 2, 3}, {"attack", 4.5, 99}},
	}
}

func TestSaveChoosesFormatByExtension(t *testing.T) {
	saved := func(name string) []byte {
		path := filepath.Join(t.TempDir(), name)
		if err := Save(path, sample(), sample()); err != nil {
			t.Fatal(err)
		}
		file, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return file
	}
	if _, err := png.Decode(bytes.NewReader(saved("a.PNG"))); err != nil {
		t.Error(err)
	}
	var svg struct {
		Text    []string `xml:"g>text"`
		Rotated []string `xml:"g>g>text"`
	}
	if err := xml.Unmarshal(saved("a.svg"), &svg); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"Errors <β/σ>", "rate", "measured", "attack", "1e-4", "0.01"} {
		if !slices.Contains(slices.Concat(svg.Text, svg.Rotated), want) {
			t.Errorf("the SVG lacks the text %q: it has %q", want, svg.Text)
		}
	}
}

func TestUnshowablePointsBreakTheLine(t *testing.T) {
	c := sample()
	if runs := c.runs(c.Series[0]); len(runs) != 2 || len(runs[0]) != 2 || len(runs[1]) != 1 {
		t.Errorf("runs = %v, want two points and then one", runs)
	}
}

func TestDegenerateDataStillDraws(t *testing.T) {
	for _, y := range [][]float64{{0, 0}, {0.5, 0.5}, {1e-300, 1e300}} {
		c := Chart{Y: Axis{Log: true}, Series: []Series{{X: []float64{1, 1}, Y: y}}}
		if _, err := Render("svg", c); err != nil {
			t.Errorf("%v: %v", y, err)
		}
	}
}

func TestBadChartsAreRefused(t *testing.T) {
	ragged, negative := sample(), sample()
	ragged.Series[0].Y = nil
	negative.Y.Min, negative.Y.Max = -1, 1
	for want, c := range map[string]Chart{"0 of Y": ragged, "cannot run from": negative, "no series": {}} {
		if _, err := Render("svg", c); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	if _, err := Render("gif", sample()); err == nil {
		t.Error("gif was accepted")
	}
}

func TestTicksAreRoundAndInRange(t *testing.T) {
	for want, ticks := range map[string][]plot.Tick{
		"-0.1 0 0.1 0.2 0.3":                   linearTicks(-0.15, 0.3),
		"500 1000 1500 2000 2500 3000":         linearTicks(50, 3000),
		"0.001 0.01 0.1":                       logTicks(6e-4, 0.4),
		"2 5 10 20":                            logTicks(2, 30),
		"1 1e50 1e100 1e150 1e200 1e250 1e300": logTicks(1, 1e301),
	} {
		var labels []string
		for _, tick := range ticks {
			if tick.Label != "" {
				labels = append(labels, tick.Label)
			}
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

// Package chart draws line charts, in one style for the whole project.
package chart

import (
	"errors"
	"fmt"
	"image/color"
	"math"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// A Chart is one panel: series over shared axes, with a legend at its right.
type Chart struct {
	Title  string
	X, Y   Axis
	Series []Series
	Spans  []Span
}

// An Axis covers its data, unless Min < Max fixes its range.
type Axis struct {
	Label    string
	Log      bool
	Min, Max float64
}

// A Style is a way of drawing a series.
type Style int

// The styles.
const (
	Line Style = iota
	Dashed
	Points
	LinePoints
	Steps // each value holds until the next
	Area  // shaded from the line down to the foot of the chart
)

// A Series is a run of points. Those that an axis cannot show (NaN, infinite,
// or not positive on a log axis) are left out, and break the line.
type Series struct {
	Name  string // empty: not in the legend
	X, Y  []float64
	Style Style
	// Color picks from the palette, counting from 1. Zero picks by the series' position.
	Color int
}

// A Span shades the chart between two values of X. Spans of one name share a legend entry.
type Span struct {
	Name     string
	From, To float64
}

// The colours of Okabe and Ito, which stay distinct under colour blindness.
var palette = []color.NRGBA{
	{0x00, 0x72, 0xB2, 0xFF}, {0xD5, 0x5E, 0x00, 0xFF}, {0x00, 0x9E, 0x73, 0xFF}, {0xCC, 0x79, 0xA7, 0xFF},
	{0xE6, 0x9F, 0x00, 0xFF}, {0x56, 0xB4, 0xE9, 0xFF}, {0x33, 0x33, 0x33, 0xFF},
}

var glyphs = []draw.GlyphDrawer{draw.CircleGlyph{}, draw.BoxGlyph{}, draw.PyramidGlyph{}, draw.CrossGlyph{}}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

func (a Axis) shows(v float64) bool {
	return !math.IsNaN(v) && !math.IsInf(v, 0) && (!a.Log || v > 0)
}

// apply sets up an axis that already spans its data.
func (a Axis) apply(axis *plot.Axis) {
	axis.Label.Text = a.Label
	axis.Label.TextStyle.Font = sans(10)
	axis.Tick.Label.Font = sans(9)
	switch {
	case a.Min < a.Max:
		axis.Min, axis.Max = a.Min, a.Max
	case axis.Min > axis.Max: // no data
		axis.Min, axis.Max = 1, 10
	case axis.Min == axis.Max && a.Log:
		axis.Min, axis.Max = axis.Min/2, axis.Max*2
	}
	axis.Tick.Marker = plot.TickerFunc(linearTicks)
	if a.Log {
		axis.Scale, axis.Tick.Marker = plot.LogScale{}, plot.TickerFunc(logTicks)
	}
}

// runs splits a series where a point cannot be shown.
func (c Chart) runs(s Series) []plotter.XYs {
	var runs []plotter.XYs
	broken := true
	for i, x := range s.X {
		if !c.X.shows(x) || !c.Y.shows(s.Y[i]) {
			broken = true
			continue
		}
		if broken {
			runs, broken = append(runs, nil), false
		}
		runs[len(runs)-1] = append(runs[len(runs)-1], plotter.XY{X: x, Y: s.Y[i]})
	}
	return runs
}

// drawable is a plotter that can also draw its legend entry.
type drawable interface {
	plot.Plotter
	plot.Thumbnailer
}

func (s Series) plotters(points plotter.XYs, shade int) []drawable {
	ink := palette[shade%len(palette)]
	line := &plotter.Line{XYs: points, LineStyle: draw.LineStyle{Color: ink, Width: 1.3}}
	dots := &plotter.Scatter{XYs: points, GlyphStyle: draw.GlyphStyle{Color: ink, Radius: 2.4, Shape: glyphs[shade%len(glyphs)]}}
	switch s.Style {
	case Points:
		return []drawable{dots}
	case LinePoints:
		return []drawable{line, dots}
	case Dashed:
		line.Dashes = []vg.Length{5, 3}
	case Steps:
		line.StepStyle = plotter.PostStep
	case Area:
		ink.A = 0x38
		line.FillColor = ink
	}
	return []drawable{line}
}

// panel is a chart ready to draw.
type panel struct {
	plot   *plot.Plot
	legend plot.Legend
}

func (c Chart) build() (panel, error) {
	for _, a := range []Axis{c.X, c.Y} {
		if a.Min < a.Max && (!a.shows(a.Min) || !a.shows(a.Max)) {
			return panel{}, fmt.Errorf("axis %q cannot run from %g to %g", a.Label, a.Min, a.Max)
		}
	}
	if len(c.Series) == 0 {
		return panel{}, errors.New("no series")
	}
	p, legend := plot.New(), plot.NewLegend()
	p.Title.Text, p.Title.TextStyle.Font, p.Title.Padding = c.Title, sans(11), 6
	legend.TextStyle.Font, legend.Top, legend.Left, legend.Padding = sans(9), true, true, 3
	for _, s := range c.Spans {
		p.Add(band(s))
	}
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = color.Gray{0xE4}, color.Gray{0xE4}
	p.Add(grid)

	for i, s := range c.Series {
		if len(s.X) != len(s.Y) {
			return panel{}, fmt.Errorf("series %q has %d values of X and %d of Y", s.Name, len(s.X), len(s.Y))
		}
		shade := i
		if s.Color > 0 {
			shade = s.Color - 1
		}
		for _, run := range c.runs(s) {
			for _, d := range s.plotters(run, shade) {
				p.Add(d)
			}
		}
		if s.Name != "" {
			var thumbs []plot.Thumbnailer
			for _, d := range s.plotters(nil, shade) {
				thumbs = append(thumbs, d)
			}
			legend.Add(s.Name, thumbs...)
		}
	}
	named := map[string]bool{"": true}
	for _, s := range c.Spans {
		if !named[s.Name] {
			named[s.Name] = true
			legend.Add(s.Name, band(s))
		}
	}
	c.X.apply(&p.X)
	c.Y.apply(&p.Y)
	// The library lays this label out at the mean of the axis' ends, which on a
	// log axis leaves a gap above the plot. So it keeps room, and Render draws it.
	p.Y.Label.Text = " "
	return panel{p, legend}, nil
}

// band draws a Span.
type band Span

func (b band) Plot(c draw.Canvas, p *plot.Plot) {
	from, to := max(b.From, p.X.Min), min(b.To, p.X.Max)
	if from <= to {
		x, _ := p.Transforms(&c)
		c.Min.X, c.Max.X = x(from), max(x(to), x(from)+0.75) // never too thin to see
		b.Thumbnail(&c)
	}
}

func (band) Thumbnail(c *draw.Canvas) {
	c.SetColor(color.NRGBA{0xD5, 0x30, 0x30, 0x30})
	c.Fill(c.Path())
}

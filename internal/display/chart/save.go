package chart

import (
	"bytes"
	"errors"
	"fmt"
	"image/color"
	"math"
	"os"
	"path/filepath"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
	"gonum.org/v1/plot/vg/vgsvg"
)

const (
	width  = 8 * vg.Inch
	margin = vg.Length(8)
)

// Save writes the charts, one above the other, as PNG or SVG by the path's extension.
func Save(path string, charts ...Chart) error {
	image, err := Render(strings.TrimPrefix(filepath.Ext(path), "."), charts...)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return os.WriteFile(path, image, 0o644)
}

// Render draws the charts, one above the other, in the format "png" or "svg".
func Render(format string, charts ...Chart) ([]byte, error) {
	if len(charts) == 0 {
		return nil, errors.New("nothing to draw")
	}
	height := 1.6*vg.Inch + 2.2*vg.Inch*vg.Length(len(charts))
	var canvas vg.CanvasWriterTo
	switch strings.ToLower(format) {
	case "png":
		canvas = vgimg.PngCanvas{Canvas: vgimg.NewWith(vgimg.UseWH(width, height), vgimg.UseDPI(120))}
	case "svg":
		canvas = vgsvg.New(width, height)
	default:
		return nil, fmt.Errorf("unknown image format %q: use png or svg", format)
	}
	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Path())

	panels := make([]panel, len(charts))
	rows := make([][]*plot.Plot, len(charts))
	var legendWidth vg.Length
	for i, c := range charts {
		var err error
		if panels[i], err = c.build(); err != nil {
			return nil, fmt.Errorf("chart %q: %w", c.Title, err)
		}
		rows[i] = []*plot.Plot{panels[i].plot}
		legendWidth = max(legendWidth, panels[i].legend.Rectangle(page).Size().X)
	}
	tiles := draw.Tiles{
		Rows: len(rows), Cols: 1, PadY: 2 * margin,
		PadTop: margin, PadBottom: margin, PadLeft: margin, PadRight: min(legendWidth, width/2) + 3*margin,
	}
	for i, row := range plot.Align(rows, tiles, page) {
		panels[i].plot.Draw(row[0])
		beside := panels[i].plot.DataCanvas(row[0])
		label := panels[i].plot.Y.Label.TextStyle
		label.Rotation, label.YAlign = math.Pi/2, draw.YTop
		page.FillText(label, vg.Point{X: row[0].Min.X, Y: beside.Center().Y}, charts[i].Y.Label)
		beside.Min.X, beside.Max.X = row[0].Max.X+2*margin, page.Max.X
		panels[i].legend.Draw(beside)
	}
	var image bytes.Buffer
	_, err := canvas.WriteTo(&image)
	return image.Bytes(), err
}

// Command picture draws the manual's picture of the idea: it marks a generated
// signal, edits it, and shades the windows that the checker rejects.
package main

import (
	"errors"
	"fmt"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"slices"

	"github.com/sigmark/sigmark/internal/display/chart"
	"github.com/sigmark/sigmark/watermark"
)

const (
	rate        = 100.0
	window      = 100
	samples     = 6 * window
	sensitivity = 0.02
	edit        = 0.05
	editFrom    = 3 * window
	editTo      = 4 * window
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: picture FILE.png")
	}
	if err := draw(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func draw(path string) error {
	key := watermark.MasterKeyFromSeed(1).Device("pump", 1)
	params := watermark.Params{Scheme: watermark.Lattice, Window: window, Sensitivity: sensitivity}
	marker, markErr := watermark.NewMarker(key, params)
	checker, checkErr := watermark.NewChecker(key, params)
	if err := errors.Join(markErr, checkErr); err != nil {
		return err
	}

	noise := rand.New(rand.NewPCG(1, 1))
	times, signal := make([]float64, samples), make([]float64, samples)
	for i := range signal {
		times[i] = float64(i) / rate
		signal[i] = 0.8*math.Sin(9*times[i]) + 0.35*math.Sin(23*times[i]) + 0.05*noise.NormFloat64()
	}
	marked := slices.Clone(signal)
	for at := 0; at < samples; at += window {
		if err := marker.Mark(0, int64(at), marked[at:at+window], watermark.Grid{Step: 0.001}); err != nil {
			return err
		}
	}
	mark, received := make([]float64, samples), slices.Clone(marked)
	for i := range mark {
		mark[i] = marked[i] - signal[i]
		if editFrom <= i && i < editTo {
			received[i] += edit
		}
	}
	var rejected []chart.Span
	for at := 0; at < samples; at += window {
		if !checker.Check(0, int64(at), received[at:at+window]).Authentic {
			rejected = append(rejected, chart.Span{Name: "check fails", From: float64(at) / rate, To: float64(at+window) / rate})
		}
	}

	x, y := chart.Axis{Label: "seconds", Max: samples / rate}, chart.Axis{Label: "reading", Min: -1.4, Max: 1.4}
	return chart.Save(path,
		chart.Chart{Title: "Sigmark adds a keyed mark, a hundredth of the signal's size", X: x, Y: y, Series: []chart.Series{
			{Name: "signal", X: times, Y: signal},
			{Name: "its mark", X: times, Y: mark},
		}},
		chart.Chart{Title: fmt.Sprintf("On the way, somebody adds %g for one second", edit), X: x, Y: y, Spans: rejected, Series: []chart.Series{
			{Name: "received", X: times, Y: received},
		}})
}

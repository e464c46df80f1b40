package filemark

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/watermark"
)

// Marked is the outcome of marking.
type Marked struct {
	Manifest *Manifest
	Windows  int64     // over all channels
	MarkRMS  []float64 // for each channel, the RMS of the change to its samples
}

// Mark writes the marked recording to out. It then reads that file back as
// [Check] does, and fails unless every window passes.
func (p *Settings) Mark(ctx context.Context, key watermark.Key, out *os.File, bar *progress.Bar) (*Marked, error) {
	m := p.manifest(key)
	bar.Stage("marking")
	rms, err := p.write(ctx, m, key, out)
	if err != nil {
		return nil, err
	}
	if m.Reading, err = p.reading(ctx, out.Name()); err != nil {
		return nil, err
	}
	m.MAC = m.mac(key)
	report, err := Check(ctx, out.Name(), m, key, CheckOptions{Model: p.Params[0].Model, Bar: bar})
	if err != nil {
		return nil, fmt.Errorf("the marked copy cannot be read back: %w", err)
	}
	if report.Forged > 0 {
		span := report.Spans[0]
		return nil, fmt.Errorf("%s: %d of %d marked windows do not verify, first in %q at row %d; %s",
			p.file.Name(), report.Forged, report.Windows, span.Channel, span.FromRow, advice(m.Scheme))
	}
	return &Marked{Manifest: m, Windows: report.Windows, MarkRMS: rms}, nil
}

func advice(scheme watermark.Scheme) string {
	if scheme == watermark.Lattice {
		return "raise --sensitivity, shorten --window, or save the recording with more digits"
	}
	return "raise --beta, lengthen --window, or use --scheme lattice"
}

func (p *Settings) manifest(key watermark.Key) *Manifest {
	nonce := make([]byte, nonceBytes)
	_, _ = rand.Read(nonce) // it cannot fail
	first := p.Params[0]
	m := &Manifest{
		Version: manifestVersion, KeyID: KeyID(key), Nonce: hex.EncodeToString(nonce),
		Source: recording.Printable(filepath.Base(p.file.Name())), MarkedAt: time.Now().UTC().Format(time.RFC3339),
		Scheme: first.Scheme, Model: modelDigest(first.Model),
		Rows: p.file.Rows, Rate: p.file.Rate, Window: first.Window,
	}
	// The rows left over make a window of their own where that is as strong as any, and else join the last one.
	if m.LastWindow = int(m.Rows % int64(m.Window)); m.Scheme != watermark.Lattice || m.LastWindow < watermark.MinLatticeWindow {
		m.LastWindow += m.Window
	}
	for i, c := range p.Columns {
		params := p.Params[i]
		m.Channels = append(m.Channels, Channel{c.Name, c.Index + 1, params.Sensitivity, params.Beta, params.BetaRatio, params.Chips})
	}
	return m
}

// write marks window after window, and returns the RMS of each channel's mark.
func (p *Settings) write(ctx context.Context, m *Manifest, key watermark.Key, out io.Writer) ([]float64, error) {
	w, err := p.file.Rewrite(out, p.Columns)
	if err != nil {
		return nil, err
	}
	var (
		g       = m.grid()
		k       int64
		markers = make([]*watermark.Marker, len(p.Columns))
		windows = make([][]float64, len(p.Columns))
		power   = make([]float64, len(p.Columns))
		before  []float64
	)
	markWindow := func(i int) (err error) {
		samples, column := windows[i], &p.Columns[i]
		if k == 0 || k == g.count-1 {
			if markers[i], err = watermark.NewMarker(m.markKey(key), m.params(m.Channels[i], len(samples), p.Params[i].Model)); err != nil {
				return err
			}
		}
		var rounder watermark.Rounder
		if column.Resolution.FloatBits != 64 {
			rounder = &column.Resolution
		}
		before = append(before[:0], samples...)
		err = markers[i].Mark(uint16(i), g.start(k), samples, rounder)
		for j, v := range samples {
			power[i] += (v - before[j]) * (v - before[j])
		}
		return err
	}
	err = p.file.Scan(ctx, recording.Indexes(p.Columns), func(row []float64) error {
		if k == g.count {
			return errors.New("the file grew while it was being marked")
		}
		for i, v := range row {
			windows[i] = append(windows[i], v)
		}
		if int64(len(windows[0])) < g.length(k) {
			return nil
		}
		for i, c := range p.Columns {
			if err := markWindow(i); err != nil {
				if errors.Is(err, watermark.ErrTooCoarse) && m.Scheme == watermark.Lattice {
					err = fmt.Errorf("rounding to %s erases it; use --sensitivity %g or more, or save the recording with more digits",
						c.Resolution, max(2*m.Channels[i].Sensitivity, calibrate.LeastSensitivity(c.Step(), m.Window)))
				}
				return fmt.Errorf("%s: %s cannot carry the mark in rows %d to %d: %w", p.file.Name(), c, g.start(k), g.start(k+1), err)
			}
		}
		for j := range windows[0] {
			for i := range row {
				row[i] = windows[i][j]
			}
			if err := w.Put(row); err != nil {
				return err
			}
		}
		for i := range windows {
			windows[i] = windows[i][:0]
		}
		k++
		return nil
	})
	if err != nil {
		return nil, err
	}
	if k < g.count {
		return nil, errors.New("the file shrank while it was being marked")
	}
	for i := range power {
		power[i] = math.Sqrt(power[i] / float64(m.Rows))
	}
	return power, w.Finish()
}

// reading returns what Check has to be told to read the marked copy as the original was read.
func (p *Settings) reading(ctx context.Context, path string) (Reading, error) {
	f, opts := p.file, p.file.Options()
	if f.Format != "text" {
		return Reading{}, nil
	}
	if guess, err := recording.Open(ctx, path, recording.Options{Lenient: true}); err == nil {
		defer guess.Close()
		if sameReading(&guess.Layout, &f.Layout) && opts.LastLine == 0 {
			return Reading{}, nil
		}
	}
	r := Reading{Separator: f.Separator, Decimal: f.Decimal, FirstLine: f.FirstLine}
	if opts.Encoding != "" {
		r.Encoding = f.Encoding
	}
	if opts.LastLine > 0 {
		lines, err := f.Lines(ctx, recording.Options{Encoding: r.Encoding})
		if err != nil {
			return r, err
		}
		r.FooterLines = max(0, lines-opts.LastLine)
	}
	return r, nil
}

func sameReading(a, b *recording.Layout) bool {
	return a.Encoding == b.Encoding && a.Separator == b.Separator && a.Decimal == b.Decimal && a.FirstLine == b.FirstLine
}

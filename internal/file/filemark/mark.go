package filemark

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/watermark"
)

// Marked is the outcome of marking.
type Marked struct {
	Manifest *Manifest
	Windows  int64             // over all channels
	Harm     []*calibrate.Harm // for each channel
	Warnings []string
}

// Mark writes the marked recording to out. It then reads that file back as
// [Check] does, and fails unless every window passes and nothing else has changed.
func (s *Settings) Mark(ctx context.Context, key watermark.Key, out *os.File, bar *progress.Bar) (*Marked, error) {
	m := s.manifest(key)
	bar.Stage("marking")
	w, err := s.file.Rewrite(out, s.columns())
	if err != nil {
		return nil, err
	}
	harm, err := s.markAll(ctx, m, key, func(channel int, _, marked []float64) error { return w.Write(channel, marked) })
	if err != nil {
		return nil, err
	}
	if err := w.Finish(); err != nil {
		return nil, err
	}
	bar.Stage("binding")
	if m.Binding, err = s.bind(ctx, m, m.markKey(key)); err != nil {
		return nil, err
	}
	if m.Reading, err = s.reading(ctx, out.Name()); err != nil {
		return nil, err
	}
	m.MAC = m.mac(key)
	report, err := Check(ctx, out.Name(), m, key, CheckOptions{Model: s.Signals[0].Params.Model, Bar: bar})
	switch {
	case err != nil:
		return nil, fmt.Errorf("the marked copy cannot be read back: %w", err)
	case report.Forged > report.Changes:
		span := report.Spans[0]
		return nil, fmt.Errorf("%s: %d of %d marked windows do not verify, first in %q at row %d; %s",
			s.file.Name(), report.Forged-report.Changes, report.Windows-report.Changes, span.Channel, span.FromRow, advice(m.Scheme))
	case report.Changes > 0:
		span := report.Spans[0]
		return nil, fmt.Errorf("%s: the marked copy does not read back as the original does, in %q from row %d (%s); save the recording as plain CSV",
			s.file.Name(), span.Channel, span.FromRow, cmp.Or(span.Detail, span.Kind))
	}
	return &Marked{Manifest: m, Windows: report.Windows, Harm: harm, Warnings: s.warnings(harm)}, nil
}

func advice(kind watermark.Scheme) string {
	if scheme.Of(kind).Bits {
		return "raise --beta, lengthen --window, or use --scheme lattice"
	}
	return "raise --sensitivity, shorten --window, or save the recording with more digits"
}

func (s *Settings) warnings(harm []*calibrate.Harm) (all []string) {
	for i, c := range s.Signals {
		for _, text := range slices.Concat(c.Warnings, c.Forecast.Warn(harm[i].GreatestRise())) {
			all = append(all, fmt.Sprintf("%s: %s", c.Column, text))
		}
	}
	return all
}

func (s *Settings) columns() []recording.Column {
	columns := make([]recording.Column, len(s.Signals))
	for i, c := range s.Signals {
		columns[i] = c.Column
	}
	return columns
}

func (s *Settings) manifest(key watermark.Key) *Manifest {
	nonce := make([]byte, nonceBytes)
	_, _ = rand.Read(nonce) // it cannot fail
	f, first := s.file, s.Signals[0].Params
	m := &Manifest{
		Version: manifestVersion, KeyID: KeyID(key), Nonce: hex.EncodeToString(nonce),
		Source: recording.Printable(filepath.Base(f.Name())), MarkedAt: time.Now().UTC().Format(time.RFC3339),
		Scheme: first.Scheme, Model: modelDigest(first.Model), Choices: f.Choices,
		Rows: f.Rows, Rate: f.Rate, Window: s.window, LastWindow: int(lastWindow(first.Scheme, f.Rows, int64(s.window))),
	}
	for _, c := range s.Signals {
		p := c.Params
		channel := Channel{Name: c.Name, Column: c.Source + 1, Sensitivity: p.Sensitivity, Beta: p.Beta, BetaRatio: p.BetaRatio, Chips: p.Chips, Series: c.Series}
		if c.Series || c.Count < f.Rows {
			channel.Samples = c.Count
		}
		m.Channels = append(m.Channels, channel)
	}
	return m
}

// channelMarker cuts one channel into windows.
type channelMarker struct {
	grid
	next    int64 // the window that is being filled
	samples []float64
	marker  *watermark.Marker
	rounder watermark.Rounder
}

// markAll hands each window to emit, without and with its mark, and returns what the marks did to each channel.
func (s *Settings) markAll(ctx context.Context, m *Manifest, key watermark.Key, emit func(channel int, before, after []float64) error) ([]*calibrate.Harm, error) {
	channels, harm := make([]channelMarker, len(s.Signals)), make([]*calibrate.Harm, len(s.Signals))
	for i := range s.Signals {
		c := &s.Signals[i]
		var format watermark.Rounder
		if c.Resolution.FloatBits != 64 {
			format = &c.Resolution
		}
		channels[i] = channelMarker{grid: m.grid(m.Channels[i]), rounder: c.Form.Apply(format)}
		harm[i] = calibrate.NewHarm(c.Count, len(s.Signals))
	}
	var marked []float64
	err := s.file.Samples(ctx, recording.Indexes(s.columns()), func(i int, row int64, v float64) (err error) {
		c := &channels[i]
		if c.next == c.count {
			return errChanged
		}
		if c.samples = append(c.samples, v); int64(len(c.samples)) < c.length(c.next) {
			return nil
		}
		if c.next == 0 || c.next == c.count-1 {
			c.marker, err = watermark.NewMarker(m.markKey(key), m.params(m.Channels[i], len(c.samples), s.Signals[i].Params.Model))
		}
		if marked = append(marked[:0], c.samples...); err == nil {
			err = c.marker.Mark(uint16(i), c.start(c.next), marked, c.rounder)
		}
		if err != nil {
			return fmt.Errorf("%s: %s cannot carry the mark in the window that ends at row %d: %w", s.file.Name(), s.Signals[i].Column, row+1, s.Signals[i].explain(err))
		}
		harm[i].Add(c.samples, marked)
		err = emit(i, c.samples, marked)
		c.next, c.samples = c.next+1, c.samples[:0]
		return err
	})
	if err == nil && slices.ContainsFunc(channels, func(c channelMarker) bool { return c.next < c.count }) {
		err = errChanged
	}
	return harm, err
}

// explain puts a marker's error in terms of the command line.
func (c *Signal) explain(err error) error {
	if !errors.Is(err, watermark.ErrTooCoarse) || c.Params.Sensitivity == 0 {
		return err
	}
	return fmt.Errorf("rounding to %s erases it; use --sensitivity %g or more, or save the recording with more digits",
		c.Resolution, max(2*c.Params.Sensitivity, calibrate.LeastSensitivity(c.Step(), c.Params.Window)))
}

// reading returns what Check has to be told to read the marked copy as the original was read.
func (s *Settings) reading(ctx context.Context, path string) (Reading, error) {
	f, opts := s.file, s.file.Options()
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

// Package excerpt checks any stretch of a bare stream, as a historian exports it.
// It needs the device's entry and keys, and no parameter file.
package excerpt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/bare/track"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// maxKeys is how many of a device's key versions are tried, newest first.
	maxKeys = 8
	// maxReversed bounds the samples of a file that runs backwards, which is held in memory.
	maxReversed = 4 << 20
	// headWindows is how much of a channel is looked at to find its key and its zone.
	headWindows = 6
	// Where one window is no proof, that takes a run.
	headRunWindows = 33
)

// Options says what a file does not.
type Options struct {
	// Zone is that of times that name none. With nil, the offset that fits is found.
	Zone *time.Location
	// At is the time of the first row of a file with no times. If it is zero,
	// the file is taken to have been marked, or to end, at Written.
	At, Written time.Time
	// Models lists those that the device may have marked with.
	Models []shelf.Model
}

// Check checks the device's channels in a surveyed file.
func Check(ctx context.Context, file *recording.File, d *fleet.Device, master watermark.MasterKey, opts Options) (*Report, error) {
	r := &Report{Device: d.ID, Scheme: d.Scheme, Window: d.Window, Spans: []Span{}, Notes: []string{}, Uncovered: []string{}}
	channels, columns, err := findChannels(file, d, master, opts.Models, r)
	if err != nil {
		return nil, err
	}
	head := headWindows
	if !d.Traits().Decisive {
		head = headRunWindows
		r.Notes = append(r.Notes, fmt.Sprintf("the %s scheme does not bind every sample: small edits pass, and so does a lone forged window now and then", d.Scheme))
	}
	source, err := newSource(ctx, file, columns, channels, head*d.Window+d.Least())
	if err != nil {
		return nil, err
	}
	clock := findClock(d, channels, source, opts)
	for _, ch := range channels {
		ch.config.Undated = !source.dated
	}
	if err := source.each(ctx, func(s recording.Sample) {
		ch := channels[s.Channel]
		ch.add(s.Row, clock.read(s, ch.count, ch.column.Count), s.Value)
	}); err != nil {
		return nil, err
	}
	for _, ch := range channels {
		ch.close()
	}
	r.sumUp(d, channels, clock)
	return r, nil
}

// findChannels matches the device's channels with the file's columns. An export may leave some out.
func findChannels(file *recording.File, d *fleet.Device, master watermark.MasterKey, models []shelf.Model, r *Report) (channels []*channel, columns []int, _ error) {
	var missing []error
	for c, ch := range d.Channels {
		column, err := findColumn(file, d, c)
		if err == nil && slices.Contains(columns, column) {
			err = fmt.Errorf("the column %q fits two channels", file.Columns[column].Name)
		}
		if err != nil {
			missing = append(missing, err)
			r.Notes = append(r.Notes, fmt.Sprintf("%s is not checked: %v", cmp.Or(ch.Name, fmt.Sprint("channel ", c)), err))
			continue
		}
		found := newChannel(d, c, file.Columns[column], r)
		for version := d.KeyVersion; version > 0 && d.KeyVersion-version < maxKeys; version-- {
			marks, err := track.NewMarks(d, c, version, master.Device(d.ID, version), models)
			if err != nil {
				return nil, nil, err
			}
			found.config.Marks = append(found.config.Marks, marks...)
		}
		channels, columns = append(channels, found), append(columns, column)
	}
	if len(channels) == 0 {
		return nil, nil, fmt.Errorf("the file has none of the channels of %s: %w", d.ID, errors.Join(missing...))
	}
	for i, column := range file.Columns {
		if column.Role == recording.Signal && !slices.Contains(columns, i) {
			r.Uncovered = append(r.Uncovered, column.Name)
		}
	}
	return channels, columns, nil
}

// findColumn knows a channel by its name or its field. A lone signal needs neither.
func findColumn(file *recording.File, d *fleet.Device, c int) (column int, err error) {
	names, hints := []string{cmp.Or(d.Channels[c].Name, "value")}, []string{d.ID}
	if layout := d.Bare.WatchedLayout(); layout != nil {
		names = append(names, layout.Fields[c])
		for _, text := range layout.Match {
			hints = append(hints, text)
		}
		slices.Sort(hints[1:])
	}
	for _, name := range slices.Backward(names) {
		if column, err = file.FindChannel(name, hints...); err == nil {
			return column, nil
		}
	}
	var signals []int
	for i := range file.Columns {
		if file.Columns[i].Role == recording.Signal {
			signals = append(signals, i)
		}
	}
	if len(signals) == 1 && len(d.Channels) == 1 {
		return signals[0], nil
	}
	return 0, err
}

// source gives a file's samples, oldest first.
type source struct {
	read func(context.Context, func(recording.Sample) error) error
	// heads holds the first samples of each channel.
	heads        [][]recording.Sample
	dated, zoned bool
}

var errEnough = errors.New("enough")

func newSource(ctx context.Context, file *recording.File, columns []int, channels []*channel, head int) (*source, error) {
	s := &source{read: func(ctx context.Context, visit func(recording.Sample) error) error {
		return file.Timed(ctx, columns, func(sample recording.Sample) error {
			sample.Value = channels[sample.Channel].entry.Undo(sample.Value)
			return visit(sample)
		})
	}}
	if err := s.readHeads(ctx, len(columns), head); err != nil {
		return nil, err
	}
	var up, down int
	for i, first := 1, s.heads[0]; i < len(first); i++ {
		up, down = up+max(0, cmp.Compare(first[i].Time, first[i-1].Time)), down+max(0, cmp.Compare(first[i-1].Time, first[i].Time))
	}
	if down == 0 || up > 0 {
		return s, nil
	}
	var all []recording.Sample
	if err := s.read(ctx, func(sample recording.Sample) error {
		if all = append(all, sample); len(all) > maxReversed {
			return fmt.Errorf("the file has its newest row first, and more than %d samples: export it with the oldest first", maxReversed)
		}
		return nil
	}); err != nil {
		return nil, err
	}
	s.read = func(_ context.Context, visit func(recording.Sample) error) error {
		for _, sample := range slices.Backward(all) {
			if err := visit(sample); err != nil {
				return err
			}
		}
		return nil
	}
	return s, s.readHeads(ctx, len(columns), head)
}

func (s *source) readHeads(ctx context.Context, channels, n int) error {
	s.heads = make([][]recording.Sample, channels)
	full := 0
	err := s.read(ctx, func(sample recording.Sample) error {
		s.dated, s.zoned = s.dated || sample.Dated, s.zoned || sample.Zoned && sample.Dated
		if head := &s.heads[sample.Channel]; len(*head) < n {
			if *head = append(*head, sample); len(*head) == n {
				full++
			}
		}
		if full == channels {
			return errEnough
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

func (s *source) each(ctx context.Context, visit func(recording.Sample)) error {
	return s.read(ctx, func(sample recording.Sample) error {
		visit(sample)
		return ctx.Err()
	})
}

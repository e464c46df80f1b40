package filemark

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/watermark"
)

// CheckOptions are the optional inputs of [Check].
type CheckOptions struct {
	Reader recording.Options
	Model  *watermark.Model
	// Ignore lists the columns, by name or number, whose changes are accepted; and [Remarks].
	Ignore []string
	Plot   string // "png" or "svg" to have a plot drawn
	Bar    *progress.Bar
}

// Check judges the recording at path against its manifest. An error means that
// it could not be read; a wrong key and a changed manifest are findings.
func Check(ctx context.Context, path string, m *Manifest, key watermark.Key, opts CheckOptions) (*Report, error) {
	if m.authentic(key) && m.Model != modelDigest(opts.Model) {
		if m.Model == "" {
			return nil, errors.New("this file was marked without a model; leave out --model")
		}
		return nil, fmt.Errorf("this file was marked with the lstm model whose SHA-256 is %s; give that file with --model", m.Model)
	}
	opts.Reader.Lenient, opts.Reader.Released = true, m.Version == 1
	if m.Version > 1 {
		opts.Reader.Choices = &m.Choices
	}
	f, err := recording.OpenUnread(ctx, path, opts.Reader.Stdin)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if !m.authentic(key) {
		return rejectAll(m, key), nil
	}
	f.Progress = opts.Bar.Set
	defer opts.Bar.Close()
	if m.Reading == (Reading{}) {
		return checkAs(ctx, f, opts.Reader, m, key, opts)
	}
	// The file may have been saved again since, in a form that the stored reading does not fit.
	stored, err := m.Reading.fill(ctx, f, opts.Reader)
	var report *Report
	if err == nil {
		if report, err = checkAs(ctx, f, stored, m, key, opts); err == nil && report.Forged == 0 {
			return report, nil
		}
	}
	guessed, guessErr := checkAs(ctx, f, opts.Reader, m, key, opts)
	if guessErr == nil && (err != nil || guessed.Forged == 0 || guessed.Authentic > report.Authentic) {
		return guessed, nil
	}
	return report, cmp.Or(ctx.Err(), err)
}

// fill completes the user's options with the stored reading.
func (r Reading) fill(ctx context.Context, f *recording.File, opts recording.Options) (recording.Options, error) {
	opts.Encoding, opts.Separator, opts.Decimal = cmp.Or(opts.Encoding, r.Encoding), cmp.Or(opts.Separator, r.Separator), cmp.Or(opts.Decimal, r.Decimal)
	opts.FirstLine = cmp.Or(opts.FirstLine, r.FirstLine)
	if r.FooterLines == 0 || opts.LastLine > 0 {
		return opts, nil
	}
	lines, err := f.Lines(ctx, opts)
	opts.LastLine = max(lines-r.FooterLines, opts.FirstLine)
	return opts, err
}

// rejectAll is the report when the manifest fails under the key, so that none of it can be trusted.
func rejectAll(m *Manifest, key watermark.Key) *Report {
	r := newReport(m)
	r.Source, r.MarkedAt, r.Bound, r.Summary = "", "", false, NothingVerifies
	if id := KeyID(key); m.KeyID != id {
		r.Notes = append(r.Notes, fmt.Sprintf("the parameter file names the key %.16q, and this key is %q", m.KeyID, id))
	} else {
		r.Notes = append(r.Notes, "the parameter file names this key, but it was changed after mark wrote it")
	}
	for _, c := range m.Channels {
		r.add(ChannelReport{Name: recording.Printable(c.Name), Column: c.Column, Forged: m.grid(c).count}, []Span{{ToRow: m.Rows, Kind: Altered}})
	}
	return r
}

// checking is one check of a file under one reading.
type checking struct {
	file   *recording.File
	m      *Manifest
	key    watermark.Key // of this recording alone
	report *Report
	match
	trackers []*tracker // by channel; nil where it is missing or ignored
	// rows has, for the channels with gaps, the row of each sample that a finding or a block starts or ends at.
	rows []map[int64]int64
}

func checkAs(ctx context.Context, f *recording.File, reader recording.Options, m *Manifest, key watermark.Key, opts CheckOptions) (*Report, error) {
	opts.Bar.Stage("reading")
	if err := f.Reread(reader); err != nil {
		return nil, err
	}
	expectNumbers(f, m)
	if err := f.Survey(ctx); err != nil {
		return nil, err
	}
	r := newReport(m)
	r.Rows = f.Rows
	c := &checking{file: f, m: m, key: m.markKey(key), report: r}
	if err := c.matchColumns(opts.Ignore); err != nil {
		return nil, err
	}
	opts.Bar.Stage("checking")
	if err := c.follow(ctx, opts.Model); err != nil {
		return nil, err
	}
	if err := c.findRows(ctx); err != nil {
		return nil, err
	}
	c.reportChannels()
	var blocks []block
	if r.Bound && r.Authentic > 0 {
		opts.Bar.Stage("comparing")
		blocks = c.placeBlocks()
		if err := c.compare(ctx, blocks); err != nil {
			return nil, err
		}
	}
	r.Excerpt = c.excerpt(blocks)
	c.addNotes()
	r.summarise()
	err := r.addTimes(ctx, f, cmp.Or(reader.Rate, m.Rate, f.Rate))
	if err == nil && opts.Plot != "" {
		opts.Bar.Stage("plotting")
		r.Plot, err = plot(ctx, f, r, c.channels, opts.Plot)
	}
	return r, err
}

// follow runs a tracker over each channel that the file still has.
func (c *checking) follow(ctx context.Context, model *watermark.Model) error {
	f, m := c.file, c.m
	shared, finder := newAllowance(ctx, m), newExcerptFinder()
	c.trackers = make([]*tracker, len(m.Channels))
	var present []*tracker
	var read []int
	for i, channel := range m.Channels {
		column := c.channels[i]
		if column < 0 {
			continue
		}
		t := &tracker{grid: m.grid(channel), channel: uint16(i), fileRows: f.Rows, allowance: shared, finder: finder}
		if channel.gapped() {
			t.fileRows = f.Columns[column].Count
		}
		var err error
		if t.whole, err = watermark.NewChecker(c.key, m.params(channel, int(t.window), model)); err != nil {
			return err
		}
		if t.last, err = watermark.NewChecker(c.key, m.params(channel, int(t.length(t.count-1)), model)); err != nil {
			return err
		}
		c.trackers[i], present, read = t, append(present, t), append(read, column)
	}
	// Where no gap was marked, a gap is a changed sample and keeps its row.
	fill := func(t *tracker, row int64) {
		for t.end() < row && !m.Channels[t.channel].gapped() {
			t.push(math.NaN())
		}
	}
	err := f.Samples(ctx, read, func(channel int, row int64, v float64) error {
		t := present[channel]
		if row >= f.Rows || t.end() == t.fileRows {
			return errChanged
		}
		fill(t, row)
		t.push(v)
		return nil
	})
	if err != nil {
		return err
	}
	for _, t := range present {
		if fill(t, f.Rows); t.end() < t.fileRows {
			return errChanged
		}
		if t.fileRows == 0 {
			t.reach(place{t.count, 0})
		}
	}
	if shared.ranOut {
		c.note("so much is changed that not every span was searched for shifted rows")
	}
	return ctx.Err()
}

var errChanged = errors.New("the file changed while it was being read")

func (c *checking) note(format string, args ...any) {
	c.report.Notes = append(c.report.Notes, fmt.Sprintf(format, args...))
}

func (c *checking) reportChannels() {
	f, m := c.file, c.m
	for i, marked := range m.Channels {
		if c.channels[i] == ignored {
			continue
		}
		channel := ChannelReport{Name: marked.Name, Sensitivity: marked.Sensitivity, Forged: m.grid(marked).count}
		spans := []Span{{ToRow: f.Rows, Kind: Missing, ExtraRows: -m.Rows}}
		if t := c.trackers[i]; t != nil {
			column := &f.Columns[c.channels[i]]
			channel.Column, channel.Gaps, channel.Authentic, channel.Forged, spans = column.Source+1, column.Gaps, t.authentic, t.forged, c.spansInRows(t)
		}
		c.report.add(channel, spans)
	}
}

func (c *checking) addNotes() {
	f, m, r := c.file, c.m, c.report
	r.Notes = append(r.Notes, f.Notes...)
	if !r.Bound {
		r.Uncovered = append(r.Uncovered, uncovered(f.Columns, func(column recording.Column) bool {
			return slices.Contains(c.channels, column.Index) || slices.ContainsFunc(r.Uncovered, func(u Uncovered) bool { return u.Column == column.Index+1 })
		})...)
		c.note("this file was marked by an earlier release, which covers the samples alone: not the names, units, times, other columns, comments or skipped rows")
		if c.rateChanged() {
			c.note("the file now has a rate of %g Hz, and was marked at %g Hz; the mark covers samples, not time", f.Rate, m.Rate)
		}
	}
	if !scheme.Of(m.Scheme).Decisive {
		c.note("the %s scheme does not bind every sample: small edits pass, and so does a lone forged window now and then", m.Scheme)
	}
}

func (c *checking) rateChanged() bool {
	f := c.file
	return f.Rate > 0 && c.m.Rate > 0 && f.Options().Rate == 0 && math.Abs(f.Rate/c.m.Rate-1) > 0.01
}

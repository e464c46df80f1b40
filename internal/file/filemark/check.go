package filemark

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"

	"github.com/sigmark/sigmark/internal/display/progress"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/watermark"
)

// CheckOptions are the optional inputs of [Check].
type CheckOptions struct {
	Reader recording.Options
	Model  *watermark.Model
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
	opts.Reader.Lenient = true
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
	if guessErr == nil && (err != nil || guessed.Authentic > report.Authentic) {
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
	r.Source, r.MarkedAt, r.Summary = "", "", NothingVerifies
	if id := KeyID(key); m.KeyID != id {
		r.Notes = append(r.Notes, fmt.Sprintf("the parameter file names the key %.16q, and this key is %q", m.KeyID, id))
	} else {
		r.Notes = append(r.Notes, "the parameter file names this key, but it was changed after mark wrote it")
	}
	for _, c := range m.Channels {
		r.add(ChannelReport{Name: recording.Printable(c.Name), Column: c.Column, Forged: m.grid().count}, []Span{{ToRow: m.Rows, Kind: Altered}})
	}
	return r
}

func newReport(m *Manifest) *Report {
	return &Report{
		Spans: []Span{}, Uncovered: []Uncovered{}, Notes: []string{},
		MarkedRows: m.Rows, Scheme: m.Scheme, Window: m.Window, Source: m.Source, MarkedAt: m.MarkedAt,
	}
}

func (r *Report) add(c ChannelReport, spans []Span) {
	r.Channels = append(r.Channels, c)
	r.Authentic, r.Forged = r.Authentic+c.Authentic, r.Forged+c.Forged
	r.Windows = r.Authentic + r.Forged
	for _, s := range spans {
		s.Channel = c.Name
		r.Spans = append(r.Spans, s)
	}
}

func checkAs(ctx context.Context, f *recording.File, reader recording.Options, m *Manifest, key watermark.Key, opts CheckOptions) (*Report, error) {
	opts.Bar.Stage("reading")
	if err := f.Reread(reader); err != nil {
		return nil, err
	}
	if err := f.Survey(ctx); err != nil {
		return nil, err
	}
	r := newReport(m)
	r.Rows = f.Rows
	columns, err := matchColumns(f, m, r)
	if err != nil {
		return nil, err
	}
	opts.Bar.Stage("checking")
	trackers, err := follow(ctx, f, columns, m, key, opts.Model, r)
	if err != nil {
		return nil, err
	}
	for i, c := range m.Channels {
		channel := ChannelReport{Name: c.Name, Column: columns[i] + 1, Sensitivity: c.Sensitivity, Forged: m.grid().count}
		spans := []Span{{ToRow: f.Rows, Kind: Missing, ExtraRows: -m.Rows}}
		if t := trackers[i]; t != nil {
			channel.Authentic, channel.Forged, spans = t.authentic, t.forged, t.spans
		}
		r.add(channel, spans)
	}
	r.Uncovered = uncovered(f.Columns, func(c recording.Column) bool { return slices.Contains(columns, c.Index) })
	r.Notes = append(r.Notes, f.Notes...)
	if f.Rate > 0 && m.Rate > 0 && reader.Rate == 0 && math.Abs(f.Rate/m.Rate-1) > 0.01 {
		r.Notes = append(r.Notes, fmt.Sprintf("the file now has a rate of %g Hz, and was marked at %g Hz; the mark covers samples, not time", f.Rate, m.Rate))
	}
	if m.Scheme != watermark.Lattice {
		r.Notes = append(r.Notes, fmt.Sprintf("the %s scheme does not bind every sample: small edits pass, and so does a lone forged window now and then", m.Scheme))
	}
	r.summarise()
	if err := r.addTimes(ctx, f, cmp.Or(reader.Rate, m.Rate, f.Rate)); err != nil {
		return nil, err
	}
	if opts.Plot != "" {
		opts.Bar.Stage("plotting")
		r.Plot, err = plot(ctx, f, r, opts.Plot)
	}
	return r, err
}

// follow runs a tracker over each channel that the file still has.
func follow(ctx context.Context, f *recording.File, columns []int, m *Manifest, key watermark.Key, model *watermark.Model, r *Report) ([]*tracker, error) {
	shared := newAllowance(ctx, m)
	trackers := make([]*tracker, len(columns))
	var present []*tracker
	var read []int
	for i, column := range columns {
		if column < 0 {
			continue
		}
		whole, err := watermark.NewChecker(m.markKey(key), m.params(m.Channels[i], m.Window, model))
		if err != nil {
			return nil, err
		}
		last, err := watermark.NewChecker(m.markKey(key), m.params(m.Channels[i], m.LastWindow, model))
		if err != nil {
			return nil, err
		}
		trackers[i] = &tracker{grid: m.grid(), channel: uint16(i), whole: whole, last: last, fileRows: f.Rows, allowance: shared}
		present, read = append(present, trackers[i]), append(read, column)
	}
	var rows int64
	err := f.Scan(ctx, read, func(row []float64) error {
		if rows++; rows > f.Rows {
			return errors.New("the file grew while it was being checked")
		}
		for i, v := range row {
			present[i].push(v)
		}
		return nil
	})
	if err == nil && rows < f.Rows {
		err = errors.New("the file shrank while it was being checked")
	}
	if shared.ranOut {
		r.Notes = append(r.Notes, "so much is changed that not every span was searched for shifted rows")
	}
	return trackers, cmp.Or(err, ctx.Err())
}

// matchColumns finds each channel's column, or -1: as the user lists them, else
// by name, else by position.
func matchColumns(f *recording.File, m *Manifest, r *Report) ([]int, error) {
	columns := make([]int, len(m.Channels))
	if listed := f.Options().Columns; len(listed) > 0 {
		if len(listed) != len(m.Channels) {
			return nil, fmt.Errorf("--columns must name all %d marked channels in their order, or be left out", len(m.Channels))
		}
		for i, name := range listed {
			columns[i], _ = f.Find(name) // the survey has found them
		}
		return columns, nil
	}
	for i := range columns {
		columns[i] = -1
	}
	claim := func(match func(i int, c recording.Column) bool) {
		for i := range columns {
			if columns[i] < 0 {
				columns[i] = slices.IndexFunc(f.Columns, func(c recording.Column) bool {
					return c.Numeric && match(i, c) && !slices.Contains(columns, c.Index)
				})
			}
		}
	}
	claim(func(i int, c recording.Column) bool { return c.Named && c.Name == m.Channels[i].Name })
	claim(func(i int, c recording.Column) bool { return c.Named && bare(c.Name) == bare(m.Channels[i].Name) })
	signals := f.Signals()
	claim(func(i int, c recording.Column) bool {
		if len(signals) == len(columns) {
			return c.Index == signals[i].Index
		}
		return c.Index+1 == m.Channels[i].Column
	})
	for i, column := range columns {
		if column >= 0 && f.Columns[column].Name != m.Channels[i].Name {
			r.Notes = append(r.Notes, fmt.Sprintf("column %d, %q, is checked as the channel that was marked as %q", column+1, f.Columns[column].Name, m.Channels[i].Name))
		}
	}
	return columns, nil
}

// bare reduces a name to what survives another program's spelling of it.
func bare(name string) string {
	return cmp.Or(strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name), name)
}

func (r *Report) summarise() {
	switch {
	case r.Forged == 0:
		r.Summary = fmt.Sprintf("authentic: all %d windows verify", r.Windows)
	case r.Authentic == 0:
		r.Summary = NothingVerifies
		r.Notes = append(r.Notes, "the key fits the parameter file, so this is not the recording that it belongs to, or all of it was changed")
	default:
		r.Summary = fmt.Sprintf("tampered: %d of %d windows fail", r.Forged, r.Windows)
	}
}

func (r *Report) addTimes(ctx context.Context, f *recording.File, rate float64) error {
	// A span without rows lies between two, and is given their times.
	ends := func(s Span) (int64, int64) {
		return max(min(s.FromRow, s.ToRow-1), 0), min(max(s.FromRow, s.ToRow-1), f.Rows-1)
	}
	var cells map[int64]string
	if column, ok := f.TimeColumn(); ok && len(r.Spans) > 0 {
		var rows []int64
		for _, s := range r.Spans {
			first, last := ends(s)
			rows = append(rows, first, last)
		}
		var err error
		if cells, err = f.Cells(ctx, column.Index, rows); err != nil {
			return err
		}
	}
	for i := range r.Spans {
		s := &r.Spans[i]
		first, last := ends(*s)
		s.FromTime, s.ToTime = cells[first], cells[last]
		if from, to := float64(s.FromRow)/rate, float64(s.ToRow)/rate; rate > 0 && !math.IsInf(to, 0) {
			s.FromSeconds, s.ToSeconds = &from, &to
		}
	}
	return nil
}

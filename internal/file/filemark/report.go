package filemark

import "github.com/sigmark/sigmark/watermark"

// NothingVerifies is the summary of a check in which no window passed.
const NothingVerifies = "nothing verifies: wrong key, or not marked"

// Report is the result of [Check]. Rows are the checked file's data rows, from 0.
type Report struct {
	Summary string `json:"summary"`
	// Windows is Authentic plus Forged, over all channels. Windows that were cut
	// count as forged, and so do inserted rows, as at least one window.
	Windows   int64  `json:"windows"`
	Authentic int64  `json:"authentic"`
	Forged    int64  `json:"forged"`
	Spans     []Span `json:"spans"`

	Rows       int64            `json:"rows"`
	MarkedRows int64            `json:"marked_rows"`
	Scheme     watermark.Scheme `json:"scheme"`
	Window     int              `json:"window"`
	Source     string           `json:"source,omitempty"`
	MarkedAt   string           `json:"marked_at,omitempty"`
	Channels   []ChannelReport  `json:"channels"`
	Uncovered  []Uncovered      `json:"uncovered"`
	Notes      []string         `json:"notes"`

	// Plot is the picture that CheckOptions asked for.
	Plot []byte `json:"-"`
}

// ChannelReport counts the windows of one channel.
type ChannelReport struct {
	Name        string  `json:"name"`
	Column      int     `json:"column"` // in the checked file, from 1; 0 if it is missing
	Sensitivity float64 `json:"sensitivity,omitempty"`
	Authentic   int64   `json:"authentic"`
	Forged      int64   `json:"forged"`
}

// The kinds of span.
const (
	Altered  = "altered"  // as many rows as were marked
	Cut      = "cut"      // fewer rows
	Inserted = "inserted" // more rows
	Missing  = "missing"  // the whole column is gone
)

// Span is a run of rows that is not vouched for. Where whole windows were cut, it has no rows.
type Span struct {
	Channel string `json:"channel"`
	FromRow int64  `json:"from_row"`
	ToRow   int64  `json:"to_row"` // exclusive
	Kind    string `json:"kind"`
	// ExtraRows is how many more rows the span has than were marked there; negative after a cut.
	ExtraRows int64 `json:"extra_rows"`
	// FromSeconds and ToSeconds are the rows over the rate, if that is known.
	FromSeconds *float64 `json:"from_seconds,omitempty"`
	ToSeconds   *float64 `json:"to_seconds,omitempty"`
	// FromTime and ToTime are the time column in the span's first and last rows.
	FromTime string `json:"from_time,omitempty"`
	ToTime   string `json:"to_time,omitempty"`
}

func kindOf(extraRows int64) string {
	switch {
	case extraRows < 0:
		return Cut
	case extraRows > 0:
		return Inserted
	}
	return Altered
}

// Package progress draws a progress bar on a terminal, and nothing anywhere else.
package progress

import (
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// patience is how long work may take before a bar appears.
const patience = 300 * time.Millisecond

// Bar shows how far a piece of work has got. It is safe for concurrent use, and
// a nil Bar does nothing.
type Bar struct {
	mu    sync.Mutex
	w     io.Writer
	label string
	start time.Time
	bar   *progressbar.ProgressBar
}

// New returns a bar that draws on w, or nil if w is not a terminal.
func New(w io.Writer, label string) *Bar {
	if f, ok := w.(*os.File); !ok || !term.IsTerminal(int(f.Fd())) || os.Getenv("TERM") == "dumb" {
		return nil
	}
	return &Bar{w: w, label: label, start: time.Now()}
}

// Set reports that done of total steps are finished.
func (b *Bar) Set(done, total int64) {
	if b == nil || total <= 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bar == nil {
		if time.Since(b.start) < patience {
			return
		}
		b.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(b.w),
			progressbar.OptionSetDescription(b.label),
			progressbar.OptionThrottle(100*time.Millisecond),
			progressbar.OptionSetWidth(30),
			progressbar.OptionClearOnFinish())
	}
	if b.bar.GetMax64() != total {
		b.bar.ChangeMax64(total)
	}
	_ = b.bar.Set64(min(done, total)) // a bar that cannot be drawn is no reason to stop
}

// Stage clears the bar and starts it again under another label.
func (b *Bar) Stage(label string) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.bar != nil {
		_ = b.bar.Clear()
	}
	b.bar, b.label = nil, label
}

// Close clears the bar. Call it before printing a result.
func (b *Bar) Close() { b.Stage("") }

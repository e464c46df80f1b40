package fleet

import (
	"time"

	"github.com/sigmark/sigmark/watermark"
)

// Span returns the longest time from the first to the last sample of a bare
// device's window. Nulls and jitter stretch a window, up to twice the longest.
func (d *Device) Span() time.Duration { return 2 * d.Duration(d.Window+d.Least()) }

// Least returns the fewest samples that make a window at the end of a run. On a bare stream
// where one window is no proof, that is a whole one: fewer bits would be easier to guess.
func (d *Device) Least() int {
	if d.Bare != nil && !d.Traits().Decisive {
		return d.Window
	}
	return watermark.MinLatticeWindow
}

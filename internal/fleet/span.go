package fleet

import (
	"time"

	"github.com/sigmark/sigmark/watermark"
)

// Span returns the longest time from the first to the last sample of a bare
// device's window. Nulls and jitter stretch a window, up to twice the longest.
func (d *Device) Span() time.Duration { return 2 * d.Duration(d.Window+watermark.MinLatticeWindow) }

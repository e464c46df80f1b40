package fleet

import (
	"fmt"
	"time"

	"github.com/sigmark/sigmark/watermark"
)

// Timing says when a device's samples are due, where it differs from the fleet.
type Timing struct {
	// ReportEvery is the time between two reports of a device that sleeps, or stores and forwards.
	ReportEvery time.Duration `yaml:"report_every,omitempty"`
	// Lateness and Silence take the place of the verifier's.
	Lateness time.Duration `yaml:"lateness,omitempty"`
	Silence  time.Duration `yaml:"silence,omitempty"`
}

const maxTiming = 31 * 24 * time.Hour

func (t Timing) check() error {
	for _, bound := range []struct {
		name  string
		value time.Duration
	}{{"report_every", t.ReportEvery}, {"lateness", t.Lateness}, {"silence", t.Silence}} {
		if bound.value != 0 && (bound.value < time.Millisecond || bound.value > maxTiming) {
			return fmt.Errorf("%s is %v, and must be 1ms to %v, or left out", bound.name, bound.value, maxTiming)
		}
	}
	return nil
}

// Fits reports whether a window of the device may have n samples. The last
// window of a run takes what is left: from the least that can carry a mark, up
// to a whole window and a rest that could not.
func (d *Device) Fits(n int) bool {
	const least = watermark.MinLatticeWindow
	return n == d.Window || n >= min(least, d.Window) && n < d.Window+least
}

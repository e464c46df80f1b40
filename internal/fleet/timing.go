package fleet

import (
	"cmp"
	"fmt"
	"math"
	"time"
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

func (t Timing) checkTiming() error {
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
	least := d.Least()
	return n == d.Window || n >= min(least, d.Window) && n < d.Window+least
}

// Duration returns the time that n samples of a channel cover.
func (d *Device) Duration(n int) time.Duration {
	return time.Duration(math.Round(float64(n) / d.Rate * float64(time.Second)))
}

// Hold returns how long a marker may keep a whole window, to see whether its run goes on.
func (d *Device) Hold() time.Duration { return d.Duration(d.Least()) }

// Seldom reports that the device's windows are so long that its key schedule is
// better made anew for each. That takes microseconds, and keeping it takes more
// memory than all else that is known of the device.
func (d *Device) Seldom() bool { return d.WindowDuration() >= 2*time.Second }

// Allowance returns how long after its end a window of the device may reach the
// broker without being late. Unless the device has a lateness of its own, its
// clock may be off by a tenth of the time that it takes to report or to fill a window.
func (d *Device) Allowance(v Verifier) time.Duration {
	allowance := d.ReportEvery + d.Hold() + cmp.Or(d.Lateness, max(v.Lateness, (d.ReportEvery+d.WindowDuration()+d.Hold())/10))
	if d.Bare != nil {
		// The path may move the times, and the marker keeps a message that reaches into the next window.
		allowance += d.Tolerance() + d.Span()
	}
	return allowance
}

// AlarmDelay returns how long after a sample is taken its forgery can raise an
// alarm, if the device is checked and its link is prompt.
func (d *Device) AlarmDelay() time.Duration {
	delay := d.WindowDuration() + d.Hold() + d.ReportEvery
	if d.Bare != nil {
		delay += d.WindowDuration() + d.Hold() // innocent causes are ruled out first
	}
	if d.Bare != nil && !d.Traits().Decisive {
		delay += 4 * d.WindowDuration() // which takes a run
	}
	if !d.Traits().Decisive {
		delay += d.WindowDuration() // one failure may be noise
	}
	return delay
}

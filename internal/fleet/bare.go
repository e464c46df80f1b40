package fleet

import (
	"cmp"
	"math"
	"time"
)

// DefaultTolerance is how far a path may move a bare stream's times, unless fleet.yaml says otherwise.
const DefaultTolerance = 5 * time.Second

// Bare holds the settings of a device whose marked values travel on the user's own path.
type Bare struct {
	// Tolerance is how far the path may move a sample's time.
	Tolerance time.Duration `yaml:"tolerance,omitempty"`
}

// Tolerance returns how far the path may move the times of a bare device.
func (d *Device) Tolerance() time.Duration { return cmp.Or(d.Bare.Tolerance, DefaultTolerance) }

// Era returns the period, in whole seconds, by which a bare device numbers its
// windows. Four windows tie the times closely, and leave three that a search can find.
func (d *Device) Era() time.Duration {
	return time.Duration(max(1, math.Ceil(4*d.WindowDuration().Seconds()))) * time.Second
}

func (d *Device) checkBare() error { return nil }

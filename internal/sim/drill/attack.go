// Package drill runs exercises against a live pipeline: it sends orders to
// attacker-sim, reads scenario files, and keeps the score by joining the
// attacker's ground truth with the verifiers' alarms.
package drill

import (
	"errors"
	"fmt"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/internal/sim/targeting"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// MaxDuration bounds how long an attack lasts, and how far ahead it is ordered.
	MaxDuration = 24 * time.Hour
	// MaxAttacks bounds the attacks that are scheduled or running at once.
	MaxAttacks = 2000
)

// Attack is an attack to be ordered.
type Attack struct {
	schemas.DrillAttack
	After time.Duration // from now until it begins
	For   time.Duration
}

// Check reports why the attack cannot be played against the fleet.
func (a Attack) Check(f *fleet.Fleet) error {
	switch {
	case a.For < time.Millisecond || a.For > MaxDuration:
		return fmt.Errorf("an attack lasts from 1ms to %v, not %v", MaxDuration, a.For)
	case a.After < 0 || a.After > MaxDuration:
		return fmt.Errorf("an attack begins within %v, not after %v", MaxDuration, a.After)
	case (a.Device == "") == (a.Attacker == ""):
		return errors.New("an attack needs either a device or an attacker that chooses its devices")
	case a.Attacker == "" && a.Taps != 0:
		return errors.New("taps apply only to an attacker that chooses its devices")
	case a.Attacker != "":
		return a.checkAttacker(f)
	}
	_, _, err := Prepare(a.DrillAttack, f)
	return err
}

func (a Attack) checkAttacker(f *fleet.Fleet) error {
	if _, err := targeting.ParseKind(a.Attacker); err != nil {
		return err
	}
	devices := f.Active()
	if limit := min(len(devices), MaxAttacks/2); a.Taps < 0 || a.Taps > limit || limit == 0 {
		return fmt.Errorf("taps is %d: with %d devices it must be from 1 to %d, or 0 for the planner's own", a.Taps, len(devices), limit)
	}
	return specOf(a.DrillAttack, f).Validate()
}

// Prepare turns an attack on one device into the terms of package attack.
func Prepare(a schemas.DrillAttack, f *fleet.Fleet) (attack.Spec, attack.Target, error) {
	device := f.Device(a.Device)
	if device == nil || !device.Active() {
		return attack.Spec{}, attack.Target{}, fmt.Errorf("device %.80q is not enrolled", a.Device)
	}
	spec := specOf(a, f)
	if spec.Kind == attack.Splice && len(f.Active()) < 2 {
		return attack.Spec{}, attack.Target{}, fmt.Errorf("%s needs a second device, and the fleet has one", spec.Kind)
	}
	target := attack.Target{Device: device.ID, Rate: device.Rate, Bare: device.Bare != nil}
	for channel := range device.Channels {
		target.Channels = append(target.Channels, device.Params(channel))
	}
	return spec, target, spec.Check(target)
}

func specOf(a schemas.DrillAttack, f *fleet.Fleet) attack.Spec {
	spec := attack.Spec{Kind: attack.Kind(a.Kind), Size: a.Size, Every: a.Every, Delay: Millis(a.DelayMS), Seed: uint64(a.Seed)}
	if spec.Delay == 0 {
		allowance := f.Verifier.Lateness
		if d := f.Device(a.Device); d != nil {
			allowance = d.Allowance(f.Verifier)
		}
		spec.Delay = min(allowance+time.Second, attack.MaxDelay)
	}
	return spec
}

// Millis converts a message's milliseconds. What would overflow comes out as a
// duration that no check accepts.
func Millis(ms int64) time.Duration {
	const limit = int64(1000 * MaxDuration / time.Millisecond)
	return time.Duration(min(max(ms, -limit), limit)) * time.Millisecond
}

package fleet

import (
	"fmt"
	"time"
)

const maxLookBack = 1000

// Verifier holds the bounds by which windows are judged.
type Verifier struct {
	// Lateness is how long after its end a window may reach the broker.
	Lateness time.Duration `yaml:"lateness"`
	// Skew is how far a window's start may lie ahead of the broker's clock.
	Skew time.Duration `yaml:"skew"`
	// Silence is how much of a channel's signal may be missing.
	Silence time.Duration `yaml:"silence"`
	// ResolveAfter is the run of good windows that resolves an incident.
	ResolveAfter int `yaml:"resolve_after"`
	// LookBack is how many of a device's unchecked windows are checked when an incident opens.
	LookBack int `yaml:"look_back"`
}

// DefaultVerifier returns the bounds that apply where fleet.yaml is silent.
func DefaultVerifier() Verifier {
	return Verifier{Lateness: 5 * time.Second, Skew: 2 * time.Second, Silence: time.Second, ResolveAfter: 10, LookBack: 128}
}

const verifierTemplate = `{{with .Verifier}}verifier:
  lateness: {{.Lateness}}  # a window may arrive this long after its end; a copy is a duplicate until then
  skew: {{.Skew}}  # a start time further ahead of the broker's clock is refused
  silence: {{.Silence}}  # this much missing signal, and at least 3 windows, raises "silent"
  resolve_after: {{.ResolveAfter}}  # good windows in a row that resolve an incident
  look_back: {{.LookBack}}  # unchecked windows to check when an incident opens
{{end}}`

func (v Verifier) check() error {
	for _, bound := range []struct {
		name  string
		value time.Duration
	}{{"lateness", v.Lateness}, {"skew", v.Skew}, {"silence", v.Silence}} {
		if bound.value < time.Millisecond || bound.value > maxWindowDuration {
			return fmt.Errorf("%s is %v, and must be 1ms to %v", bound.name, bound.value, maxWindowDuration)
		}
	}
	if v.ResolveAfter < 1 {
		return fmt.Errorf("resolve_after is %d, and must be at least 1", v.ResolveAfter)
	}
	if v.LookBack < 0 || v.LookBack > maxLookBack {
		return fmt.Errorf("look_back is %d, and must be 0 to %d", v.LookBack, maxLookBack)
	}
	return nil
}

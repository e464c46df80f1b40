package drill

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

const (
	scenarioVersion  = 1
	maxScenarioBytes = 1 << 20
	// DefaultDuration is how long an attack lasts if nobody says.
	DefaultDuration = 5 * time.Second
)

type scenario struct {
	Version int    `yaml:"version"`
	Attacks []step `yaml:"attacks"`
}

type step struct {
	At       time.Duration  `yaml:"at"`
	Kind     string         `yaml:"kind"`
	Device   string         `yaml:"device"`
	Devices  []string       `yaml:"devices"`
	Attacker string         `yaml:"attacker"`
	Taps     int            `yaml:"taps"`
	For      *time.Duration `yaml:"for"`
	Size     float64        `yaml:"size"`
	Every    int            `yaml:"every"`
	Delay    time.Duration  `yaml:"delay"`
	Seed     uint32         `yaml:"seed"`
}

// ReadScenario reads a scenario file, and checks its attacks against the fleet.
func ReadScenario(r io.Reader, f *fleet.Fleet) ([]Attack, error) {
	text, err := io.ReadAll(io.LimitReader(r, maxScenarioBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxScenarioBytes {
		return nil, fmt.Errorf("a scenario has at most %d bytes", maxScenarioBytes)
	}
	var s scenario
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	switch err := decoder.Decode(&s); {
	case errors.Is(err, io.EOF):
		return nil, errors.New("the scenario is empty")
	case err != nil:
		return nil, err
	case !errors.Is(decoder.Decode(&yaml.Node{}), io.EOF):
		return nil, errors.New("a scenario is one YAML document, and this file holds more")
	case s.Version != scenarioVersion:
		return nil, fmt.Errorf(`the scenario has version %d, and this release reads "version: %d"`, s.Version, scenarioVersion)
	case len(s.Attacks) == 0:
		return nil, errors.New("the scenario lists no attacks")
	}
	var attacks []Attack
	for i, step := range s.Attacks {
		for _, a := range step.attacks() {
			if err := a.Check(f); err != nil {
				return nil, fmt.Errorf("attack %d: %w", i+1, err)
			}
			if attacks = append(attacks, a); len(attacks) > MaxAttacks {
				return nil, fmt.Errorf("a scenario has at most %d attacks, counting one for each device", MaxAttacks)
			}
		}
	}
	return attacks, nil
}

func (s step) attacks() []Attack {
	a := Attack{After: s.At, For: DefaultDuration, DrillAttack: schemas.DrillAttack{
		Kind: s.Kind, Attacker: s.Attacker, Taps: s.Taps,
		Size: s.Size, Every: s.Every, DelayMS: s.Delay.Milliseconds(), Seed: s.Seed,
	}}
	if s.For != nil {
		a.For = *s.For
	}
	if s.Device != "" {
		s.Devices = append(s.Devices, s.Device)
	}
	return a.On(s.Devices)
}

// On returns one copy of the attack for each device, or with no devices, the attack itself.
func (a Attack) On(devices []string) []Attack {
	attacks := make([]Attack, max(1, len(devices)))
	for i := range attacks {
		if attacks[i] = a; len(devices) > 0 {
			attacks[i].Device = devices[i]
		}
	}
	return attacks
}

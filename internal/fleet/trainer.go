package fleet

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/schemas"
)

// Trainer says when and how the lstm models are retrained.
type Trainer struct {
	// Every is the time between scheduled trainings. Zero turns the schedule off.
	Every time.Duration `yaml:"every"`
	// Steps is the number of batches in one training.
	Steps int `yaml:"steps"`
	// Hidden is the size of the gateway network.
	Hidden int `yaml:"hidden"`
	// MinSamples is how much of a class's signal the archive must hold.
	MinSamples int `yaml:"min_samples"`
	// CPU is the share of one core that scheduled training may take.
	CPU float64 `yaml:"cpu"`
	// Paths says, by class, what the samples meet between marker and verifier.
	Paths map[string]lstm.Path `yaml:"paths"`
}

// MaxTrainingSamples is the most of a class's signal that one training holds in memory.
const MaxTrainingSamples = 1 << 19

func defaultTrainer() Trainer {
	return Trainer{Every: time.Hour, Steps: lstm.DefaultSteps, Hidden: lstm.DefaultHidden, MinSamples: 10_000, CPU: 0.5}
}

// QuickTrainer promotes a first model within seconds, for demonstrations and tests.
func QuickTrainer() Trainer {
	return Trainer{Every: 3 * time.Second, Steps: 300, Hidden: lstm.DefaultHidden, MinSamples: 4000, CPU: 1}
}

// trainerTemplate is this section of a new fleet.yaml.
const trainerTemplate = `{{with .Trainer}}trainer:
  every: {{.Every}}  # how often the lstm models are retrained; 0s is only on "sigmark train"
  steps: {{.Steps}}  # batches in one training
  hidden: {{.Hidden}}  # units of the gateway network; checking gets slower with their square
  min_samples: {{.MinSamples}}  # that the archive must hold of a class before it is trained
  cpu: {{.CPU}}  # the share of one core that scheduled training may take
  # by class, what the samples meet on their way, as in "pumps: {impulses: 0.03, noise: 0.01}"
  {{if not .Paths}}# {{end}}paths:{{range $class, $path := .Paths}}
    {{printf "%q" $class}}: {impulses: {{$path.Impulses}}, noise: {{$path.Noise}}}{{end}}
{{end}}`

// CheckClass reports a name that no class can have.
func CheckClass(name string) error {
	if schemas.CheckDeviceID(name) != nil {
		return fmt.Errorf("class %q must start with a letter or digit and hold only letters, digits, '-' and '_'", name)
	}
	return nil
}

func (t Trainer) check() error {
	switch {
	case t.Every < 0:
		return fmt.Errorf("every is %v, and must not be negative", t.Every)
	case t.MinSamples < 1 || t.MinSamples > MaxTrainingSamples/2:
		return fmt.Errorf("min_samples is %d, and must be from 1 to %d", t.MinSamples, MaxTrainingSamples/2)
	case !(t.CPU >= 0.01 && t.CPU <= 1):
		return fmt.Errorf("cpu is %v, and must be from 0.01 to 1", t.CPU)
	}
	for _, class := range slices.Sorted(maps.Keys(t.Paths)) {
		if err := cmp.Or(CheckClass(class), t.Paths[class].Check()); err != nil {
			return fmt.Errorf("paths: %s: %w", class, err)
		}
	}
	return lstm.CheckTraining(t.Hidden, t.Steps)
}

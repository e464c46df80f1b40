package fleet

import (
	"fmt"
	"time"
)

// Trainer says when and how the lstm models are retrained.
type Trainer struct {
	// Every is the time between scheduled trainings. Zero turns the schedule off.
	Every time.Duration `yaml:"every"`
}

func defaultTrainer() Trainer { return Trainer{Every: time.Hour} }

// trainerTemplate is this section of a new fleet.yaml.
const trainerTemplate = `{{with .Trainer}}trainer:
  every: {{.Every}}  # how often the lstm models are retrained; 0s is only on "sigmark train"
{{end}}`

func (t Trainer) check() error {
	if t.Every < 0 {
		return fmt.Errorf("every is %v, and must not be negative", t.Every)
	}
	return nil
}

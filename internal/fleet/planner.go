package fleet

import (
	"cmp"
	"fmt"
	"time"

	"github.com/sigmark/sigmark/game"
)

const minEpoch = 100 * time.Millisecond

// Planner says whom the gateway checks.
type Planner struct {
	Strategy game.Strategy `yaml:"strategy"`
	Budget   game.Budget   `yaml:"budget"`
	Taps     int           `yaml:"taps"`
	MaxBlind int           `yaml:"max_blind"`
	// Epoch is how long a plan holds. Zero means a second.
	Epoch time.Duration `yaml:"epoch"`
	// LSTMCost is what checking an lstm sample costs, in lattice samples.
	LSTMCost float64 `yaml:"lstm_cost"`
	// GroundTruth lets fictitious play read a drill's ground truth.
	GroundTruth bool `yaml:"ground_truth"`
}

func defaultPlanner() Planner { return Planner{Budget: game.Budget{Share: 1}, LSTMCost: 50} }

// plannerTemplate is this section of a new fleet.yaml.
const plannerTemplate = `{{with .Planner}}planner:
  strategy: {{.Strategy}}  # adaptive, equilibrium, fictitious, drl, equal or proportional
  budget: {{.Budget}}  # a share of checking everything (0.5), samples a second (40000/s), or auto
  taps: {{.Taps}}  # devices that the attacker can tamper with at once; 0 is a tenth of the fleet
  max_blind: {{.MaxBlind}}  # adaptive checks each device at least once in this many epochs; 0 is automatic
  epoch: {{.Epoch}}  # how long a plan holds; 0s is a second
  lstm_cost: {{.LSTMCost}}  # the cost of checking an lstm sample, in lattice samples
  ground_truth: {{.GroundTruth}}  # let fictitious play read a drill's ground truth
{{end}}`

// Game returns the inspection game over the active devices.
func (f *Fleet) Game() (game.Config, []game.Device) {
	devices := make([]game.Device, 0, len(f.Active()))
	for _, d := range f.Active() {
		cost := d.SamplesPerSecond()
		if d.Traits().Learns {
			cost *= f.Planner.LSTMCost
		}
		devices = append(devices, game.Device{ID: d.ID, Value: cmp.Or(d.Value, d.SamplesPerSecond()), Cost: cmp.Or(d.Cost, cost)})
	}
	p := f.Planner
	return game.Config{Strategy: p.Strategy, Budget: p.Budget.Of(devices), Taps: p.Taps, MaxBlind: p.MaxBlind}, devices
}

// EpochAt returns the epoch that holds t, and its bounds.
func (f *Fleet) EpochAt(t time.Time) (epoch int64, from, until time.Time) {
	length := int64(f.Planner.Epoch)
	epoch = t.UnixNano() / length
	return epoch, time.Unix(0, epoch*length).UTC(), time.Unix(0, (epoch+1)*length).UTC()
}

func (f *Fleet) checkPlanner() error {
	p := &f.Planner
	if p.Epoch = cmp.Or(p.Epoch, time.Second); p.Epoch < minEpoch {
		return fmt.Errorf("epoch is %v, and must be at least %v", p.Epoch, minEpoch)
	}
	if p.GroundTruth && p.Strategy != game.Fictitious {
		return fmt.Errorf("ground_truth needs the strategy fictitious; %v learns from verdicts alone", p.Strategy)
	}
	if !(p.LSTMCost > 0) {
		return fmt.Errorf("lstm_cost is %v, and must be positive", p.LSTMCost)
	}
	config, devices := f.Game()
	if len(devices) == 0 {
		return nil
	}
	return config.Check(devices)
}

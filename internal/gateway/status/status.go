// Package status reads the state of a running pipeline from the broker.
package status

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// stale is how long a partition may go without a commit. An idle one commits every second.
const stale = 5 * time.Second

// Status is the state of the pipeline.
type Status struct {
	Ready bool `json:"ready"`
	// Problems say why it is not ready.
	Problems      []string            `json:"problems"`
	Devices       int                 `json:"devices"`
	Windows       uint64              `json:"windows"`
	Verdicts      schemas.Counts      `json:"verdicts"`
	LagMS         float64             `json:"lag_ms"` // of the slowest partition
	Partitions    []Partition         `json:"partitions"`
	Plan          *Plan               `json:"plan"`
	Models        []Model             `json:"models"`
	OpenIncidents []schemas.AlarmData `json:"open_incidents"`
	ConsoleURL    string              `json:"console_url"`
}

// Partition is the state of one partition, as of its last commit.
type Partition struct {
	Partition int       `json:"partition"`
	Verifier  string    `json:"verifier"`
	Stream    string    `json:"stream"`
	Time      time.Time `json:"time"`
	LagMS     float64   `json:"lag_ms"`
	Pending   uint64    `json:"pending"`
	Behind    bool      `json:"behind"`
}

// Plan sums up the newest plan, without naming its devices.
type Plan struct {
	Epoch         int64   `json:"epoch"`
	Strategy      string  `json:"strategy"`
	Checked       int     `json:"checked"`
	Budget        float64 `json:"budget"`
	Spent         float64 `json:"spent"`
	WorstCaseLoss float64 `json:"worst_case_loss"`
	OptimumLoss   float64 `json:"optimum_loss"`
}

// Model is the current model of a class.
type Model struct {
	Class   string `json:"class"`
	Version uint32 `json:"version"`
}

// Read returns the pipeline's state, but for ConsoleURL.
func Read(ctx context.Context, env *service.Env) (Status, error) {
	f := env.Fleet.Current()
	s := Status{Devices: len(f.Active()), Problems: []string{}, Partitions: []Partition{}, Models: []Model{}, OpenIncidents: []schemas.AlarmData{}}
	verdicts, err := env.Bus.Open(ctx, bus.Verdicts)
	if err != nil {
		return s, err
	}
	now := verdicts.CachedInfo().TimeStamp
	for p := range f.Partitions {
		if err := s.readPartition(ctx, env.Bus, p, now); err != nil {
			return s, err
		}
	}
	slices.SortFunc(s.OpenIncidents, func(a, b schemas.AlarmData) int { return a.Detected.Compare(b.Detected) })
	simulated := func(d *fleet.Device) bool { return d.Source == fleet.Generator || d.Source == fleet.Playback }
	if s.Windows = s.Verdicts.Total(); s.Windows == 0 && slices.ContainsFunc(f.Active(), simulated) {
		s.Problems = append(s.Problems, "no window has arrived yet")
	}
	if err := s.readPlan(ctx, env.Bus, now); err != nil {
		return s, err
	}
	store, err := modelstore.NewStore(env)
	if err != nil {
		return s, err
	}
	classes, err := store.Classes(ctx)
	for _, class := range classes {
		s.Models = append(s.Models, Model{class.Name, class.Current})
	}
	s.Ready = len(s.Problems) == 0
	return s, err
}

func (s *Status) readPartition(ctx context.Context, client *bus.Client, p int, now time.Time) error {
	last, open, err := journal.Survey(ctx, client, p)
	if err != nil {
		return err
	}
	if last == nil {
		s.Problems = append(s.Problems, fmt.Sprintf("no verifier has taken partition %d", p))
		return nil
	}
	if age := now.Sub(last.Time); age > stale || last.Load.Behind {
		s.Problems = append(s.Problems, fmt.Sprintf("partition %d is %v behind: its verifier is down or too slow", p, age.Round(time.Second)))
	}
	s.Partitions = append(s.Partitions, Partition{p, last.Verifier, last.Stream, last.Time, last.Load.LagMS, last.Load.Pending, last.Load.Behind})
	s.Verdicts.Add(last.Totals)
	s.LagMS, s.OpenIncidents = max(s.LagMS, last.Load.LagMS), append(s.OpenIncidents, open...)
	return nil
}

func (s *Status) readPlan(ctx context.Context, client *bus.Client, now time.Time) error {
	msg, _, err := client.Last(ctx, bus.Plans, schemas.PlanSubject)
	if err != nil {
		return err
	}
	if plan, err := schemas.ParsePlan(msg.Data); err == nil && plan.Until.After(now) {
		s.Plan = &Plan{plan.Epoch, plan.Strategy, len(plan.Devices), plan.Budget, plan.Spent, plan.WorstCaseLoss, plan.OptimumLoss}
	} else if s.Devices > 0 {
		s.Problems = append(s.Problems, "there is no valid plan, so every window is checked: is the planner running?")
	}
	return nil
}

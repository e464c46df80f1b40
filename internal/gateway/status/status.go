// Package status reads the state of a running pipeline from the broker.
package status

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/gateway/plans"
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
	// Acknowledged says when that was done, for each open incident for which it was.
	Acknowledged map[string]time.Time `json:"acknowledged"`
	// Unheard lists the devices of which no window has ever arrived.
	Unheard []string `json:"not_heard_from"`
	Attention

	pace Pace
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

// Plan sums up the plan in force, without naming its devices.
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
	s := Status{Devices: len(f.Active()), Problems: []string{}, Unheard: []string{}, Partitions: []Partition{}, Models: []Model{}, OpenIncidents: []schemas.AlarmData{}}
	verdicts, err := env.Bus.Open(ctx, bus.Verdicts)
	if err != nil {
		return s, err
	}
	now := verdicts.CachedInfo().TimeStamp
	members := make([][]*fleet.Device, f.Partitions)
	for _, d := range f.Active() {
		p := f.Partition(d.ID)
		members[p] = append(members[p], d)
	}
	for p, devices := range members {
		if err := s.readPartition(ctx, env.Bus, p, devices, now); err != nil {
			return s, err
		}
	}
	slices.Sort(s.Unheard)
	slices.SortFunc(s.OpenIncidents, incident.Compare)
	if err := s.readAttention(ctx, env); err != nil {
		return s, err
	}
	simulated := func(d *fleet.Device) bool { return d.Source == fleet.Generator || d.Source == fleet.Playback }
	if s.Windows = s.Verdicts.Total(); s.Windows == 0 && slices.ContainsFunc(f.Active(), simulated) {
		s.Problems = append(s.Problems, "no window has arrived yet")
	}
	if err := s.readPlan(ctx, env.Bus, f); err != nil {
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

func (s *Status) readAttention(ctx context.Context, env *service.Env) error {
	notes := incident.NewNotebook(env.Bus)
	defer notes.Close()
	attention, problems, err := ReadAttention(ctx, env, notes)
	s.Attention, s.Problems, s.Acknowledged = attention, append(s.Problems, problems...), map[string]time.Time{}
	for _, e := range notes.Entries(time.Now(), s.OpenIncidents...) {
		if !e.Acknowledged.IsZero() {
			s.Acknowledged[e.Incident] = e.Acknowledged
		}
	}
	return err
}

func (s *Status) readPartition(ctx context.Context, client *bus.Client, p int, devices []*fleet.Device, now time.Time) error {
	view, err := journal.Look(ctx, client, p)
	if err != nil {
		return err
	}
	last, open := view.Last, view.Open
	for _, d := range devices {
		if !view.Heard(d.ID) {
			s.Unheard = append(s.Unheard, d.ID)
		}
	}
	if s.pace.Partitions++; last == nil {
		s.pace.Behind++
		s.Problems = append(s.Problems, fmt.Sprintf("no verifier has taken partition %d", p))
		return nil
	}
	if age := now.Sub(last.Time); behind(last, now) {
		s.pace.Behind++
		s.Problems = append(s.Problems, fmt.Sprintf("partition %d is %v behind: its verifier is down or too slow", p, age.Round(time.Second)))
	}
	s.Partitions = append(s.Partitions, Partition{p, last.Verifier, last.Stream, last.Time, last.Load.LagMS, last.Load.Pending, last.Load.Behind})
	s.Verdicts.Add(last.Totals)
	s.LagMS, s.OpenIncidents = max(s.LagMS, last.Load.LagMS), append(s.OpenIncidents, open...)
	return nil
}

func (s *Status) readPlan(ctx context.Context, client *bus.Client, f *fleet.Fleet) error {
	stream, err := client.Open(ctx, bus.Plans)
	if err != nil {
		return err
	}
	plan, found, err := plans.InForce(ctx, client, stream.CachedInfo().TimeStamp)
	if found {
		s.Plan = &Plan{plan.Epoch, plan.Strategy, plan.CountChecked(f), plan.Budget, plan.Spent, plan.WorstCaseLoss, plan.OptimumLoss}
	} else if s.Devices > 0 {
		s.Problems = append(s.Problems, "there is no valid plan, so every window is checked: is the planner running?")
	}
	return err
}

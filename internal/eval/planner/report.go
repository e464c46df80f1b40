package planner

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/sim/targeting"
)

// Options set up the comparison. The sweeps vary Budget or Taps from here.
type Options struct {
	Devices  []game.Device
	Budget   float64
	Taps     int // 0 is a tenth of the fleet
	Reach    int // the devices that an attacker can get at; 0 is all
	MaxBlind int // adaptive's, outside the sweep of the budget; 0 is its default
	Epochs   int
	Seeds    int
	Seed     uint64 // the first
	Sweeps   bool
	// Progress, if set, is called after each match, by one goroutine at a time.
	Progress func(done, total int)
}

// Report is the result of Run.
type Report struct {
	Devices  int     `json:"devices"`
	Budget   float64 `json:"budget"`
	Taps     int     `json:"taps"`
	Reach    int     `json:"reach"`
	MaxBlind int     `json:"max_blind"`
	Epochs   int     `json:"epochs"`
	Seeds    int     `json:"seeds"`
	Optimum  float64 `json:"optimum"`
	Rows     []Row   `json:"rows"`
	// The paper's two sweeps, against its attacker, with one seed.
	OverBudget []Point `json:"sweep_budget,omitempty"`
	OverTaps   []Point `json:"sweep_taps,omitempty"`
}

// Row is one gateway's loss to one attacker, over all seeds.
type Row struct {
	Gateway      string         `json:"strategy"`
	Attacker     targeting.Kind `json:"attacker"`
	Loss         float64        `json:"loss"`
	Least        float64        `json:"loss_min"`
	Most         float64        `json:"loss_max"`
	WorstCase    float64        `json:"worst_case"`
	LongestBlind int            `json:"longest_blind"`
	MostSpent    float64        `json:"most_spent"`
}

// Point is one strategy at one place in a sweep.
type Point struct {
	Gateway   string  `json:"strategy"`
	Budget    float64 `json:"budget"`
	Taps      int     `json:"taps"`
	Loss      float64 `json:"loss"`
	WorstCase float64 `json:"worst_case"`
	Optimum   float64 `json:"optimum"`
}

const maxEpochs, maxSeeds = 1_000_000, 1000

// Run plays every gateway against every attacker, and then the sweeps.
func Run(ctx context.Context, o Options) (*Report, error) {
	if o.Epochs < 1 || o.Epochs > maxEpochs || o.Seeds < 1 || o.Seeds > maxSeeds {
		return nil, fmt.Errorf("epochs must be from 1 to %d, and seeds from 1 to %d", maxEpochs, maxSeeds)
	}
	if o.Reach < 0 || o.Reach > len(o.Devices) {
		return nil, fmt.Errorf("the reach is %d; it must be from 1 to the fleet's %d devices, or 0 for all", o.Reach, len(o.Devices))
	}
	p, err := game.New(game.Config{Budget: o.Budget, Taps: o.Taps, MaxBlind: o.MaxBlind}, o.Devices, nil)
	if err != nil {
		return nil, err
	}
	config := game.Config{Budget: o.Budget, Taps: p.Config().Taps, MaxBlind: o.MaxBlind}
	r := &Report{
		Devices: len(o.Devices), Budget: o.Budget, Taps: config.Taps, MaxBlind: p.Config().MaxBlind,
		Epochs: o.Epochs, Seeds: o.Seeds, Optimum: p.Forecast().Optimum, Reach: cmp.Or(o.Reach, len(o.Devices)),
	}
	var table []Match
	for _, gateway := range Gateways() {
		for _, attacker := range targeting.Kinds() {
			for seed := range uint64(o.Seeds) {
				table = append(table, Match{gateway, attacker, config, o.Devices, o.Epochs, o.Seed + seed, o.Reach})
			}
		}
	}
	overBudget, overTaps := o.sweeps(config)
	scores, err := playAll(ctx, slices.Concat(table, overBudget, overTaps), o.Progress)
	if err != nil {
		return nil, err
	}
	for k := 0; k < len(table); k += o.Seeds {
		r.Rows = append(r.Rows, summarise(table[k], scores[k:][:o.Seeds]))
	}
	r.OverBudget = points(overBudget, scores[len(table):])
	r.OverTaps = points(overTaps, scores[len(table)+len(overBudget):])
	return r, nil
}

func (o Options) sweeps(config game.Config) (overBudget, overTaps []Match) {
	if !o.Sweeps {
		return nil, nil
	}
	for _, gateway := range Gateways() {
		if gateway.Truth || gateway.Untrained {
			continue
		}
		for tenths := 1; tenths <= 10; tenths++ {
			m := Match{gateway, targeting.Fictitious, game.Config{Taps: config.Taps}, o.Devices, o.Epochs, o.Seed, o.Reach}
			if m.Config.Budget = float64(tenths) / 10; m.Config.Check(o.Devices) == nil {
				overBudget = append(overBudget, m)
			}
			m.Config = game.Config{Budget: config.Budget, Taps: (len(o.Devices)*tenths + 9) / 10, MaxBlind: config.MaxBlind}
			overTaps = append(overTaps, m)
		}
	}
	return overBudget, overTaps
}

func playAll(ctx context.Context, matches []Match, progress func(done, total int)) ([]Score, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	scores, done := make([]Score, len(matches)), 0
	var mu sync.Mutex
	for k, m := range matches {
		group.Go(func() (err error) {
			if scores[k], err = m.Play(ctx); err != nil {
				return err
			}
			scores[k].Next.Coverage = nil
			mu.Lock()
			defer mu.Unlock()
			if done++; progress != nil {
				progress(done, len(matches))
			}
			return nil
		})
	}
	return scores, group.Wait()
}

func summarise(m Match, scores []Score) Row {
	row := Row{Gateway: m.Gateway.Name, Attacker: m.Attacker, Least: scores[0].Loss}
	for _, s := range scores {
		row.Loss, row.WorstCase = row.Loss+s.Loss/float64(len(scores)), row.WorstCase+s.WorstCase/float64(len(scores))
		row.Least, row.Most = min(row.Least, s.Loss), max(row.Most, s.Loss)
		row.LongestBlind, row.MostSpent = max(row.LongestBlind, s.LongestBlind), max(row.MostSpent, s.MostSpent)
	}
	return row
}

func points(matches []Match, scores []Score) []Point {
	var points []Point
	for k, m := range matches {
		s := scores[k]
		points = append(points, Point{m.Gateway.Name, m.Config.Budget, m.Config.Taps, s.Loss, s.WorstCase, s.Next.Optimum})
	}
	return points
}

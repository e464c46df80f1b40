package planner

import (
	"context"
	"encoding/json"
	"log"
	"log/slog"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

const epoch = 100 * time.Millisecond

// TestMain lets the test binary stand in for a planner process, which ends with its standard input.
func TestMain(m *testing.M) {
	dir := fleetdir.Dir(os.Getenv("PLANNER_TEST_DIR"))
	if dir == "" {
		os.Exit(m.Run())
	}
	watcher, err := fleet.Watch(dir.FleetFile(), slog.Default())
	if err != nil {
		log.Fatal(err)
	}
	go func() {
		_, _ = os.Stdin.Read(make([]byte, 1))
		os.Exit(0)
	}()
	process := service.Process{Dir: dir, Fleet: watcher, Address: bus.Address{URL: os.Getenv("PLANNER_TEST_URL")}, Log: slog.Default()}
	log.Fatal(Run(context.Background(), process.Env(bus.Planner)))
}

// rig is a broker with an operator who reads plans and writes verdicts.
type rig struct {
	*testbed.Bed
	t        *testing.T
	operator *bus.Client
}

func halfFleet(n int) fleet.Fleet {
	f := testbed.Fleet(n)
	f.Planner.Budget, f.Planner.Epoch = game.Budget{Share: 0.5}, epoch
	return f
}

func newRig(t *testing.T, f fleet.Fleet) rig {
	t.Parallel()
	bed := testbed.New(t, f)
	return rig{bed, t, bed.Client(bus.Operator)}
}

func (r rig) must(err error) {
	if r.t.Helper(); err != nil {
		r.t.Fatal(err)
	}
}

func (r rig) plans() []schemas.Plan {
	return testbed.Parsed(r.t, r.operator, bus.Plans, schemas.ParsePlan)
}

// await waits for n new plans in a row that satisfy ok.
func (r rig) await(what string, n int, ok func(schemas.Plan) bool) {
	r.t.Helper()
	old := len(r.plans())
	testbed.Eventually(r.t, what, func() bool {
		run := 0
		for _, plan := range r.plans()[old:] {
			if run++; !ok(plan) {
				run = 0
			} else if run == n {
				return true
			}
		}
		return false
	})
}

func anyPlan(schemas.Plan) bool { return true }

func (r rig) send(account bus.Account, subject string, data []byte) {
	r.t.Helper()
	_, err := r.operator.Publish(r.t.Context(), account, &nats.Msg{Subject: subject, Data: data})
	r.must(err)
}

func (r rig) report(batch schemas.VerdictBatch) {
	r.t.Helper()
	batch.Version = schemas.VerdictVersion
	data, err := json.Marshal(batch)
	r.must(err)
	r.send(bus.Gateway, schemas.VerifySubject(0), data)
}

func verdicts(device string, outcome schemas.Outcome, n int, at time.Time) schemas.VerdictBatch {
	var batch schemas.VerdictBatch
	for i := range time.Duration(n) {
		batch.Verdicts = append(batch.Verdicts, schemas.Verdict{Device: device, Outcome: outcome, Start: at.Add(i), Received: at})
	}
	return batch
}

func (r rig) edit(f fleet.Fleet) {
	text, err := fleet.Render(f)
	r.must(err)
	r.must(os.WriteFile(r.Dir.FleetFile()+".new", text, 0o600))
	r.must(os.Rename(r.Dir.FleetFile()+".new", r.Dir.FleetFile()))
}

// checkRecord holds every stored plan to the promises: no overlap, the budget and the floor.
func (r rig) checkRecord() {
	r.t.Helper()
	var last schemas.Plan
	blind := map[string]int{}
	for _, plan := range r.plans() {
		if plan.From.Before(last.Until) || plan.Epoch == last.Epoch {
			r.t.Fatalf("the plan of epoch %d overlaps that of %d", plan.Epoch, last.Epoch)
		}
		if float64(len(plan.Devices)) > plan.Budget*float64(len(plan.Coverage))+1e-6 || plan.WorstCaseLoss < plan.OptimumLoss {
			r.t.Fatalf("a plan breaks its budget or beats the optimum: %+v", plan)
		}
		for id := range plan.Coverage {
			if blind[id]++; slices.Contains(plan.Devices, id) {
				blind[id] = 0
			}
			if plan.MaxBlind > 0 && blind[id] >= plan.MaxBlind {
				r.t.Fatalf("%s goes unchecked in %d plans up to epoch %d", id, blind[id], plan.Epoch)
			}
		}
		last = plan
	}
}

func TestEveryStrategyPlansAhead(t *testing.T) {
	f := halfFleet(8)
	r := newRig(t, f)
	r.Start(bus.Planner, Run)
	for s := game.Adaptive; s <= game.DRL; s++ {
		f.Planner.Strategy = s
		r.edit(f)
		r.report(verdicts("dev-0001", schemas.Authentic, 1, time.Now()))
		r.await("plans of "+s.String(), 3, func(p schemas.Plan) bool {
			return p.Strategy == s.String() && len(p.Devices) == 4 && p.Until.Sub(p.From) == epoch
		})
	}
	testbed.Eventually(t, "a plan half an epoch ahead", func() bool {
		return slices.ContainsFunc(testbed.Stored(t, r.operator, bus.Plans, ""), func(msg bus.Message) bool {
			plan, _ := schemas.ParsePlan(msg.Data)
			return plan.From.Sub(msg.Time) >= epoch/2
		})
	})
	r.checkRecord()
}

func TestTwoPlannersUnderKill(t *testing.T) {
	f := halfFleet(8)
	f.Planner.MaxBlind = 3
	r := newRig(t, f)
	start := func() (kill func()) {
		cmd := exec.Command(os.Args[0])
		cmd.Env = append(os.Environ(), "PLANNER_TEST_DIR="+string(r.Dir), "PLANNER_TEST_URL="+r.Address.URL)
		_, err := cmd.StdinPipe()
		r.must(err)
		r.must(cmd.Start())
		return func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
	}
	kills := [2]func(){start(), start()}
	t.Cleanup(func() { kills[0](); kills[1]() })
	rng := rand.New(rand.NewPCG(1, 1))
	for round := range 12 {
		r.await("a plan", 1, anyPlan)
		time.Sleep(time.Duration(rng.Int64N(int64(epoch))))
		kills[round%2]()
		kills[round%2] = start()
	}
	r.StopBroker()
	r.StartBroker()
	r.await("plans after the broker's restart", 5, anyPlan)
	r.checkRecord()
}

func TestIncidentIsFollowedAcrossARestart(t *testing.T) {
	r := newRig(t, halfFleet(8))
	stop := r.Start(bus.Planner, Run)
	watched := func(p schemas.Plan) bool { return p.Coverage["dev-0003"] == 1 }

	r.send(bus.Gateway, schemas.VerifySubject(0), []byte("not JSON"))
	r.report(verdicts("stranger", schemas.Forged, 1, time.Now()))
	r.report(verdicts("dev-0003", schemas.Forged, 1, time.Now()))
	r.await("the forged device to stay checked", 3, watched)

	stop()
	stream, err := r.operator.Open(t.Context(), bus.Verdicts)
	r.must(err)
	r.must(stream.Purge(t.Context())) // only the stored state knows now
	r.Start(bus.Planner, Run)
	r.await("the suspicion to survive", 3, watched)

	r.report(verdicts("dev-0003", schemas.Authentic, 10, time.Now()))
	r.await("the suspicion to fade", 2, func(p schemas.Plan) bool { return !watched(p) })
	r.checkRecord()
}

func TestFleetChanges(t *testing.T) {
	f := halfFleet(0)
	r := newRig(t, f)
	r.Start(bus.Planner, Run)
	for k, size := range []int{4, 60, 0, 2} {
		f = halfFleet(size)
		f.Planner.Epoch = []time.Duration{epoch, 3 * epoch}[k%2]
		r.edit(f)
		r.await("plans for the changed fleet", 2, func(p schemas.Plan) bool { return len(p.Coverage) == size && len(p.Devices) == size/2 })
	}
	r.checkRecord()
}

// Verdicts say that dev-0001 is clean, and only the ground truth that dev-0002 is attacked.
func TestFictitiousReadsTheTruthOnlyWhenTold(t *testing.T) {
	f := halfFleet(8)
	f.Planner.Strategy = game.Fictitious
	r := newRig(t, f)
	r.Drill = true
	r.Start(bus.Planner, Run)
	data, err := json.Marshal(schemas.DrillTruth{
		Version: schemas.DrillVersion, ID: "a", DrillAttack: schemas.DrillAttack{Kind: "inject", Device: "dev-0002"},
		State: schemas.DrillRunning, From: time.Now(), Until: time.Now().Add(time.Hour),
	})
	r.must(err)
	r.send(bus.Drill, schemas.DrillTruthSubject, data)
	// gain runs an epoch, and returns how far dev-0002's coverage has risen above the others'.
	gain := func() float64 {
		r.report(verdicts("dev-0001", schemas.Authentic, 1, time.Now()))
		r.await("a plan", 1, anyPlan)
		plans := r.plans()
		return plans[len(plans)-1].Coverage["dev-0002"] - 0.5
	}
	for range 20 {
		if got := gain(); got > 0.002 {
			t.Fatalf("untold, the coverage rose by %v", got)
		}
	}
	drills, err := r.operator.Open(t.Context(), bus.Drills)
	r.must(err)
	if drills.CachedInfo().State.Consumers > 0 {
		t.Error("untold, the planner reads the drill's stream")
	}
	f.Planner.GroundTruth = true
	r.edit(f)
	testbed.Eventually(t, "the attacked device's coverage to rise", func() bool { return gain() > 0.004 })
}

func TestAutoBudgetFollowsReports(t *testing.T) {
	f := halfFleet(20)
	f.Planner.Budget = game.Budget{Auto: true}
	r := newRig(t, f)
	r.Start(bus.Planner, Run)
	drive := func(what string, lag func() float64, budget func(float64) bool) {
		testbed.Eventually(t, what, func() bool {
			for range 5 {
				r.report(schemas.VerdictBatch{Load: schemas.Load{CheckMS: 0.01, Cores: 2, LagMS: lag()}})
				time.Sleep(epoch / 5)
			}
			plans := r.plans()
			return budget(plans[len(plans)-1].Budget)
		})
	}
	drive("an idle gateway to check everything", func() float64 { return 5 }, func(b float64) bool { return b == 1 })
	lag := 1000.0
	drive("a lagging gateway to check less", func() float64 { lag++; return lag }, func(b float64) bool { return b < 0.06 })
	for _, plan := range r.plans() {
		if len(plan.Devices) == 0 {
			t.Fatalf("a budget of %v checks nobody", plan.Budget)
		}
	}
}

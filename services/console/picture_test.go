package console

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"reflect"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/evidence"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func oneDevice(t *testing.T) (*fleet.Fleet, *fleet.Device) {
	f := parsed(t, testbed.Fleet(1))
	return f, &f.Devices[0]
}

func TestOnlyARecentPassIsShownAsAuthentic(t *testing.T) {
	f, d := oneDevice(t)
	const a, u, forged, duplicate = schemas.Authentic, schemas.Unchecked, schemas.Forged, schemas.Duplicate
	for _, c := range []struct {
		bySecond []schemas.Outcome
		want     state
	}{
		{nil, stateNoData},
		{[]schemas.Outcome{u, a}, stateAuthentic},
		{[]schemas.Outcome{a, u}, stateUnchecked},
		{[]schemas.Outcome{u, duplicate}, stateUnchecked},
		{[]schemas.Outcome{a, "of a later release"}, stateSuspect},
		{[]schemas.Outcome{a, forged, a}, stateSuspect},
		{[]schemas.Outcome{forged, a, a}, stateAuthentic},
		{[]schemas.Outcome{a, duplicate, duplicate, duplicate, duplicate, duplicate}, stateNoData},
	} {
		p, now := newPicture(f, noon), noon
		for _, outcome := range c.bySecond {
			p.addBatch(&schemas.VerdictBatch{Verdicts: []schemas.Verdict{{Device: d.ID, Received: now, Outcome: outcome}, {Device: "stranger", Outcome: a}}})
			now = now.Add(time.Second)
			p.update(f, now)
		}
		if got := p.states.of[0]; got != c.want || len(p.sightings) > 1 {
			t.Errorf("%v: shown as %c, want %c; %d devices are remembered", c.bySecond, got, c.want, len(p.sightings))
		}
	}
}

func TestTheListPutsTheWorstFirstAndFoldsACrowd(t *testing.T) {
	s := &server{incidents: incident.NewStore(), notes: incident.NewNotebook(bus.NewClient(bus.Options{})), watcher: newWatcher(nil)}
	defer s.notes.Close()
	add := func(id string, kind schemas.AlarmKind, state schemas.AlarmState) {
		s.incidents.Add(schemas.NewAlarm(noon, schemas.AlarmData{Incident: id, Device: id[:1], Kind: kind, State: state, Summary: string(state)}).Data)
	}
	add("d-over", schemas.AlarmForged, schemas.Firing)
	add("d-over", schemas.AlarmForged, schemas.Resolved)
	for i := range 20_000 {
		add(strconv.Itoa(i), schemas.AlarmLate, schemas.Resolved)
	}
	add("a-silent", schemas.AlarmSilent, schemas.Firing)
	add("b-forged", schemas.AlarmForged, schemas.Firing)
	add("b-late", schemas.AlarmLate, schemas.Firing)
	add("c-test", schemas.AlarmTest, schemas.Firing)
	list := s.listIncidents("")
	if list.Open != 4 || list.Total != 10_005 || list.Crowd != nil || len(list.Items) != 4+listedResolved || list.Items[0].Incident != "b-forged" || list.Items[4].Summary != "firing" {
		t.Errorf("the list is %+v", list)
	}
	if states := s.readAlarms().states; len(states) != 2 || states["a"] != stateSilent || states["b"] != stateAttacked {
		t.Errorf("the states are %v", states)
	}
	for _, id := range []string{"x", "y", "z"} {
		add(id, schemas.AlarmLate, schemas.Firing)
	}
	s.alarms.until = time.Time{}
	if list := s.listIncidents(""); list.Open != 7 || list.Crowd == nil || list.Crowd.Devices != 5 || list.Items[0].Incident != "b-forged" || list.Items[1].Incident != "c-test" {
		t.Errorf("with a crowd the list is %+v", list)
	}
}

func TestAFleetInTroubleIsListedAsASortWould(t *testing.T) {
	s, rng := &server{incidents: incident.NewStore()}, rand.New(rand.NewPCG(1, 1))
	kinds := []schemas.AlarmKind{schemas.AlarmForged, schemas.AlarmMalformed, schemas.AlarmSilent, schemas.AlarmLate}
	var silent []string
	for i := range 3000 {
		data := schemas.AlarmData{
			Incident: strconv.Itoa(i), Device: strconv.Itoa(rng.IntN(2000)), Kind: kinds[rng.IntN(4)], State: schemas.Firing, Detected: noon.Add(time.Duration(rng.IntN(1000))),
		}
		if s.incidents.Add(schemas.NewAlarm(noon, data).Data); incident.Folds(data.Kind) {
			silent = append(silent, data.Device)
		}
	}
	open, _ := s.incidents.Select(func(data schemas.AlarmData) bool { return !incident.Folds(data.Kind) })
	silent = slices.Compact(slices.Sorted(slices.Values(silent)))
	if a := s.readAlarms(); a.open != 3000 || !reflect.DeepEqual(a.listed, open[:listedOpen]) || a.crowd.Names != incident.Names(silent) {
		t.Errorf("%d are open, and the crowd is %+v", a.open, a.crowd)
	}
}

func BenchmarkAFleetFallsSilent(b *testing.B) {
	s := &server{incidents: incident.NewStore()}
	for i := range 100_000 {
		id := strconv.Itoa(i)
		s.incidents.Add(schemas.NewAlarm(noon, schemas.AlarmData{Incident: id, Device: id, Kind: schemas.AlarmSilent, State: schemas.Firing, Detected: noon.Add(time.Duration(i))}).Data)
	}
	for b.Loop() {
		s.selectAlarms(func(schemas.AlarmData) bool { return true })
	}
}

func TestATraceDoubtsStartTimes(t *testing.T) {
	f, d := oneDevice(t)
	for _, c := range []struct {
		outcome       schemas.Outcome
		start, wantAt time.Duration
	}{
		{schemas.Forged, -time.Second, -time.Second},
		{schemas.Replayed, -time.Hour, -100 * time.Millisecond},
		{schemas.Forged, time.Hour, -100 * time.Millisecond},
		{schemas.Authentic, -time.Hour, -time.Hour},
	} {
		w := windowOf(f, d, evidence.Window{Verdict: schemas.Verdict{Received: noon, Start: noon.Add(c.start), Outcome: c.outcome}}, 4)
		if w.At != millisOf(noon.Add(c.wantAt)) {
			t.Errorf("%+v: it is put at %v ms", c, w.At-millisOf(noon))
		}
	}
}

func TestAMomentFollowsWindowsThatCameLate(t *testing.T) {
	for at, wantFrom := range map[millis]millis{9900: 8000, 1000: -1000} {
		tr := trace{From: 8000, To: 14_000, Windows: []window{{At: at - 100, Received: 10_000, Verdict: schemas.Authentic}, {At: at, Received: 10_000, Verdict: schemas.Forged}}}
		if tr.follow(10_000); tr.From != wantFrom || tr.To-tr.From != 6000 {
			t.Errorf("with a forged window at %v it shows %v to %v", at, tr.From, tr.To)
		}
	}
}

func TestThinningKeepsEverySpike(t *testing.T) {
	for at := range 101 {
		for _, spike := range []float64{-7, 7, math.NaN()} {
			samples := make([]float64, 101)
			samples[at] = spike
			if got := thin(samples, 9); len(got) > 9 || !slices.ContainsFunc(got, func(v float64) bool { return v != 0 }) {
				t.Fatalf("%v at %d: %v", spike, at, got)
			}
		}
	}
	text, err := json.Marshal(points{float64(float32(0.1)), 1e9 + 0.5, math.NaN(), math.Inf(-1), 1e300})
	if want := "[0.1,1.0000000005e+09,null,null,1e+300]"; string(text) != want {
		t.Errorf("got %s, %v; want %s", text, err, want)
	}
}

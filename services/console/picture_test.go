package console

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

func oneDevice(t *testing.T) (*fleet.Fleet, *fleet.Device) {
	text, err := fleet.Render(testbed.Fleet(1))
	if err != nil {
		t.Fatal(err)
	}
	f, err := fleet.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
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
		p, now := newPicture(2), noon
		for _, outcome := range c.bySecond {
			p.addBatch(f, &schemas.VerdictBatch{Verdicts: []schemas.Verdict{{Device: d.ID, Received: now, Outcome: outcome}, {Device: "stranger", Outcome: a}}})
			now = now.Add(time.Second)
		}
		if got := p.stateOf(f, d, now); got != c.want || len(p.devices) > 1 {
			t.Errorf("%v: shown as %c, want %c; %d devices are remembered", c.bySecond, got, c.want, len(p.devices))
		}
	}
}

func TestTheBookPutsTheWorstFirstAndIsBounded(t *testing.T) {
	b := newIncidentStore()
	add := func(id string, kind schemas.AlarmKind, state schemas.AlarmState) {
		b.add(schemas.NewAlarm(noon, schemas.AlarmData{Incident: id, Device: id[:1], Kind: kind, State: state, Summary: string(state)}).Data)
	}
	for i := range maxResolved + 10 {
		add(strconv.Itoa(i), schemas.AlarmLate, schemas.Resolved)
	}
	add("a-silent", schemas.AlarmSilent, schemas.Firing)
	add("b-forged", schemas.AlarmForged, schemas.Firing)
	add("b-late", schemas.AlarmLate, schemas.Firing)
	add("c-test", schemas.AlarmTest, schemas.Firing)
	add("d-over", schemas.AlarmForged, schemas.Firing)
	add("d-over", schemas.AlarmForged, schemas.Resolved)
	list := b.list("", 1, 1)
	if list.Open != 4 || len(list.Items) != 2 || list.Items[0].Incident != "b-forged" || list.Items[1].Summary != "firing" || len(b.resolved) != maxResolved {
		t.Errorf("of %d resolved incidents, the list is %+v", len(b.resolved), list)
	}
	if states := alarmedStates(b.stillOpen); len(states) != 2 || states["a"] != stateSilent || states["b"] != stateAttacked {
		t.Errorf("the states are %v", states)
	}
}

func TestATraceTakesAmendmentsAndDoubtsStartTimes(t *testing.T) {
	f, d := oneDevice(t)
	tr := newTrace(f, d, 0, noon, noon.Add(time.Second), time.Second)
	verdict := func(seq uint64, received, start time.Duration, outcome schemas.Outcome) *schemas.Verdict {
		return &schemas.Verdict{Seq: seq, Received: noon.Add(received), Start: noon.Add(start), Outcome: outcome}
	}
	const ms = time.Millisecond
	tr.add("s", verdict(1, -ms, -200*ms, schemas.Unchecked))
	tr.add("s", verdict(2, 150*ms, 0, schemas.Unchecked))
	tr.add("s", verdict(3, 300*ms, -time.Hour, schemas.Replayed))
	tr.add("s", verdict(4, 2*time.Second, 0, schemas.Authentic))
	tr.amend("s", verdict(1, -ms, -200*ms, schemas.Forged))
	tr.amend("s", verdict(2, 150*ms, 0, schemas.Forged))
	if len(tr.Windows) != 2 || len(tr.Amendments) != 1 {
		t.Fatalf("got %+v", tr)
	}
	if w := tr.Windows[0]; w.Verdict != schemas.Forged || !w.Amended || w.At != tr.From {
		t.Errorf("the amended window is %+v", w)
	}
	if w := tr.Windows[1]; w.At != tr.From+200 {
		t.Errorf("the replayed window is put %v ms in, want 200", w.At-tr.From)
	}
	for range maxTraceWindows {
		tr.add("s", verdict(5, 0, 0, schemas.Forged))
	}
	if !tr.Truncated || len(tr.Windows) != maxTraceWindows {
		t.Errorf("a flood leaves %d windows", len(tr.Windows))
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

func TestKeptMomentsAreBounded(t *testing.T) {
	m, big := newMoments(nil, nil), &trace{Windows: []window{{Points: make(points, 1<<17)}}}
	for i := range 100 {
		m.keep(strconv.Itoa(i), big)
	}
	if m.count() != 63 || m.kept["99"] == nil {
		t.Errorf("%d moments of just over 1 MiB are kept", m.count())
	}
}

package console

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

func parsed(t *testing.T, f fleet.Fleet) *fleet.Fleet {
	t.Helper()
	text, err := fleet.Render(f)
	if err != nil {
		t.Fatal(err)
	}
	checked, err := fleet.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return checked
}

// The tiles change one at a time. They must always be what a pass over the fleet would find.
func TestTilesKeepUpWithoutAPass(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	config := testbed.Fleet(60)
	for i := range config.Devices {
		config.Devices[i].Rate = float64(20 + 30*(i%4))
	}
	other := config
	other.Devices = slices.Clone(config.Devices[5:])
	other.Devices[3].Revoked = noon
	fleets := []*fleet.Fleet{parsed(t, config), parsed(t, other)}
	anyID := func() string { return config.Devices[rng.IntN(len(config.Devices))].ID }
	f, now, alarmed, met := fleets[0], noon, &alarms{}, map[state]bool{}
	p := newPicture(f, now)
	for step := range 5000 {
		switch roll := rng.IntN(200); {
		case roll == 0:
			f = fleets[rng.IntN(2)]
		case roll == 1:
			now = now.Add(time.Hour)
		case roll < 10:
			alarmed = &alarms{states: map[string]state{anyID(): stateAttacked, anyID(): stateSilent}}
		case roll < 60:
			now = now.Add(time.Duration(tick * rng.Int64N(8)))
		default:
			// Between two ticks, so that each verdict is clearly too old or not.
			p.add(&schemas.Verdict{Device: anyID(), Received: now.Add(-time.Millisecond), Outcome: schemas.Outcomes()[rng.IntN(3)]})
		}
		p.update(f, now)
		p.alarm(alarmed)
		for i := range f.Devices {
			want, _ := p.byVerdicts(i)
			if s := alarmed.states[f.Devices[i].ID]; s != 0 {
				want = s
			}
			if !f.Devices[i].Active() {
				want = 0
			}
			if met[want] = true; p.states.of[i] != want {
				t.Fatalf("step %d: %s shows %q, want %q", step, f.Devices[i].ID, p.states.of[i], want)
			}
		}
		for _, s := range allStates {
			if want := bytes.Count(p.states.of, []byte{s}); p.states.count[s] != want {
				t.Fatalf("step %d: %d are counted as %c, want %d", step, p.states.count[s], s, want)
			}
		}
	}
	if len(met) != len(allStates)+1 {
		t.Errorf("only %d states came up", len(met))
	}
}

func TestPagesHoldEachMatchOnceAndTroubleFirst(t *testing.T) {
	config := testbed.Fleet(12_000)
	config.Devices[0].Revoked, config.Devices[11_998].ID = noon, "DEV"
	f := parsed(t, config)
	p, alarmed := newPicture(f, noon), &alarms{states: map[string]state{"dev-12000": stateAttacked}}
	for i := 2; i < 9000; i += 3 {
		alarmed.states[f.Devices[i].ID] = stateSilent
		p.add(&schemas.Verdict{Device: f.Devices[i+1].ID, Received: noon, Outcome: schemas.Authentic})
	}
	p.alarm(alarmed)
	for query, want := range map[string]struct {
		matches int
		first   string
	}{
		"":                  {11_999, "dev-12000"},
		"q=lattice+V-":      {11_998, "dev-12000"},
		"only=s":            {3000, "dev-0003"},
		"only=n&q=dev":      {5998, "DEV"},
		"q=dev-000":         {8, "dev-0002"},
		"q=muted":           {1, "dev-0007"},
		"q=nobody":          {0, ""},
		"only=!&q=dev-0003": {0, ""},
	} {
		values, _ := url.ParseQuery(query)
		sel, ids, calm := parseSelection(values), []string{}, false
		found := p.find(sel.words, map[string]bool{"dev-0007": true})
		for ; sel.skip == 0 || sel.skip < want.matches; sel.skip += p.page(sel, found).PerPage {
			g := p.page(sel, found)
			for _, i := range g.places {
				ids = append(ids, f.Devices[i].ID)
				troubled := slices.Contains(troubles, p.states.of[i])
				if calm = calm || !troubled; calm && troubled && want.matches > maxTiles || sel.only != 0 && p.states.of[i] != sel.only {
					t.Fatalf("%s: %s is out of place", query, f.Devices[i].ID)
				}
			}
			if g.Matches != want.matches || g.Skip != sel.skip {
				t.Fatalf("%s: %d match, from %d", query, g.Matches, g.Skip)
			}
		}
		if len(ids) != want.matches || len(ids) > 0 && ids[0] != want.first || len(slices.Compact(slices.Sorted(slices.Values(ids)))) != len(ids) {
			t.Errorf("%s: %d are listed, from %v", query, len(ids), ids[:min(3, len(ids))])
		}
	}
	if g := p.page(selection{skip: 1 << 30}, nil); g.Skip != 11_000 || len(g.places) != 999 {
		t.Errorf("past the end: %d from %d", len(g.places), g.Skip)
	}
}

func TestTheListOfClassesIsBounded(t *testing.T) {
	t.Parallel()
	f := testbed.Fleet(listedClasses + 100)
	for i := range f.Devices {
		f.Devices[i].Scheme, f.Devices[i].Channels = watermark.LSTM, []fleet.Channel{{Beta: 0.004, BetaRatio: 0.5}}
	}
	s := startSite(t, testbed.New(t, f), "127.0.0.1:0", "")
	view := await(s, "/api/models?class=dev-0600", func(modelsView) bool { return true })
	if len(view.Classes) != listedClasses+1 || view.Shown.Name != "dev-0600" {
		t.Errorf("%d classes are listed, and %s is shown", len(view.Classes), view.Shown.Name)
	}
}

func TestALargeFleetComesInPages(t *testing.T) {
	b := openTab(t)
	bed := testbed.New(t, testbed.Fleet(12_000))
	s := startSite(t, bed, "127.0.0.1:0", "")
	alarm := schemas.NewAlarm(time.Now(), schemas.AlarmData{Incident: "a", Device: "dev-11500", Kind: schemas.AlarmForged, State: schemas.Firing, Detected: time.Now().Add(time.Hour)})
	if err := journal.SendAlarm(t.Context(), bed.Client(bus.Operator), alarm); err != nil {
		t.Fatal(err)
	}
	b.do(chromedp.Navigate(Link("http://"+s.address, s.token)))
	b.until(`all(".tile").length === 1000 && q(".tile").ariaLabel.startsWith("dev-11500: under attack") && q("#page-back").disabled`)
	b.see("#notice-list", "12000 devices not yet heard from: dev-0001, .* and 11995 more")
	b.see("#open-note", "1 under attack and 0 silent, of 12,000 devices")
	b.click("#page-next")
	b.see("#pager-note", "^1,001 to 2,000 of 12,000")
	b.until(`q(".tile").ariaLabel.startsWith("dev-1000:")`)
	b.enter("#search", "dev-11999"+kb.Enter)
	b.see("#device-title", "^dev-11999$")
	b.until(`all(".tile").length === 1 && !q("#pager").checkVisibility()`)

	for _, path := range []string{"/api/state", "/api/state?q=dev&skip=-1&only=zz", "/api/state?q=" + strings.Repeat("d+", 1000), "/api/devices"} {
		if status, _, body := s.request("GET " + path); status != 200 || len(body) > 80_000 {
			t.Errorf("%.40s: status %d, with %d bytes", path, status, len(body))
		}
	}
	var last roster
	_, _, body := s.request("GET /api/devices?skip=" + strconv.Itoa(11_999))
	if err := json.Unmarshal([]byte(body), &last); err != nil || fmt.Sprint(last.IDs) != "[dev-12000]" {
		t.Errorf("the last page is %v, %v", last.IDs, err)
	}
}

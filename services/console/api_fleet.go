package console

import (
	"fmt"
	"hash/fnv"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/evidence"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/plans"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

// overview is what the page asks for every second. Its size does not grow with the fleet.
type overview struct {
	Now      millis   `json:"now"`
	Drill    bool     `json:"drill"`
	Problems []string `json:"problems"`
	// Devices and Counts, by state, are of the whole fleet. Learns says that the trainer's panel has models to show.
	Devices int            `json:"devices"`
	Counts  map[string]int `json:"counts"`
	Learns  bool           `json:"learns"`
	Mutes   int            `json:"mutes"`
	Grid    grid           `json:"grid"`
	// Shown lists the grid's devices, Roster is its name, and States has a letter for each of them.
	Shown     roster         `json:"shown"`
	Roster    string         `json:"roster"`
	States    string         `json:"states"`
	Verdicts  schemas.Counts `json:"verdicts"`
	LagMS     float64        `json:"lag_ms"`
	Plan      *planSummary   `json:"plan"`
	Incidents incidentList   `json:"incidents"`
	// Cause says, beside a crowd, whether the gateway itself is behind.
	Cause   string   `json:"cause"`
	Notices []notice `json:"notices"`
	// Muted and Remarks are of the devices shown. A remark says in a few words what a state does not.
	Muted   []string          `json:"muted"`
	Remarks map[string]string `json:"remarks"`
}

type planSummary struct {
	schemas.Plan     // without its devices and their coverage
	Checked      int `json:"checked"`
}

// getState takes the selection of devices: q, only and skip.
func (s *server) getState(r *http.Request) (overview, error) {
	o := overview{Drill: s.env.Drill, Remarks: map[string]string{}, Muted: []string{}}
	sel, alarmed := parseSelection(r.URL.Query()), s.readAlarms()
	mutes, muted := s.notes.Mutes(s.watcher.now()), map[string]bool{}
	for _, mute := range mutes {
		muted[mute.Device] = true
	}
	var remarked []notice
	s.watcher.look(r.Context(), func(p *picture, now time.Time) {
		p.alarm(alarmed)
		o.Grid = p.page(sel, p.find(sel.words, muted))
		devices, states := make([]*fleet.Device, len(o.Grid.places)), make([]byte, len(o.Grid.places))
		for k, i := range o.Grid.places {
			d := &p.fleet.Devices[i]
			if devices[k], states[k] = d, p.states.of[i]; muted[d.ID] {
				o.Muted = append(o.Muted, d.ID)
			}
			if r := p.remarks.of[i]; r != 0 {
				o.Remarks[d.ID] = remarkTexts[r]
			}
		}
		o.Shown, o.States = rosterOf(devices), string(states)
		o.Roster, o.Devices, o.Learns, o.Counts = o.Shown.Name, len(p.fleet.Active()), p.learns, countsOf(&p.states)
		o.Now, o.Problems, o.Cause, remarked = millisOf(now), p.problems(now), p.pace(now).String(), p.remarkNotices()
		for _, partition := range p.partitions {
			o.Verdicts.Add(partition.totals)
			o.LagMS = max(o.LagMS, partition.load.LagMS)
		}
		if plan := p.currentPlan(now); plan != nil {
			o.Plan = &planSummary{plan.Plan, plan.CountChecked(p.fleet)}
			o.Plan.Devices, o.Plan.Coverage = nil, nil
		}
	})
	a := s.readAttention(r.Context())
	o.Problems, o.Notices = append(o.Problems, a.problems...), append(a.notices(), slices.Concat(remarked, muteNotices(mutes))...)
	if !s.env.Ready() {
		o.Problems = []string{"The console cannot reach the broker, so what you see is not current."}
	}
	o.Incidents, o.Mutes = s.list(alarmed), len(mutes)
	return o, nil
}

// roster describes some devices.
type roster struct {
	Name    string   `json:"name"` // changes with the rest
	IDs     []string `json:"ids"`
	Schemes []string `json:"schemes"`
	Bare    []bool   `json:"bare"`
	Learns  bool     `json:"learns"` // one of them has models
}

func rosterOf(devices []*fleet.Device) roster {
	list, hash := roster{IDs: make([]string, len(devices)), Schemes: make([]string, len(devices)), Bare: make([]bool, len(devices))}, fnv.New64a()
	for i, d := range devices {
		list.IDs[i], list.Schemes[i], list.Bare[i] = d.ID, d.Scheme.String(), d.Bare != nil
		list.Learns = list.Learns || d.Traits().Learns
		_, _ = fmt.Fprintln(hash, d.ID, d.Scheme, d.Bare != nil)
	}
	list.Name = strconv.FormatUint(hash.Sum64(), 36)
	return list
}

// getRoster lists up to maxTiles devices, after the first skip.
func (s *server) getRoster(r *http.Request) (roster, error) {
	devices := s.env.Fleet.Current().Active()
	devices = devices[min(len(devices), parseSelection(r.URL.Query()).skip):]
	return rosterOf(devices[:min(len(devices), maxTiles)]), nil
}

// deviceView describes a device. An id that is not in the fleet has only its incidents.
type deviceView struct {
	Enrolled   bool     `json:"enrolled"`
	Revoked    bool     `json:"revoked"`
	State      string   `json:"state"`
	Scheme     string   `json:"scheme"`
	Forgeable  bool     `json:"forgeable"`
	Learns     bool     `json:"learns"`
	Bare       bool     `json:"bare"`
	Remark     string   `json:"remark"`
	Rate       float64  `json:"rate"`
	Window     int      `json:"window"`
	WindowMS   float64  `json:"window_ms"`
	MaxSpanMS  float64  `json:"max_span_ms"`
	Channels   []string `json:"channels"`
	Class      string   `json:"class"`
	KeyVersion uint32   `json:"key_version"`
	// ModelVersion is that of the latest authentic window, and Coverage that of the plan. Either may be unknown.
	ModelVersion *uint32        `json:"model_version"`
	Coverage     *float64       `json:"coverage"`
	Incidents    incidentList   `json:"incidents"`
	Mute         *incident.Mute `json:"mute"`
	// Refusals say what its marker or watcher could not take.
	Refusals []notice `json:"refusals"`
}

func (s *server) getDevice(r *http.Request) (deviceView, error) {
	f, id := s.env.Fleet.Current(), r.PathValue("id")
	view, d := deviceView{Incidents: s.listIncidents(id), Mute: s.notes.MuteAt(id, s.watcher.now())}, f.Device(id)
	if d == nil {
		if len(view.Incidents.Items) == 0 {
			return view, notFound("device", id)
		}
		return view, nil
	}
	view.Enrolled, view.Revoked, view.Scheme, view.Forgeable = true, !d.Active(), d.Scheme.String(), d.Forgeable()
	view.Rate, view.Window, view.Class, view.KeyVersion = d.Rate, d.Window, d.ModelClass(), d.KeyVersion
	view.WindowMS, view.MaxSpanMS = 1000*d.WindowDuration().Seconds(), 1000*maxSpan(d).Seconds()
	view.Learns, view.Bare, view.Channels = d.Traits().Learns, d.Bare != nil, evidence.ChannelNames(d)
	view.Refusals = s.readAttention(r.Context()).refusals(func(e report.Entry) bool { return e.Device == id })
	var inForce *plans.Plan
	alarmed := s.readAlarms()
	s.watcher.look(r.Context(), func(p *picture, now time.Time) {
		view.State, inForce = string(rune(stateNoData)), p.currentPlan(now)
		if i, known := p.fleet.Index(id); known {
			p.alarm(alarmed)
			shown, remark, _ := p.look(i)
			view.State, view.Remark = string(rune(shown)), remarkTexts[remark]
			if seen := &p.sightings[i]; seen.authentic != 0 {
				view.ModelVersion = new(seen.modelVersion)
			}
		}
	})
	if inForce != nil {
		if chance := inForce.Chances(); chance != nil {
			if coverage, ok := chance(id); ok {
				view.Coverage = &coverage
			}
		}
	}
	return view, nil
}

// maxSpan returns the longest trace of a device.
func maxSpan(d *fleet.Device) time.Duration {
	return max(min(time.Minute, evidence.MaxWindows*2/3*d.WindowDuration()), 40*d.WindowDuration())
}

// getTrace takes channel, and from, to and the chart's span in milliseconds.
// With an incident, its evidence stands in for what the streams have dropped.
func (s *server) getTrace(r *http.Request) (*trace, error) {
	f := s.env.Fleet.Current()
	d := f.Device(r.PathValue("id"))
	if d == nil {
		return nil, notFound("device", r.PathValue("id"))
	}
	var channel, from, to, span uint64
	for name, into := range map[string]*uint64{"channel": &channel, "from": &from, "to": &to, "span": &span} {
		var err error
		if *into, err = strconv.ParseUint(r.URL.Query().Get(name), 10, 43); err != nil {
			return nil, badRequest(fmt.Errorf("%s must be a whole number that is not negative", name))
		}
	}
	if limit := 2 * maxSpan(d); channel >= uint64(len(d.Channels)) || to < from || max(to-from, span) > uint64(limit.Milliseconds()) {
		return nil, badRequest(fmt.Errorf("%s has channels 0 to %d, and a trace of it covers at most %v", d.ID, len(d.Channels)-1, limit))
	}
	stretch := evidence.NewStretch(d, int(channel), time.UnixMilli(int64(from)), time.UnixMilli(int64(to)))
	limit := pointsFor(d, time.Duration(max(span, (to-from)/2))*time.Millisecond)
	stretch.Reduce = func(samples schemas.Samples) schemas.Samples {
		return schemas.NewSamples(schemas.Float64, thin(samples.Floats(nil), limit))
	}
	var kept evidence.Record
	err := s.inTurn(r.Context(), func() (err error) {
		if id := r.URL.Query().Get("incident"); id != "" {
			if kept, _, err = evidence.Stored(r.Context(), s.env.Bus, id); err != nil {
				return err
			}
		}
		return evidence.Fill(r.Context(), s.env.Bus, f.Partition(d.ID), stretch)
	})
	if kept.Incident.Device != d.ID {
		kept.Windows = nil
	}
	return traceOf(f, stretch, evidence.Merge(kept.Windows, stretch.Windows, stretch.Amendments), limit), err
}

package console

import (
	"cmp"
	"fmt"
	"hash/fnv"
	"net/http"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

const (
	listedOpen     = 100
	listedResolved = 30
)

// overview is what the page asks for every second.
type overview struct {
	Now      millis   `json:"now"`
	Drill    bool     `json:"drill"`
	Problems []string `json:"problems"`
	// Roster names the list of devices, and States has a letter for each of them.
	Roster    string         `json:"roster"`
	States    string         `json:"states"`
	Verdicts  schemas.Counts `json:"verdicts"`
	LagMS     float64        `json:"lag_ms"`
	Plan      *planSummary   `json:"plan"`
	Incidents incidentList   `json:"incidents"`
}

type planSummary struct {
	schemas.Plan     // without its devices and their coverage
	Checked      int `json:"checked"`
}

func (s *server) getState(r *http.Request) (overview, error) {
	f := s.env.Fleet.Current()
	devices := f.Active()
	o := overview{Drill: s.env.Drill, Roster: rosterName(devices)}
	s.watcher.look(r.Context(), func(p *picture) {
		now, alarmed := s.watcher.now(), alarmedStates(s.incidents.stillOpen)
		states := make([]byte, len(devices))
		for i, d := range devices {
			states[i] = byte(cmp.Or(alarmed[d.ID], p.stateOf(f, d, now)))
		}
		o.Now, o.States, o.Problems = millisOf(now), string(states), p.problems(f, now)
		for _, partition := range p.partitions {
			o.Verdicts.Add(partition.totals)
			o.LagMS = max(o.LagMS, partition.load.LagMS)
		}
		if plan := p.currentPlan(now); plan != nil {
			o.Plan = &planSummary{*plan, len(plan.Devices)}
			o.Plan.Devices, o.Plan.Coverage = nil, nil
		}
	})
	if !s.env.Ready() {
		o.Problems = []string{"The console cannot reach the broker, so what you see is not current."}
	}
	o.Incidents = s.incidents.list("", listedOpen, listedResolved)
	return o, nil
}

// getIncidents serves a page in the background, and does not count as looking.
func (s *server) getIncidents(*http.Request) (incidentList, error) {
	return s.incidents.list("", listedOpen, listedResolved), nil
}

type roster struct {
	Name    string   `json:"name"`
	IDs     []string `json:"ids"`
	Schemes []string `json:"schemes"`
}

func rosterName(devices []*fleet.Device) string {
	hash := fnv.New64a()
	for _, d := range devices {
		_, _ = hash.Write(append([]byte(d.ID), 0, byte(d.Scheme)))
	}
	return strconv.FormatUint(hash.Sum64(), 36)
}

func (s *server) getRoster(*http.Request) (roster, error) {
	devices := s.env.Fleet.Current().Active()
	list := roster{rosterName(devices), make([]string, len(devices)), make([]string, len(devices))}
	for i, d := range devices {
		list.IDs[i], list.Schemes[i] = d.ID, d.Scheme.String()
	}
	return list, nil
}

// deviceView describes a device. An id that is not in the fleet has only its incidents.
type deviceView struct {
	Enrolled   bool     `json:"enrolled"`
	Revoked    bool     `json:"revoked"`
	State      string   `json:"state"`
	Scheme     string   `json:"scheme"`
	Forgeable  bool     `json:"forgeable"`
	Rate       float64  `json:"rate"`
	Window     int      `json:"window"`
	WindowMS   float64  `json:"window_ms"`
	MaxSpanMS  float64  `json:"max_span_ms"`
	Channels   []string `json:"channels"`
	Class      string   `json:"class"`
	KeyVersion uint32   `json:"key_version"`
	// ModelVersion is that of the latest authentic window, and Coverage that of the plan. Either may be unknown.
	ModelVersion *uint32      `json:"model_version"`
	Coverage     *float64     `json:"coverage"`
	Incidents    incidentList `json:"incidents"`
}

func (s *server) getDevice(r *http.Request) (deviceView, error) {
	f, id := s.env.Fleet.Current(), r.PathValue("id")
	view, d := deviceView{Incidents: s.incidents.list(id, listedOpen, listedResolved)}, f.Device(id)
	if d == nil {
		if len(view.Incidents.Items) == 0 {
			return view, notFound("device", id)
		}
		return view, nil
	}
	view.Enrolled, view.Revoked, view.Scheme, view.Forgeable = true, !d.Active(), d.Scheme.String(), d.Forgeable()
	view.Rate, view.Window, view.Class, view.KeyVersion = d.Rate, d.Window, d.ModelClass(), d.KeyVersion
	view.WindowMS, view.MaxSpanMS = 1000*d.WindowDuration().Seconds(), 1000*maxSpan(d).Seconds()
	for i, channel := range d.Channels {
		view.Channels = append(view.Channels, cmp.Or(channel.Name, fmt.Sprintf("channel %d", i)))
	}
	s.watcher.look(r.Context(), func(p *picture) {
		now := s.watcher.now()
		view.State = string(rune(cmp.Or(alarmedStates(s.incidents.stillOpen)[id], p.stateOf(f, d, now))))
		if seen := p.devices[id]; seen != nil && !seen.authentic.IsZero() {
			view.ModelVersion = new(seen.modelVersion)
		}
		if plan := p.currentPlan(now); plan != nil {
			if coverage, ok := plan.Coverage[id]; ok {
				view.Coverage = &coverage
			}
		}
	})
	return view, nil
}

// maxSpan returns the longest trace of a device.
func maxSpan(d *fleet.Device) time.Duration {
	return max(min(time.Minute, maxTraceWindows*2/3*d.WindowDuration()), 40*d.WindowDuration())
}

// getTrace takes channel, and from, to and the chart's span in milliseconds.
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
	t := newTrace(f, d, int(channel), time.UnixMilli(int64(from)), time.UnixMilli(int64(to)), time.Duration(max(span, (to-from)/2))*time.Millisecond)
	return t, s.tracer.fill(r.Context(), t)
}

type incidentView struct {
	Incident schemas.AlarmData `json:"incident"`
	Moment   *trace            `json:"moment"`
}

func (s *server) getIncident(r *http.Request) (incidentView, error) {
	data, ok := s.incidents.find(r.PathValue("id"))
	if !ok {
		return incidentView{}, notFound("incident", r.PathValue("id"))
	}
	moment, err := s.moments.of(r.Context(), data)
	return incidentView{data, moment}, err
}

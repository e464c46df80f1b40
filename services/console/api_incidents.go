package console

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/evidence"
	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
)

const (
	listedOpen     = 100
	listedResolved = 30
	listedFound    = 100
)

// incidentList is the head of the store, or of what a search found.
type incidentList struct {
	// These count those that are not listed too.
	Open  int `json:"open"`
	Total int `json:"total"`
	// Crowd stands for the open incidents of many silent or late devices.
	Crowd *incident.Crowd `json:"crowd"`
	// Items has the open incidents and then the resolved ones, each with the critical and then the newest first.
	Items []incident.Entry `json:"items"`
}

// listIncidents lists those of a device, or of all if that is empty.
func (s *server) listIncidents(device string) incidentList {
	if device == "" {
		return s.list(s.readAlarms())
	}
	return s.list(s.selectAlarms(func(data schemas.AlarmData) bool { return data.Device == device }))
}

func (s *server) list(a *alarms) incidentList {
	return incidentList{Open: a.open, Total: a.total, Crowd: a.crowd, Items: s.notes.Entries(s.watcher.now(), a.listed...)}
}

// getIncidents does not count as looking. With q it searches; dates are then in
// the zone that is east minutes ahead of UTC, and the first skip are left out.
func (s *server) getIncidents(r *http.Request) (incidentList, error) {
	query := r.URL.Query()
	if !query.Has("q") {
		return s.listIncidents(""), nil
	}
	east, _ := strconv.ParseInt(query.Get("east"), 10, 12)
	skip, _ := strconv.ParseUint(query.Get("skip"), 10, 31)
	open, resolved := s.incidents.Select(s.notes.Search(query["q"], time.FixedZone("", 60*int(east))))
	found := slices.Concat(open, resolved)
	page := found[min(len(found), int(skip)):min(len(found), int(skip)+listedFound)]
	return incidentList{Open: len(open), Total: len(found), Items: s.notes.Entries(s.watcher.now(), page...)}, nil
}

// findIncident also finds one whose alarms are gone, if its evidence is not.
func (s *server) findIncident(r *http.Request) (schemas.AlarmData, error) {
	id := r.PathValue("id")
	if data, ok := s.incidents.Get(id); ok {
		return data, nil
	}
	record, found, err := evidence.Stored(r.Context(), s.env.Bus, id)
	if !found {
		return schemas.AlarmData{}, cmp.Or(err, notFound("incident", id))
	}
	record.Incident.State = schemas.Resolved // the store has every open one
	return record.Incident, nil
}

func (s *server) readEvidence(r *http.Request) (data schemas.AlarmData, record evidence.Record, err error) {
	err = s.inTurn(r.Context(), func() error {
		if data, err = s.findIncident(r); err == nil {
			record, err = evidence.Of(r.Context(), s.env.Bus, s.env.Fleet.Current(), data)
		}
		return err
	})
	return data, record, err
}

type incidentView struct {
	Incident incident.Entry `json:"incident"`
	// Moment is nil if the device is not enrolled.
	Moment   *trace   `json:"moment"`
	Samples  int      `json:"samples"` // in the evidence
	Complete bool     `json:"complete"`
	Caveats  []string `json:"caveats"`
}

func (s *server) getIncident(r *http.Request) (incidentView, error) {
	data, record, err := s.readEvidence(r)
	if err != nil {
		return incidentView{}, err
	}
	view := incidentView{s.notes.Entries(s.watcher.now(), data)[0], nil, record.Rows(), record.Complete, record.Caveats()}
	f := s.env.Fleet.Current()
	if d := f.Device(data.Device); d != nil && data.Evidence.Stream != "" {
		from, to := evidence.Moment(d, data)
		stretch := evidence.NewStretch(d, int(data.Channel), from, to)
		stretch.Judged = record.Judged
		view.Moment = traceOf(f, stretch, record.Windows, pointsFor(d, to.Sub(from)))
		view.Moment.follow(millisOf(data.Onset))
	}
	return view, nil
}

// follow moves the trace back to its first bad window, or else its last, if that
// is drawn well before it was received, as when a device stores and forwards.
func (t *trace) follow(onset millis) {
	if len(t.Windows) == 0 {
		return
	}
	i := slices.IndexFunc(t.Windows, func(w window) bool {
		return w.Received >= onset && (w.Late || w.Verdict != schemas.Authentic && w.Verdict != schemas.Unchecked && w.Verdict != schemas.Duplicate)
	})
	if i < 0 {
		i = len(t.Windows) - 1
	}
	if shift := t.Windows[i].At - onset; shift < (t.From-onset)/2 {
		t.From, t.To, t.Judged = t.From+shift, t.To+shift, t.Judged+shift
	}
}

func (s *server) getEvidence(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), answerTime)
	defer cancel()
	_, record, err := s.readEvidence(r.WithContext(ctx))
	if err == nil && record.Rows() == 0 {
		err = refusal{http.StatusNotFound, evidence.ErrEmpty}
	}
	if err != nil {
		fail(w, err)
		return
	}
	w.Header().Set("Content-Type", "text/csv; charset=utf-8")
	w.Header().Set("Content-Disposition", "attachment")
	if record.WriteCSV(w) != nil {
		panic(http.ErrAbortHandler) // so that a part is not taken for the whole
	}
}

// noteBody is what the page sends to acknowledge or to mute.
type noteBody struct {
	Text  string `json:"text"`
	By    string `json:"by"`
	ForMS int64  `json:"for_ms"`
}

func (s *server) write(r *http.Request, note incident.Note) (struct{}, error) {
	note.By = cmp.Or(note.By, "console")
	if err := note.Check(); err != nil {
		return struct{}{}, badRequest(err)
	}
	_, err := incident.Write(r.Context(), s.env.Bus, note)
	if err == nil {
		_ = s.notes.Sync(r.Context()) // otherwise it shows a moment later
	}
	return struct{}{}, err
}

func (s *server) acknowledge(r *http.Request) (struct{}, error) {
	body, err := readBody[noteBody](r)
	if err == nil {
		_, err = s.findIncident(r)
	}
	if err != nil {
		return struct{}{}, err
	}
	return s.write(r, incident.Note{Action: incident.Acknowledge, Incident: r.PathValue("id"), Text: body.Text, By: body.By})
}

func (s *server) mute(r *http.Request) (struct{}, error) {
	id := r.PathValue("id")
	body, err := readBody[noteBody](r)
	if err == nil && s.env.Fleet.Current().Device(id) == nil {
		err = notFound("device", id)
	}
	if err != nil {
		return struct{}{}, err
	}
	return s.write(r, incident.Note{Action: incident.MuteDevice, Device: id, For: drill.Millis(body.ForMS), Text: body.Text, By: body.By})
}

func (s *server) unmute(r *http.Request) (struct{}, error) {
	id := r.PathValue("id")
	if s.notes.MuteAt(id, s.watcher.now()) == nil {
		return struct{}{}, notFound("mute of", id)
	}
	return s.write(r, incident.Note{Action: incident.Unmute, Device: id})
}

package simulation_test

import (
	"bytes"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
)

type channel struct {
	device string
	number uint16
}

type name struct {
	channel
	start int64
}

func nameOf(w *schemas.Window) name { return name{channel{w.Device, w.Channel}, w.Start} }

type topic struct {
	device string
	kind   schemas.AlarmKind
}

// model knows the truth, and holds what the verifier says against it.
type model struct {
	w      *world
	broken []string

	genuine   map[name][]byte
	authentic map[name]bool
	archived  map[name]bool
	verdicts  map[judge.Ref]schemas.Outcome
	checked   map[channel]time.Time // when the last window arrived that was
	// known holds the entries that the verifier has read, and replaced when it learned that they were no more.
	known    map[*fleet.Device]bool
	replaced map[*fleet.Device]time.Time
	incidents
}

func newModel(w *world) *model {
	return &model{
		w: w, genuine: map[name][]byte{}, authentic: map[name]bool{}, archived: map[name]bool{}, verdicts: map[judge.Ref]schemas.Outcome{},
		checked: map[channel]time.Time{}, known: map[*fleet.Device]bool{}, replaced: map[*fleet.Device]time.Time{}, incidents: newIncidents(),
	}
}

func (m *model) fail(format string, args ...any) {
	m.broken = append(m.broken, fmt.Sprintf("at %v: ", m.w.now.Sub(origin))+fmt.Sprintf(format, args...))
}

func (m *model) sensor(id string) *sensor {
	if i := slices.IndexFunc(m.w.sensors, func(s *sensor) bool { return s.config.ID == id }); i >= 0 {
		return m.w.sensors[i]
	}
	return nil
}

func (m *model) marked(p *parcel) {
	if m.genuine[nameOf(&p.window)] != nil {
		m.fail("start %v is used twice", nameOf(&p.window))
	}
	m.genuine[nameOf(&p.window)] = p.window.Samples.Data
}

func (m *model) configured() {
	for entry := range m.known {
		if _, ok := m.replaced[entry]; !ok && entry != m.sensor(entry.ID).config {
			m.replaced[entry] = m.w.clock()
		}
	}
	for _, s := range m.w.sensors {
		m.known[s.config] = true
	}
}

func (m *model) observe(out judge.Output) {
	owed := map[topic]bool{}
	for _, v := range out.Verdicts {
		ref := judge.Ref{Seq: v.Seq, Index: v.Index}
		if m.verdicts[ref] != "" {
			m.fail("window %v has two verdicts", ref)
		}
		m.verdicts[ref] = v.Outcome
		m.w.figures["verdict "+string(v.Outcome)]++
		m.checkCover(&v)
	}
	for _, v := range out.Amendments {
		if ref := (judge.Ref{Seq: v.Seq, Index: v.Index}); m.verdicts[ref] != schemas.Unchecked {
			m.fail("window %v was %s, and is amended", ref, m.verdicts[ref])
		}
		m.verdicts[judge.Ref{Seq: v.Seq, Index: v.Index}] = v.Outcome
		m.w.figures["amendment "+string(v.Outcome)]++
	}
	all := slices.Concat(out.Verdicts, out.Amendments)
	for _, v := range all {
		if p := m.parcel(&v); v.Outcome == schemas.Authentic {
			if m.authentic[nameOf(&p.window)] {
				m.fail("a window is authentic twice: %+v", v)
			}
			m.authentic[nameOf(&p.window)] = true
		}
	}
	for _, v := range all {
		m.checkOutcome(&v)
		if v.Outcome == schemas.Forged || v.Outcome == schemas.Replayed {
			owed[topic{v.Device, schemas.AlarmKind(v.Outcome)}] = true
		}
		if v.Late {
			owed[topic{v.Device, schemas.AlarmLate}] = true
		}
	}
	m.checkArchive(out.Trusted)
	m.checkAlarms(out.Alarms, owed)
}

func (m *model) parcel(v *schemas.Verdict) *parcel { return m.w.gateway.parcels[v.Seq-1][v.Index] }

func (m *model) checkOutcome(v *schemas.Verdict) {
	p, entry := m.parcel(v), m.sensor(v.Device).config
	passed := v.Outcome == schemas.Authentic || v.Outcome == schemas.Duplicate || v.Outcome == schemas.Replayed
	keyInForce := v.KeyVersion == entry.KeyVersion || v.KeyVersion == entry.KeyVersion-1 && v.Received.Before(entry.OldKeyUntil)
	end := v.Start.Add(p.entry.Duration(p.window.Samples.Len()))
	overdue := v.Received.Sub(end) > p.entry.Allowance(m.w.bounds)
	switch {
	case !entry.Active():
	case p.forged && passed, p.stolen && passed && !keyInForce:
		m.fail("a forgery passes: %+v", v)
	case p.keyless && v.Outcome != schemas.Malformed:
		m.fail("what needs no key is not refused: %+v", v)
	case p.forged || p.stolen:
	case v.Outcome == schemas.Forged || v.Outcome == schemas.Malformed:
		if keyInForce && m.inForce(p.entry, v.Received) && !v.Start.After(v.Received.Add(m.w.bounds.Skew)) {
			m.fail("a genuine window is refused: %+v", v)
		}
		// What the docs warn of is the operator's doing.
		m.culprits[v.Device] = true
		m.w.figures["genuine windows refused as documented"]++
	case (v.Late || v.Outcome == schemas.Replayed) && !overdue && p.entry == entry:
		m.fail("a window is on time: %+v", v)
	case passed && !m.authentic[nameOf(&p.window)]:
		// It counts as seen. Only a gap that has been forgotten can explain that.
		if old := m.w.clock().Sub(end) > p.entry.Allowance(m.w.bounds); !old || !m.culprits[v.Device] && !m.hindered[v.Device] {
			m.fail("a new window counts as a copy: %+v", v)
		}
		m.w.figures["new windows taken for copies as documented"]++
	}
}

// inForce reports whether a window marked under an entry must be accepted at a time.
func (m *model) inForce(entry *fleet.Device, at time.Time) bool {
	if entry == m.sensor(entry.ID).config {
		return true
	}
	const quickEdits = 4
	since, later := m.replaced[entry], 0
	for other, replaced := range m.replaced {
		if other.ID == entry.ID && !replaced.Before(since) {
			later++
		}
	}
	return m.known[entry] && !m.unsteady && !m.everLost && later <= quickEdits && at.Sub(since) <= m.w.bounds.Lateness
}

// checkCover holds an unchecked window against the plans.
func (m *model) checkCover(v *schemas.Verdict) {
	p, ch := m.parcel(v), channel{v.Device, v.Channel}
	if v.Outcome == schemas.Malformed && m.checked[ch].IsZero() {
		return // the verifier may not know the channel yet
	}
	if last := m.checked[ch]; v.Outcome != schemas.Unchecked || last.IsZero() || m.unsteady {
		m.checked[ch] = v.Received
	}
	if v.Outcome != schemas.Unchecked || v.Reason != "" || m.unsteady {
		return
	}
	end := v.Start.Add(p.entry.Duration(p.window.Samples.Len()))
	for _, at := range []time.Time{v.Received, end} {
		i := slices.IndexFunc(m.w.gateway.published, func(plan schemas.Plan) bool { return !at.Before(plan.From) && at.Before(plan.Until) })
		if at.After(v.Received) || at.Equal(end) && p.entry != m.sensor(v.Device).config {
			continue
		}
		if i < 0 {
			m.fail("no plan covers %v, and a window is unchecked: %+v", at, v)
			return
		}
		plan := m.w.gateway.published[i]
		if _, known := plan.Coverage[v.Device]; !known || slices.Contains(plan.Devices, v.Device) {
			m.fail("the plan for %v does not leave the device out: %+v", at, v)
		}
	}
	blind := v.Received.Truncate(epoch).Sub(m.checked[ch].Truncate(epoch))
	if limit := m.w.gateway.maxBlind; limit > 0 && blind >= time.Duration(limit)*epoch && !m.everLost {
		m.fail("a channel is blind for %v: %+v", blind, v)
	}
}

func (m *model) checkArchive(entries []judge.Entry) {
	for _, entry := range entries {
		n := nameOf(&entry.Window)
		switch stolen := m.w.gateway.parcels[entry.Seq-1][entry.Index].stolen; {
		case m.archived[n]:
			m.fail("window %v is archived twice", n)
		case !m.authentic[n] || !stolen && !bytes.Equal(entry.Window.Samples.Data, m.genuine[n]):
			m.fail("window %v is archived, and is not what the embedder sent", n)
		}
		m.archived[n] = true
	}
	if len(m.archived) != len(m.authentic) {
		m.fail("%d windows are authentic, and %d archived", len(m.authentic), len(m.archived))
	}
}

func (m *model) finish() {
	sent := 0
	for _, frame := range m.w.gateway.parcels {
		sent += len(frame)
	}
	if total := m.w.gateway.core.Counts().Total(); len(m.verdicts) != sent || total != uint64(sent) {
		m.fail("%d windows have %d verdicts, and the total is %d", sent, len(m.verdicts), total)
	}
	m.finishIncidents()
}

package audit

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const maxFindings = 20

// place is where a window stands in the stream that is judged.
type place struct {
	partition int
	seq       uint64
	index     int
}

// name is what a window claims to be.
type name struct {
	device  string
	channel uint16
	start   int64
}

func nameOf(w schemas.Window) name { return name{w.Device, w.Channel, w.Start} }

type auditor struct {
	Record
	genuine   func(schemas.Window) bool
	findings  []error
	windows   map[place]schemas.Window
	verdicts  map[place]schemas.Verdict
	amended   map[place]schemas.Verdict
	arrived   map[name]bool
	authentic map[name]schemas.Window
	// One piece may hold several windows of a bare stream. CheckBare judges them.
	bareVerdicts []schemas.Verdict
}

func (a *auditor) find(format string, args ...any) {
	if len(a.findings) < maxFindings {
		a.findings = append(a.findings, fmt.Errorf(format, args...))
	}
}

// Check returns the broken promises, for a fleet of lattice devices. forged
// lists the forgeries that were sent from the field. Every other window in the
// embed streams is genuine, and a drill may change windows but not drop them.
func (r Record) Check(forged []schemas.Window) error {
	sent, fakes := map[name][]byte{}, map[name]bool{}
	for _, w := range forged {
		fakes[nameOf(w)] = true
	}
	balance := map[name]int{}
	eachWindow(r.Sent, func(_ place, w schemas.Window) {
		sent[nameOf(w)] = w.Samples.Data
		balance[nameOf(w)]++
	})
	a := auditor{Record: r, windows: map[place]schemas.Window{}, genuine: func(w schemas.Window) bool {
		return w.Device != "" && !fakes[nameOf(w)] && bytes.Equal(sent[nameOf(w)], w.Samples.Data)
	}}
	eachWindow(r.Judged, func(at place, w schemas.Window) {
		a.windows[at] = w
		balance[nameOf(w)]--
	})
	for n, excess := range balance {
		if excess != 0 {
			a.find("window %v was sent %+d times more often than it was relayed", n, excess)
		}
	}
	a.checkVerdicts()
	a.checkArchive()
	a.checkAlarms()
	return errors.Join(a.findings...)
}

// eachWindow gives the part of a frame that cannot be decoded as an empty window.
func eachWindow(partitions [][]bus.Message, visit func(place, schemas.Window)) {
	for p, frames := range partitions {
		for _, frame := range frames {
			if wire.Is(frame.Data) {
				continue
			}
			windows, err := schemas.DecodeFrame(frame.Data)
			if err != nil {
				windows = append(windows, schemas.Window{})
			}
			for i, w := range windows {
				visit(place{p, frame.Seq, i}, w)
			}
		}
	}
}

func (a *auditor) checkVerdicts() {
	a.verdicts, a.arrived, a.authentic = map[place]schemas.Verdict{}, map[name]bool{}, map[name]schemas.Window{}
	a.amended = map[place]schemas.Verdict{}
	totals := make([]schemas.Counts, a.Fleet.Partitions)
	for _, batch := range a.Batches {
		for _, v := range batch.Verdicts {
			at := place{batch.Partition, v.Seq, v.Index}
			*totals[batch.Partition].Of(v.Outcome)++
			if a.bare(v.Device) {
				a.bareVerdicts = append(a.bareVerdicts, v)
				continue
			}
			if _, twice := a.verdicts[at]; twice {
				a.find("window %v has two verdicts", at)
			}
			a.verdicts[at] = v
			a.checkOutcome(at, v)
		}
		for _, v := range batch.Amendments {
			if a.bare(v.Device) {
				continue
			}
			at := place{batch.Partition, v.Seq, v.Index}
			if a.verdicts[at].Outcome != schemas.Unchecked {
				a.find("window %v is amended, and was not unchecked", at)
			}
			a.checkOutcome(at, v)
			a.amended[at] = v
		}
		if totals[batch.Partition] != batch.Totals {
			a.find("partition %d states the totals %+v, and its verdicts add up to %+v", batch.Partition, batch.Totals, totals[batch.Partition])
			totals[batch.Partition] = batch.Totals
		}
	}
	for at := range a.windows {
		if _, ok := a.verdicts[at]; !ok {
			a.find("window %v has no verdict", at)
		}
	}
}

func (a *auditor) checkOutcome(at place, v schemas.Verdict) {
	w, ok := a.windows[at]
	if !ok || w.Device != v.Device || w.Device != "" && w.Start != v.Start.UnixNano() {
		a.find("the verdict for %v names no window that is there", at)
		return
	}
	_, copied := a.authentic[nameOf(w)]
	allowed := []schemas.Outcome{schemas.Forged, schemas.Malformed, schemas.Unchecked}
	switch {
	case a.genuine(w) && copied:
		allowed = []schemas.Outcome{schemas.Duplicate, schemas.Replayed, schemas.Unchecked}
	case a.genuine(w) && a.arrived[nameOf(w)]: // unchecked so far, and the replay state may have closed that gap
		allowed = []schemas.Outcome{schemas.Authentic, schemas.Duplicate, schemas.Replayed, schemas.Unchecked}
	case a.genuine(w):
		allowed = []schemas.Outcome{schemas.Authentic, schemas.Unchecked}
	}
	if !slices.Contains(allowed, v.Outcome) {
		a.find("window %v of %s is called %s, and must be one of %v", at, v.Device, v.Outcome, allowed)
	}
	if a.arrived[nameOf(w)] = true; v.Outcome == schemas.Authentic {
		a.authentic[nameOf(w)] = w
	}
}

func (a *auditor) checkArchive() {
	archived := map[name]bool{}
	for _, w := range a.Archive {
		if a.bare(w.Device) {
			continue
		}
		if archived[nameOf(w)] {
			a.find("window %v is archived twice", nameOf(w))
		}
		if original, ok := a.authentic[nameOf(w)]; !ok || !bytes.Equal(original.Samples.Data, w.Samples.Data) {
			a.find("window %v is archived, and is not authentic", nameOf(w))
		}
		archived[nameOf(w)] = true
	}
	for n := range a.authentic {
		if !archived[n] {
			a.find("window %v is authentic, and is not archived", n)
		}
	}
}

// topic is what can have one open incident at a time.
type topic struct {
	device string
	kind   schemas.AlarmKind
}

// incident is the range of frames from the one that fired it to its last bad one.
type incident struct {
	id       string
	from, to uint64
	open     bool
}

func (a *auditor) checkAlarms() {
	incidents, ids := map[topic][]*incident{}, map[string]bool{}
	for _, alarm := range a.Alarms {
		data, t := alarm.Data, topic{alarm.Data.Device, alarm.Data.Kind}
		last := &incident{}
		if known := incidents[t]; len(known) > 0 {
			last = known[len(known)-1]
		}
		switch {
		case ids[alarm.ID]:
			a.find("alarm %s is stored twice", alarm.ID)
		case data.State == schemas.Firing && last.open:
			a.find("%v fires while incident %s is open", t, last.id)
		case data.State == schemas.Firing:
			incidents[t] = append(incidents[t], &incident{data.Incident, data.Evidence.ToSeq, math.MaxUint64, true})
		case !last.open || last.id != data.Incident:
			a.find("incident %s of %v resolves, and has not fired", data.Incident, t)
		default:
			last.to, last.open = data.Evidence.ToSeq, false
		}
		ids[alarm.ID] = true
	}
	caused := map[*incident]bool{}
	for _, v := range slices.AppendSeq(a.bareVerdicts, maps.Values(a.verdicts)) {
		if v.Outcome != schemas.Forged && v.Outcome != schemas.Replayed {
			continue
		}
		known := incidents[topic{v.Device, schemas.AlarmKind(v.Outcome)}]
		if !slices.ContainsFunc(known, func(in *incident) bool { return in.from <= v.Seq && v.Seq <= in.to }) {
			a.find("a window in message %d of %s is %s, and no incident covers it", v.Seq, v.Device, v.Outcome)
		}
		for _, in := range known {
			caused[in] = caused[in] || in.from == v.Seq
		}
	}
	for at, v := range a.amended {
		for _, in := range incidents[topic{v.Device, schemas.AlarmKind(v.Outcome)}] {
			caused[in] = caused[in] || in.from == at.seq
		}
	}
	for t, known := range incidents {
		for _, in := range known {
			if !caused[in] && (t.kind == schemas.AlarmForged || t.kind == schemas.AlarmReplayed) {
				a.find("incident %s of %v has no such window", in.id, t)
			}
		}
	}
}

// Open returns the incidents that have fired and not resolved.
func (r Record) Open() []schemas.AlarmData {
	var open []schemas.AlarmData
	for _, alarm := range r.Alarms {
		open = slices.DeleteFunc(open, func(data schemas.AlarmData) bool { return data.Incident == alarm.Data.Incident })
		if alarm.Data.State == schemas.Firing {
			open = append(open, alarm.Data)
		}
	}
	return open
}

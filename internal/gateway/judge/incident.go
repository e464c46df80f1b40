package judge

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const (
	// maxStrangers bounds the unknown ids that have an incident of their own.
	// The rest share one, so a flood of ids cannot flood the alarm stream.
	maxStrangers = 16
	// strayQuiet resolves an incident that no run of authentic windows can.
	strayQuiet = int64(30 * time.Second)
)

// sighting is one piece of evidence.
type sighting struct {
	Channel                  uint16
	Received                 int64
	Seq                      uint64
	Score, Threshold         float64
	KeyVersion, ModelVersion uint32
}

func sightingOf(v *schemas.Verdict) sighting {
	return sighting{v.Channel, v.Received.UnixNano(), v.Seq, v.Score, v.Threshold, v.KeyVersion, v.ModelVersion}
}

// incident is an open incident.
type incident struct {
	Data schemas.AlarmData // as it fired, but for Windows
	Last sighting
	// Owed holds, for each channel, the good windows that must still come. Counting
	// them for the device would let its sound channels resolve an attack on one.
	Owed    []int
	Missing int64 // time missing that does not yet make a whole window
	Hold    int64 // how long it must be quiet before it resolves
}

func (in *incident) owes(c int) bool { return c < len(in.Owed) && in.Owed[c] > 0 }

func (in *incident) owe(c, windows int) {
	for len(in.Owed) <= c {
		in.Owed = append(in.Owed, 0)
	}
	in.Owed[c] = windows
}

func (d *device) incident(kind schemas.AlarmKind) *incident {
	for i := range d.Incidents {
		if d.Incidents[i].Data.Kind == kind {
			return &d.Incidents[i]
		}
	}
	return nil
}

// raise opens an incident for a bad window, or adds the window to the open one.
// onset and windows say what led up to it. A new incident brings a look-back.
func (p *Partition) raise(d *device, kind schemas.AlarmKind, v *schemas.Verdict, onset sighting, windows int64) {
	if d.incident(kind) != nil || kind == schemas.AlarmMalformed {
		p.record(d, kind, v, onset, windows)
		return
	}
	if kind == schemas.AlarmForged {
		onset, earlier := p.trueOnset(d, onset, p.lookBack(d, onset.Received))
		p.record(d, kind, v, onset, windows+earlier)
		return
	}
	p.record(d, kind, v, onset, windows)
	p.raiseForgeries(d, p.lookBack(d, onset.Received))
}

// record is raise without the look-back.
func (p *Partition) record(d *device, kind schemas.AlarmKind, v *schemas.Verdict, onset sighting, windows int64) {
	seen := sightingOf(v)
	in := d.incident(kind)
	if in == nil {
		in = p.open(d, kind, onset, seen, windows, v.Reason)
	} else if in.Data.Windows++; seen.Seq >= in.Last.Seq || seen.Received >= in.Last.Received {
		in.Last = seen
	}
	// A window may claim a channel that the device does not have.
	in.owe(min(int(v.Channel), len(d.config.Channels)-1), p.bounds.ResolveAfter)
}

func (p *Partition) open(d *device, kind schemas.AlarmKind, onset, seen sighting, windows int64, reason string) *incident {
	in := p.fire(d.ID, kind, onset, seen, uint64(windows), reason)
	in.Hold = d.hold(kind, p.Clock)
	d.Incidents, d.dirty = append(d.Incidents, in), true
	return &d.Incidents[len(d.Incidents)-1]
}

const inOrder = "its windows are in order again"

// countGood counts a good window against the device's incidents of the given kinds.
func (p *Partition) countGood(d *device, c int, kinds ...schemas.AlarmKind) {
	for i := range d.Incidents {
		if in := &d.Incidents[i]; in.owes(c) && slices.Contains(kinds, in.Data.Kind) {
			in.Owed[c]--
			d.dirty = true
		}
	}
	p.resolveDue(d, inOrder)
}

// resolveDue resolves the device's incidents to which no channel owes a good window.
func (p *Partition) resolveDue(d *device, why string) {
	d.Incidents = slices.DeleteFunc(d.Incidents, func(in incident) bool {
		if slices.ContainsFunc(in.Owed, func(owed int) bool { return owed > 0 }) || !p.mayResolve(&in) {
			return false
		}
		p.announceResolved(&in, why)
		d.dirty = true
		return true
	})
}

// stray opens or feeds an incident that belongs to no enrolled device. An empty
// id stands for the partition.
func (p *Partition) stray(id string, kind schemas.AlarmKind, seen sighting, windows uint64, reason string) {
	own := schemas.PartitionDevice(p.config.Partition)
	if id == "" {
		id = own
	}
	strangers := 0
	for i := range p.Strays {
		in := &p.Strays[i]
		if in.Data.Device == id && in.Data.Kind == kind {
			in.Last, in.Data.Windows = seen, in.Data.Windows+windows
			return
		}
		if in.Data.Device != own {
			strangers++
		}
	}
	if id != own && strangers >= maxStrangers {
		p.stray(own, kind, seen, windows, manyStrangers)
		return
	}
	onset := seen
	if kind == schemas.AlarmLost {
		onset.Seq = min(p.LastSeq+1, seen.Seq)
	}
	p.Strays = append(p.Strays, p.fire(id, kind, onset, seen, windows, reason))
}

var manyStrangers = fmt.Sprintf("more than %d such ids are in use, and the rest are not listed", maxStrangers)

func (p *Partition) resolveQuietStrays() {
	p.Strays = slices.DeleteFunc(p.Strays, func(in incident) bool {
		quiet := p.Clock-in.Last.Received >= strayQuiet && p.mayResolve(&in)
		if quiet {
			p.announceResolved(&in, fmt.Sprintf("it has not recurred for %v", time.Duration(strayQuiet)))
		}
		return quiet
	})
}

var headlines = map[schemas.AlarmKind]string{
	schemas.AlarmForged:        "Readings from %s fail their check",
	schemas.AlarmReplayed:      "Old readings from %s are being sent again",
	schemas.AlarmCut:           "Readings from %s were cut out",
	schemas.AlarmLate:          "Genuine readings from %s arrive late",
	schemas.AlarmSilent:        "Readings from %s are missing",
	schemas.AlarmMalformed:     "Readings for %s are refused",
	schemas.AlarmUnknownDevice: "Readings arrive for %s under an id that is not enrolled",
	schemas.AlarmClock:         "The broker's clock is unsteady, as seen by %s",
	schemas.AlarmLost:          "Data of %s was lost",
}

func (p *Partition) fire(id string, kind schemas.AlarmKind, onset, seen sighting, windows uint64, reason string) incident {
	summary := fmt.Sprintf(headlines[kind], id)
	if reason != "" {
		summary += ": " + reason
	}
	// A verifier that judges the same frames again names the incident the same.
	name := sha256.Sum256(fmt.Appendf(nil, "%d %s %s %d %d %d", p.config.Partition, id, kind, seen.Received, seen.Seq, p.Totals.Total()))
	now := timeOf(max(p.Clock, seen.Received))
	alarm := schemas.NewAlarm(now, schemas.AlarmData{
		Incident: hex.EncodeToString(name[:10]), Device: id, Channel: seen.Channel, Kind: kind, State: schemas.Firing,
		Onset: timeOf(onset.Received), Detected: now, Summary: summary + ".", Windows: windows,
		Score: seen.Score, Threshold: seen.Threshold, KeyVersion: seen.KeyVersion, ModelVersion: seen.ModelVersion,
		Evidence: schemas.Evidence{Stream: p.config.Stream, FromSeq: onset.Seq, ToSeq: seen.Seq},
	})
	p.out.Alarms = append(p.out.Alarms, alarm)
	return incident{Data: alarm.Data, Last: seen}
}

func (p *Partition) announceResolved(in *incident, why string) {
	data := in.Data
	data.State, data.Ended = schemas.Resolved, timeOf(in.Last.Received)
	data.Evidence.ToSeq = max(data.Evidence.ToSeq, in.Last.Seq)
	data.Summary = fmt.Sprintf("The %s incident of %s is over: %s.", data.Kind, data.Device, why)
	p.out.Alarms = append(p.out.Alarms, schemas.NewAlarm(p.Time(), data))
}

// Open returns the incidents that have fired and not resolved. It passes over all devices.
func (p *Partition) Open() []schemas.AlarmData {
	s := Summary{strays: p.Strays, open: map[string][]incident{}}
	for id, d := range p.devices {
		if len(d.Incidents) > 0 {
			s.open[id] = d.Incidents
		}
	}
	return s.Open()
}

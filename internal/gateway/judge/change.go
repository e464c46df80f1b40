package judge

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	maxFormer = 4
	// formerKept is how long a look-back can still use a mark that has run out.
	formerKept = int64(10 * time.Minute)
	// maxLeft bounds the departed devices that are remembered once their windows have stopped.
	maxLeft = 4096
)

// mark is what a device's entry says about its mark, apart from the key.
// Checkpoints hold it, so that an edit is noticed across a restart.
type mark struct {
	Scheme             uint8
	Rate               float64
	Window, Chips      int
	KeySchedule, Class string
	Channels           []channelMark
}

type channelMark struct {
	Sensitivity, Beta, BetaRatio float64
	Encoding                     schemas.Encoding
}

func markOf(d *fleet.Device) mark {
	m := mark{uint8(d.Scheme), d.Rate, d.Window, d.Chips, string(d.KeySchedule), d.Class, nil}
	for _, ch := range d.Channels {
		m.Channels = append(m.Channels, channelMark{ch.Sensitivity, ch.Beta, ch.BetaRatio, ch.Encoding})
	}
	return m
}

func (m mark) equal(o mark) bool {
	return m.Scheme == o.Scheme && m.Rate == o.Rate && m.Window == o.Window && m.Chips == o.Chips &&
		m.KeySchedule == o.KeySchedule && m.Class == o.Class && slices.Equal(m.Channels, o.Channels)
}

// on returns the entry with this mark. The keys stay those in force.
func (m mark) on(entry *fleet.Device) *fleet.Device {
	d := *entry
	d.Scheme, d.Rate, d.Window, d.Chips = watermark.Scheme(m.Scheme), m.Rate, m.Window, m.Chips
	d.KeySchedule, d.Class, d.Channels = fleet.KeySchedule(m.KeySchedule), m.Class, make([]fleet.Channel, len(m.Channels))
	copy(d.Channels, entry.Channels)
	for c, a := range m.Channels {
		d.Channels[c].Sensitivity, d.Channels[c].Beta, d.Channels[c].BetaRatio = a.Sensitivity, a.Beta, a.BetaRatio
		d.Channels[c].Encoding = a.Encoding
	}
	return &d
}

// former is a mark that an edit has replaced. Its windows are on their way until Until.
type former struct {
	Mark   mark
	Until  int64
	config *fleet.Device
}

// keys is a device's key version and the end of its predecessor's grace, as
// the verifier knew them up to Until.
type keys struct {
	Version         uint32
	OldUntil, Until int64
}

func keysOf(d *fleet.Device) keys {
	k := keys{Version: d.KeyVersion}
	if !d.OldKeyUntil.IsZero() {
		k.OldUntil = d.OldKeyUntil.UnixNano()
	}
	return k
}

// outrun reports that a window's key was good as far as the verifier knew when
// it arrived, and has since been rotated twice. An entry holds the time of the
// last rotation only, so whether the key was still in force cannot be told.
func (d *device) outrun(it *item) bool {
	version, received := it.window.KeyVersion, it.Received.UnixNano()
	known := version >= d.OldKey.Version || version == d.OldKey.Version-1 && received < d.OldKey.OldUntil
	return known && received < d.OldKey.Until && version < d.config.KeyVersion-1
}

// departure is what is kept of a device that has left the fleet.
type departure struct {
	Until      int64 // its windows are expected until then
	KeyVersion uint32
	Floor      int64 // above its newest authentic start, in case it comes back with that key
}

// SetFleet is SetFleetAt for a partition that has no frames waiting.
func (p *Partition) SetFleet(bounds fleet.Verifier, devices []fleet.Device) {
	p.SetFleetAt(p.Time(), bounds, devices)
}

// SetFleetAt is Configure for devices that are in no checked fleet.
func (p *Partition) SetFleetAt(now time.Time, bounds fleet.Verifier, devices []fleet.Device) {
	byID := make(map[string]*fleet.Device, len(devices))
	for i := range devices {
		byID[devices[i].ID] = &devices[i]
	}
	p.setFleet(now, bounds, devices, func(id string) *fleet.Device { return byID[id] })
}

// Configure gives the whole fleet, as read at the broker's time now. The frames
// that wait until then may have been marked before the change. The incidents of
// a device or channel that has left are resolved.
func (p *Partition) Configure(now time.Time, f *fleet.Fleet) {
	p.SetAlarmRoom(int64(f.Storage.Alarms))
	p.setFleet(now, f.Verifier, f.Devices, f.Device)
}

func (p *Partition) setFleet(now time.Time, bounds fleet.Verifier, devices []fleet.Device, enrolled func(id string) *fleet.Device) {
	if len(p.order) != len(p.devices) { // they were restored
		p.sortDevices()
	}
	p.wakeAll()
	p.bounds, p.enrolled = bounds, enrolled
	at := p.Clock
	if !now.IsZero() {
		at = max(at, now.UnixNano())
	}
	for _, d := range p.order {
		if config := enrolled(d.ID); config == nil || !config.Active() {
			p.dismiss(d, at)
		}
	}
	p.forgetDepartures()
	var (
		same    = len(p.order) == len(p.devices)
		current *mark
	)
	p.chain.roster = 0
	for i := range devices {
		config := &devices[i]
		if !config.Active() || schemas.Partition(config.ID, p.config.Partitions) != p.config.Partition {
			continue
		}
		p.chain.roster.add(config.ID)
		d := p.devices[config.ID]
		if d == nil {
			d = &device{ID: config.ID, saving: saving{dirty: true}}
			if gone := p.left[d.ID]; gone.KeyVersion == config.KeyVersion {
				d.Floor = gone.Floor
			}
			p.devices[d.ID], same = d, false
			p.wake(d)
		}
		if next := markOf(config); current == nil || !next.equal(*current) {
			current = new(next)
		}
		restored := d.config == nil
		if p.configure(d, config, current, at); restored {
			p.catchUp(d)
		}
	}
	if !same {
		p.sortDevices()
	}
	p.timers.awake = slices.Clone(p.order) // without those that have left
	for _, d := range p.order {
		p.resolveDue(d, "its channel has left the fleet")
	}
}

func (p *Partition) dismiss(d *device, now int64) {
	for i := range d.Incidents {
		p.announceResolved(&d.Incidents[i], "it has left the fleet")
	}
	gone := departure{Until: now + int64(p.bounds.Lateness), KeyVersion: d.Key.Version, Floor: d.Floor}
	for _, ch := range d.Channels {
		if len(ch.Seen) > 0 {
			gone.Floor = max(gone.Floor, ch.Seen[len(ch.Seen)-1].Last+1)
		}
	}
	delete(p.devices, d.ID)
	p.timers.agenda.Cancel(&d.timer)
	p.timers.setRestless(d, false)
	p.left[d.ID], p.chain.leftChanged = gone, true
	p.chain.gone, d.savedIn, d.dirty = append(p.chain.gone, d.ID), 0, false
}

func (p *Partition) forgetDepartures() {
	if len(p.left) <= maxLeft {
		return
	}
	oldest := slices.SortedFunc(maps.Keys(p.left), func(a, b string) int {
		return cmp.Or(cmp.Compare(p.left[a].Until, p.left[b].Until), cmp.Compare(a, b))
	})
	for _, id := range oldest[:len(oldest)-maxLeft] {
		if p.left[id].Until < p.Clock {
			delete(p.left, id)
			p.chain.leftChanged = true
		}
	}
}

func (p *Partition) configure(d *device, config *fleet.Device, next *mark, now int64) {
	d.config = config
	if d.Mark == nil || !next.equal(*d.Mark) {
		if d.Mark != nil && d.Mark.Window != 0 {
			until := now + int64(max(config.Allowance(p.bounds), d.Mark.on(config).Allowance(p.bounds)))
			d.Former = slices.DeleteFunc(d.Former, func(f former) bool { return f.Mark.equal(*next) })
			d.Former = append(d.Former, former{Mark: *d.Mark, Until: until})
		}
		if len(d.Former) > maxFormer {
			d.dropFormer()
		}
		d.dirty = true
	}
	d.Mark = next
	for i := range d.Former {
		d.Former[i].config = d.Former[i].Mark.on(config)
	}
	if next := keysOf(config); next != d.Key {
		if d.Key.Version != 0 && next.Version > d.Key.Version {
			d.OldKey, d.OldKey.Until = d.Key, now
		}
		d.Key, d.dirty = next, true
	}
	for len(d.Channels) < len(config.Channels) {
		d.Channels = append(d.Channels, channel{})
	}
	for c := range d.Channels {
		ch := &d.Channels[c]
		// A channel that has left keeps its replay state, for its number may be used again.
		if c >= len(config.Channels) {
			ch.Presence = presence{}
		}
		ch.Seen.upgrade(int64(config.WindowDuration()))
		ch.Presence.Arrived.upgrade(int64(config.WindowDuration()))
	}
	for i := range d.Incidents {
		d.Incidents[i].Owed = d.Incidents[i].Owed[:min(len(d.Incidents[i].Owed), len(config.Channels))]
	}
}

// formerAt returns the entries, newest first, under which a window that arrived
// at the given time may have been marked, beside the one in force.
func (p *Partition) formerAt(d *device, received int64) (entries []*fleet.Device) {
	for _, f := range slices.Backward(d.Former) {
		if !p.missed(d, f.Until, received) {
			entries = append(entries, f.config)
		}
	}
	return entries
}

// declared returns authentic samples in their channel's encoding. The mark does
// not cover the encoding, so the link could otherwise pick the archive's type.
func (p *Partition) declared(it *item, samples schemas.Samples) schemas.Samples {
	c := int(it.Channel)
	encoding := it.entry.Channels[c].Encoding
	if samples.Encoding == encoding || slices.ContainsFunc(p.formerAt(it.device, it.Received.UnixNano()), func(d *fleet.Device) bool {
		return c < len(d.Channels) && d.Channels[c].Encoding == samples.Encoding
	}) {
		return samples
	}
	return schemas.NewSamples(encoding, samples.Floats(nil))
}

func (p *Partition) formerExpires(d *device) int64 {
	return max(d.Former[0].Until, p.Outage.Until) + formerKept
}

func (p *Partition) forgetFormer(d *device) {
	if len(d.Former) > 0 && p.Clock > p.formerExpires(d) {
		d.dropFormer()
	}
}

// dropFormer forgets the oldest mark, and the unchecked windows that a look-back could then misjudge.
func (d *device) dropFormer() {
	until := d.Former[0].Until
	d.Former, d.dirty = slices.Delete(d.Former, 0, 1), true
	d.blind = slices.DeleteFunc(d.blind, func(w blindWindow) bool { return w.received <= until })
}

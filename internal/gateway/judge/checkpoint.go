package judge

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"slices"
)

const (
	// checkpointVersion is a checkpoint's first byte. A gob of checkpoint follows,
	// so the exported field names of the types that it reaches are a stored format.
	// A chain of version 1 began with all devices, and had no Gone.
	checkpointVersion = 2
	// maxRenewed bounds the unchanged devices in one checkpoint. It is more than a batch changes.
	maxRenewed = 2048
	// spareRecords is how many records of devices a chain may hold beyond two for each.
	spareRecords = 1 << 16
)

type checkpoint struct {
	Shared  shared
	Gone    []string // devices whose earlier records are void
	Devices []*device
	Left    map[string]departure // all, or nil for no change
	Roster  roster
}

// chain knows which checkpoint holds the latest record of each device. They are numbered from 1.
type chain struct {
	links   []link // oldest first
	dropped uint64 // the number before that of links[0]
	records int    // in all links, superseded or not
	touched []*device
	gone    []string
	roster  roster
	notable bool // the last checkpoint was

	leftIn      uint64 // the checkpoint that holds the departures
	leftChanged bool
}

// link is one checkpoint.
type link struct {
	devices []*device // whose latest record it may still be
	records int
}

// saving is a device's part of chain.
type saving struct {
	savedIn        uint64
	touched, dirty bool
	savedNotable   bool
}

// touch notes a device that may become dirty.
func (c *chain) touch(d *device) {
	if !d.touched {
		d.touched, c.touched = true, append(c.touched, d)
	}
}

func (c *chain) next() uint64 { return c.dropped + uint64(len(c.links)) + 1 }

func (c *chain) add(devices []*device) {
	c.links, c.records = append(c.links, link{devices, len(devices)}), c.records+len(devices)
}

// Checkpoint encodes the devices that changed since the last call, so its cost
// follows the traffic, not the size of the fleet. The state is then in the last
// reach checkpoints, this one included.
//
// keep is how many earlier ones the caller would like to need at most. Devices
// whose record is older are saved again, but only so many at a time.
func (p *Partition) Checkpoint(keep int) (data []byte, reach int, err error) {
	c := &p.chain
	saved, number := checkpoint{Shared: p.shared, Gone: c.gone, Roster: c.roster}, c.next()
	for _, d := range c.touched {
		if d.dirty {
			saved.Devices, d.savedIn = append(saved.Devices, d), number
		}
		d.touched, d.dirty = false, false
	}
	if c.leftChanged {
		c.leftIn = number
	}
	c.touched, c.gone, c.leftChanged = nil, nil, false
	for room := maxRenewed; len(c.links) > 0; {
		oldest, old := &c.links[0], c.dropped+1
		if len(c.links) <= keep && c.records <= 2*len(p.order)+spareRecords {
			room = 0
		}
		for ; len(oldest.devices) > 0 && (room > 0 || oldest.devices[0].savedIn != old); oldest.devices = oldest.devices[1:] {
			if d := oldest.devices[0]; d.savedIn == old {
				saved.Devices, d.savedIn, room = append(saved.Devices, d), number, room-1
			}
		}
		if c.leftIn == old && room > 0 {
			c.leftIn = number
		}
		if len(oldest.devices) > 0 || c.leftIn == old {
			break
		}
		c.records, c.dropped, c.links[0], c.links = c.records-oldest.records, old, link{}, c.links[1:]
	}
	c.notable = len(saved.Gone) > 0
	for _, d := range saved.Devices {
		was := d.savedNotable
		d.savedNotable = d.notable()
		c.notable = c.notable || was || d.savedNotable
	}
	if c.add(saved.Devices); c.leftIn == number {
		saved.Left = p.left
	}
	buf := bytes.NewBuffer([]byte{checkpointVersion})
	err = gob.NewEncoder(buf).Encode(saved)
	return buf.Bytes(), len(c.links), err
}

func decodeCheckpoint[T any](data []byte) (saved T, err error) {
	if len(data) == 0 || data[0] < 1 || data[0] > checkpointVersion {
		return saved, fmt.Errorf("the checkpoint is not of version 1 to %d: was it written by a later release?", checkpointVersion)
	}
	if err := gob.NewDecoder(bytes.NewReader(data[1:])).Decode(&saved); err != nil {
		return saved, fmt.Errorf("the checkpoint is damaged: %w", err)
	}
	return saved, nil
}

// Restore applies a checkpoint to a new partition. Give it those within the last
// one's reach, in order, and then call SetFleet. Its own checkpoints continue them.
func (p *Partition) Restore(data []byte) error {
	saved, err := decodeCheckpoint[checkpoint](data)
	if err != nil {
		return err
	}
	number := p.chain.next()
	p.shared, p.chain.roster, p.bare.cold = saved.Shared, saved.Roster, true
	if len(saved.Left) > 0 {
		p.left, p.chain.leftIn = saved.Left, number
	}
	for _, id := range saved.Gone {
		if d := p.devices[id]; d != nil {
			d.savedIn = 0
			delete(p.devices, id)
		}
	}
	for i, d := range saved.Devices {
		if d.savedIn, d.savedNotable = number, d.notable(); p.devices[d.ID] == nil {
			p.devices[d.ID] = d
		} else {
			saved.Devices[i] = p.devices[d.ID]
			*saved.Devices[i] = *d
		}
	}
	p.chain.add(saved.Devices)
	return nil
}

// ForgetSequences says that the frames now come from another stream, or from one that began anew.
func (p *Partition) ForgetSequences() {
	p.wakeAll()
	p.LastSeq, p.timers.oldestFrame, p.Switched = 0, 0, true
	p.eachStream(func(s *stream) {
		for i := range s.Track.Origins {
			s.Track.Origins[i].Seq = 0
		}
	})
	for _, d := range p.order {
		d.blind, d.dirty = nil, true
		for c := range d.Channels {
			d.Channels[c].Run = slices.DeleteFunc(d.Channels[c].Run, func(w pass) bool { return w.window == nil })
		}
	}
}

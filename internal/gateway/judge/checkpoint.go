package judge

import (
	"bytes"
	"encoding/gob"
	"fmt"
	"maps"
	"slices"
)

// checkpointVersion is a checkpoint's first byte. A gob of checkpoint follows,
// so the exported field names of the types that it reaches are a stored format.
const checkpointVersion = 1

type checkpoint struct {
	Shared  shared
	Devices []*device
	Left    map[string]departure // only in a full one
}

// Checkpoint encodes the state: all of it if full is set or a device has left,
// or else only the devices that changed since the last call. So its cost follows
// the traffic, not the size of the fleet. isFull says which it is.
func (p *Partition) Checkpoint(full bool) (data []byte, isFull bool, err error) {
	full, p.dropped = full || p.dropped, false
	saved := checkpoint{Shared: p.shared}
	if full {
		saved.Left = p.left
	}
	for _, d := range p.order {
		if full || d.dirty {
			saved.Devices, d.dirty = append(saved.Devices, d), false
		}
	}
	buf := bytes.NewBuffer([]byte{checkpointVersion})
	err = gob.NewEncoder(buf).Encode(saved)
	return buf.Bytes(), full, err
}

// Restore applies a checkpoint to a new partition. Give it the last full one,
// then each later one in order, and then call SetFleet.
func (p *Partition) Restore(data []byte) error {
	if len(data) == 0 || data[0] != checkpointVersion {
		return fmt.Errorf("the checkpoint is not of version %d", checkpointVersion)
	}
	var saved checkpoint
	if err := gob.NewDecoder(bytes.NewReader(data[1:])).Decode(&saved); err != nil {
		return fmt.Errorf("the checkpoint is damaged: %w", err)
	}
	p.shared, p.bare.cold = saved.Shared, true
	maps.Copy(p.left, saved.Left)
	known := len(p.devices)
	for _, d := range saved.Devices {
		if old := p.devices[d.ID]; old != nil {
			*old = *d
		} else {
			p.devices[d.ID] = d
		}
	}
	if len(p.devices) != known {
		p.sortDevices()
	}
	return nil
}

// ForgetSequences says that the frames now come from another stream, or from one that began anew.
func (p *Partition) ForgetSequences() {
	p.LastSeq, p.Switched = 0, true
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

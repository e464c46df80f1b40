package judge

import (
	"maps"
	"slices"

	"github.com/sigmark/sigmark/schemas"
)

// Summary is what an onlooker reads from checkpoints, at a fraction of a Partition's cost.
// The zero value has read none.
type Summary struct {
	strays []incident
	heard  map[string]bool
	open   map[string][]incident
}

// summarised is the part of checkpoint that a Summary decodes.
type summarised struct {
	Shared  struct{ Strays []incident }
	Gone    []string
	Devices []struct {
		ID        string
		Channels  []struct{ Presence struct{ Started bool } }
		Incidents []incident
	}
}

// Restore takes checkpoints as [Partition.Restore] does.
func (s *Summary) Restore(data []byte) error {
	saved, err := decodeCheckpoint[summarised](data)
	if err != nil {
		return err
	}
	if s.strays = saved.Shared.Strays; s.heard == nil {
		s.heard, s.open = map[string]bool{}, map[string][]incident{}
	}
	for _, id := range saved.Gone {
		delete(s.heard, id)
		delete(s.open, id)
	}
	for _, d := range saved.Devices {
		heard := false
		for _, ch := range d.Channels {
			heard = heard || ch.Presence.Started
		}
		s.heard[d.ID] = heard
		if delete(s.open, d.ID); len(d.Incidents) > 0 {
			s.open[d.ID] = d.Incidents
		}
	}
	return nil
}

// Heard reports whether any window of the device has ever arrived.
func (s *Summary) Heard(id string) bool { return s.heard[id] }

// Open returns the incidents that have fired and not resolved: the strays', and then the devices' by id.
func (s *Summary) Open() (open []schemas.AlarmData) {
	for _, in := range s.strays {
		open = append(open, in.Data)
	}
	for _, id := range slices.Sorted(maps.Keys(s.open)) {
		for _, in := range s.open[id] {
			open = append(open, in.Data)
		}
	}
	return open
}

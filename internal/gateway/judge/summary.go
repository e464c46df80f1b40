package judge

import (
	"hash/fnv"
	"maps"
	"slices"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

// roster is a sum of a partition's ids, in any order. It is 0 in a checkpoint of version 1.
type roster uint64

func (r *roster) add(id string) {
	hash := fnv.New64a()
	hash.Write([]byte(id))
	sum := hash.Sum64() * 0x9e3779b97f4a7c15 // or ids that differ in their last bytes could cancel out
	*r += roster(sum ^ sum>>32)
}

// notable reports that the device has an open incident, or has never been heard.
func (d *device) notable() bool {
	return len(d.Incidents) > 0 || !slices.ContainsFunc(d.Channels, func(ch channel) bool { return ch.Presence.Started })
}

// Notable reports that a Summary needs the last checkpoint even once it is not the last.
// While all devices are heard and have no incident, it needs none.
func (p *Partition) Notable() bool { return p.chain.notable }

// Summary is what an onlooker reads from checkpoints, at a fraction of a Partition's cost.
// The zero value has read none.
type Summary struct {
	strays []incident
	heard  map[string]bool
	open   map[string][]incident
	roster roster
	whole  bool // a device without a record is one that is not notable
}

// summarised is the part of checkpoint that a Summary decodes.
type summarised struct {
	Shared  struct{ Strays []incident }
	Gone    []string
	Roster  roster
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
	if s.strays, s.roster = saved.Shared.Strays, saved.Roster; s.heard == nil {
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

// Covers reports that the partition had just those devices that the fleet gives
// it. Unless it had, Heard needs all checkpoints, and not only the notable ones.
func (s *Summary) Covers(f *fleet.Fleet, partition int) bool {
	var want roster
	for _, d := range f.Active() {
		if f.Partition(d.ID) == partition {
			want.add(d.ID)
		}
	}
	s.whole = want == s.roster && want != 0
	return want == s.roster
}

// Heard reports whether any window of one of the partition's devices has ever arrived.
func (s *Summary) Heard(id string) bool {
	heard, known := s.heard[id]
	return heard || !known && s.whole
}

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

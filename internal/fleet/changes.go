package fleet

import (
	"reflect"
	"slices"
)

// Changes returns the ids whose entries differ between before and f, or are in only one of them.
func (f *Fleet) Changes(before *Fleet) (ids []string) {
	kept := 0
	for i := range f.Devices {
		d := &f.Devices[i]
		// An edit seldom moves the others, so most need no look-up.
		var old *Device
		if i < len(before.Devices) && before.Devices[i].ID == d.ID {
			old = &before.Devices[i]
		} else {
			old = before.Device(d.ID)
		}
		if old != nil {
			kept++
		}
		if old == nil || !d.same(old) {
			ids = append(ids, d.ID)
		}
	}
	for i := 0; kept < len(before.Devices); i++ {
		if id := before.Devices[i].ID; f.Device(id) == nil {
			ids, kept = append(ids, id), kept+1
		}
	}
	return ids
}

func (d *Device) same(o *Device) bool {
	return d.ID == o.ID && d.Kind == o.Kind && d.Source == o.Source && d.Recording == o.Recording && d.Rate == o.Rate &&
		d.Scheme == o.Scheme && d.Window == o.Window && d.Chips == o.Chips && d.KeySchedule == o.KeySchedule && d.Class == o.Class &&
		d.Value == o.Value && d.Cost == o.Cost && d.KeyVersion == o.KeyVersion && d.OldKeyUntil.Equal(o.OldKeyUntil) &&
		d.Revoked.Equal(o.Revoked) && d.Timing == o.Timing && (d.Bare == o.Bare || reflect.DeepEqual(d.Bare, o.Bare)) &&
		(slices.Equal(d.Channels, o.Channels) || reflect.DeepEqual(d.Channels, o.Channels))
}

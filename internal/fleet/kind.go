package fleet

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/sigmark/sigmark/schemas"
)

// standing is the part of an entry that concerns its key, and that no kind holds.
type standing struct {
	keyVersion           uint32
	oldKeyUntil, revoked time.Time
}

func (d *Device) standing() standing { return standing{d.KeyVersion, d.OldKeyUntil, d.Revoked} }

// Settings returns d without what is its alone: its id, its kind and the state of its key.
func (d Device) Settings() Device {
	d.ID, d.Kind, d.KeyVersion, d.OldKeyUntil, d.Revoked = "", "", 0, time.Time{}, time.Time{}
	return d
}

// CheckKindName reports why a kind cannot have the name.
func CheckKindName(name string) error {
	if schemas.CheckDeviceID(name) != nil {
		return fmt.Errorf("kind %q must start with a letter or digit and hold only letters, digits, '-' and '_'", name)
	}
	return nil
}

func (f *Fleet) checkKinds() error {
	for _, name := range slices.Sorted(maps.Keys(f.Kinds)) {
		if err := CheckKindName(name); err != nil {
			return err
		}
		if kind := f.Kinds[name]; kind.ID != "" || kind.Kind != "" || kind.standing() != (standing{}) {
			return fmt.Errorf("%s: id, kind, key_version, old_key_until and revoked belong to a device's own entry", name)
		}
	}
	return nil
}

// OfKind returns a new device with the settings of a kind, as the file states them. It shares the kind's channels.
func (f *Fleet) OfKind(name string) (Device, error) {
	d, known := f.Kinds[name]
	if !known {
		return d, fmt.Errorf("kind %q is not among the kinds in fleet.yaml", name)
	}
	if d.Kind = name; d.Bare != nil {
		d.Bare = new(*d.Bare)
	}
	return d, nil
}

// inherit returns the device of an entry that names a kind. Each setting of the
// entry, and each under its "bare", takes the place of the kind's.
func (f *Fleet) inherit(name string, entry *yaml.Node) (Device, error) {
	d, err := f.OfKind(name)
	if err != nil {
		return d, err
	}
	d.Channels = slices.Clone(d.Channels) // checking fills in their defaults
	kind := f.Kinds[name].Bare
	if kind != nil {
		d.Bare.Messages, d.Bare.Watched = nil, nil // or the decoder would write into the kind's
	}
	if err := entry.Decode(&d); err != nil {
		return d, reword(err)
	}
	if kind != nil && d.Bare != nil {
		d.Bare.Messages, d.Bare.Watched = cmp.Or(d.Bare.Messages, kind.Messages), cmp.Or(d.Bare.Watched, kind.Watched)
	}
	return d, nil
}

// memo remembers a value for devices that differ in their ids alone. It may forget.
type memo[V any] map[digest]remembered[V]

type digest struct {
	kind                    string
	rate, value, cost, mark float64
	window                  int
	standing                standing
	timing                  Timing
}

type remembered[V any] struct {
	device *Device
	value  V
}

func (m memo[V]) get(d Device, compute func() (V, error)) (V, error) {
	d.ID = ""
	key := digest{d.Kind, d.Rate, d.Value, d.Cost, 0, d.Window, d.standing(), d.Timing}
	for _, ch := range d.Channels {
		key.mark += ch.Sensitivity + ch.Beta
	}
	if old, known := m[key]; known && reflect.DeepEqual(old.device, &d) {
		return old.value, nil
	}
	value, err := compute()
	if err == nil {
		m[key] = remembered[V]{&d, value}
	}
	return value, err
}

// manyDevices is the size from which a new file gives like devices a kind.
const manyDevices = 1000

// withKinds returns f, with a kind for each set of like devices that have none.
func (f Fleet) withKinds() Fleet {
	type group struct {
		first int
		name  string
	}
	groups, kinds := memo[*group]{}, map[string]Device{}
	maps.Copy(kinds, f.Kinds)
	f.Devices, f.Kinds = slices.Clone(f.Devices), kinds
	for i, d := range f.Devices {
		if d.Kind != "" {
			continue
		}
		g, _ := groups.get(d.Settings(), func() (*group, error) { return &group{first: i}, nil })
		if g.first == i {
			continue
		}
		for n := len(kinds) + 1; g.name == ""; n++ {
			name := "kind-" + strconv.Itoa(n)
			if _, taken := kinds[name]; !taken {
				g.name, kinds[name], f.Devices[g.first].Kind = name, d.Settings(), name
			}
		}
		f.Devices[i].Kind = g.name
	}
	return f
}

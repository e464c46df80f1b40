// Package fleet reads, checks and writes fleet.yaml, the one configuration that
// all services share. It holds no secret.
package fleet

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/sigmark/sigmark/schemas"
)

const (
	// Version is the version of the fleet.yaml that this release writes.
	Version = 1

	// MaxDevices bounds the entries of a fleet, revoked ones too.
	MaxDevices = 2_000_000
	// MaxFileBytes bounds a fleet.yaml.
	MaxFileBytes = 256 << 20

	maxSkeletonBytes = 64 << 20
	maxPartitions    = 64
)

// Fleet is a checked fleet.yaml. Treat it as read-only: services share it.
type Fleet struct {
	Version    int      `yaml:"version"`
	Partitions int      `yaml:"partitions"`
	Planner    Planner  `yaml:"planner"`
	Verifier   Verifier `yaml:"verifier"`
	Trainer    Trainer  `yaml:"trainer"`
	Storage    Storage  `yaml:"storage"`
	Readers    []Reader `yaml:"readers"`
	Notify     Notify   `yaml:"notify"`
	// Kinds holds settings that devices share, as the file states them.
	Kinds map[string]Device `yaml:"kinds"`
	// Devices are whole: each has the settings of its kind. Like devices share their Channels and Bare.
	Devices []Device `yaml:"devices"`

	index  map[string]int32
	active []*Device
}

// Reader is a consumer outside the gateway, with a read-only credential.
type Reader struct {
	Name string `yaml:"name"`
	// Archive lets it read trusted windows, beside alarms and verdicts.
	Archive bool `yaml:"archive"`
}

// Default returns the settings that apply where fleet.yaml is silent.
func Default() Fleet {
	return Fleet{
		Version:    Version,
		Partitions: 4,
		Planner:    defaultPlanner(),
		Verifier:   DefaultVerifier(),
		Trainer:    defaultTrainer(),
		Storage:    defaultStorage(),
	}
}

// check validates f, and fills in the defaults that depend on other settings.
func (f *Fleet) check(unfold func() error) error {
	if f.Version != Version {
		return fmt.Errorf(`version must be %d: add the line "version: %[1]d"`, Version)
	}
	if f.Partitions < 1 || f.Partitions > maxPartitions {
		return fmt.Errorf("partitions is %d, and must be 1 to %d", f.Partitions, maxPartitions)
	}
	if err := f.checkKinds(); err != nil {
		return within("kinds", err)
	}
	if err := unfold(); err != nil {
		return err
	}
	if err := f.indexDevices(); err != nil {
		return err
	}
	return errors.Join(
		within("devices", f.checkSharedTopics()),
		within("planner", f.checkPlanner()),
		within("verifier", f.Verifier.check()),
		within("trainer", f.Trainer.check()),
		within("storage", f.Storage.check(f.Partitions)),
		within("readers", f.checkReaders()),
		within("notify", f.Notify.check()),
	)
}

func within(section string, err error) error {
	if err != nil {
		return fmt.Errorf("%s: %w", section, err)
	}
	return nil
}

// indexDevices makes the tables for looking devices up, and checks what concerns several.
func (f *Fleet) indexDevices() error {
	f.index, f.active = make(map[string]int32, len(f.Devices)), make([]*Device, 0, len(f.Devices))
	// Ids name files, and some file systems ignore case.
	lowered, pipes := map[string]bool{}, 0
	for i := range f.Devices {
		d := &f.Devices[i]
		lower := strings.ToLower(d.ID)
		twice := lowered[lower]
		if lower != d.ID {
			_, plain := f.index[lower]
			lowered[lower], twice = true, twice || plain
		}
		if f.index[d.ID] = int32(i); twice || len(f.index) == i {
			return fmt.Errorf("devices: %s is listed twice", d.ID)
		}
		if d.Active() {
			if f.active = append(f.active, d); d.Source == Pipe {
				pipes++
			}
		}
	}
	if pipes > 1 {
		return fmt.Errorf("devices: %d have source pipe, and an embedder has one standard input", pipes)
	}
	f.active = slices.Clip(f.active)
	return nil
}

const maxReaders = 32

func (f *Fleet) checkReaders() error {
	if len(f.Readers) > maxReaders {
		return fmt.Errorf("there are %d, and the limit is %d", len(f.Readers), maxReaders)
	}
	seen := map[string]bool{}
	for _, r := range f.Readers {
		if schemas.CheckDeviceID(r.Name) != nil {
			return fmt.Errorf("name %q must start with a letter or digit and hold only letters, digits, '-' and '_'", r.Name)
		}
		if seen[strings.ToLower(r.Name)] {
			return fmt.Errorf("%s is listed twice", r.Name)
		}
		seen[strings.ToLower(r.Name)] = true
	}
	return nil
}

// Device returns the entry with the given id, revoked or not, or nil.
func (f *Fleet) Device(id string) *Device {
	if i, known := f.index[id]; known {
		return &f.Devices[i]
	}
	return nil
}

// Index returns the place of an id in Devices.
func (f *Fleet) Index(id string) (int, bool) {
	i, known := f.index[id]
	return int(i), known
}

// Active returns the devices that are not revoked, in file order. Callers
// share the slice of a checked fleet, and must not change it.
func (f *Fleet) Active() []*Device {
	if f.active != nil {
		return f.active
	}
	active := make([]*Device, 0, len(f.Devices))
	for i := range f.Devices {
		if f.Devices[i].Active() {
			active = append(active, &f.Devices[i])
		}
	}
	return active
}

// Partition returns the partition of a device id.
func (f *Fleet) Partition(id string) int { return schemas.Partition(id, f.Partitions) }

// Warnings names the settings that are valid but unsafe.
func (f *Fleet) Warnings() []string {
	var weak []string
	for _, d := range f.Active() {
		if d.Forgeable() {
			weak = append(weak, d.ID)
		}
	}
	if len(weak) == 0 {
		return nil
	}
	who := weak[0]
	if len(weak) > 1 {
		who += fmt.Sprintf(" and %d more", len(weak)-1)
	}
	return []string{who + ": static, and lstm with a fixed key, are the paper's baselines; an eavesdropper can recover the key and forge readings. Use lattice or rolling lstm."}
}

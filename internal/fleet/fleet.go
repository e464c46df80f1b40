// Package fleet reads, checks and writes fleet.yaml, the one configuration that
// all services share. It holds no secret.
package fleet

import (
	"errors"
	"fmt"
	"strings"

	"github.com/sigmark/sigmark/schemas"
)

const (
	// Version is the version of the fleet.yaml that this release writes.
	Version = 1

	maxPartitions = 64
	maxFileBytes  = 64 << 20

	// A plan names each device twice and must fit one message.
	planBytesPerDevice = 14
	maxPlanBytes       = 900_000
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
	Devices    []Device `yaml:"devices"`

	byID map[string]*Device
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
func (f *Fleet) check() error {
	if f.Version != Version {
		return fmt.Errorf(`version must be %d: add the line "version: %[1]d"`, Version)
	}
	if f.Partitions < 1 || f.Partitions > maxPartitions {
		return fmt.Errorf("partitions is %d, and must be 1 to %d", f.Partitions, maxPartitions)
	}
	if err := f.checkDevices(); err != nil {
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

func (f *Fleet) checkDevices() error {
	f.byID = make(map[string]*Device, len(f.Devices))
	// Ids name files, and some file systems ignore case.
	folded := make(map[string]bool, len(f.Devices))
	planBytes, pipes := 0, 0
	for i := range f.Devices {
		d := &f.Devices[i]
		if err := schemas.CheckDeviceID(d.ID); err != nil {
			return fmt.Errorf("devices: entry %d: %w", i+1, err)
		}
		if folded[strings.ToLower(d.ID)] {
			return fmt.Errorf("devices: %s is listed twice", d.ID)
		}
		if err := d.check(); err != nil {
			return fmt.Errorf("device %s: %w", d.ID, err)
		}
		f.byID[d.ID], folded[strings.ToLower(d.ID)] = d, true
		if d.Active() {
			planBytes += 2*len(d.ID) + planBytesPerDevice
			if d.Source == Pipe {
				pipes++
			}
		}
	}
	if pipes > 1 {
		return fmt.Errorf("devices: %d have source pipe, and an embedder has one standard input", pipes)
	}
	if planBytes > maxPlanBytes {
		return fmt.Errorf("devices: a plan for %d devices would not fit one message: split the fleet, or shorten the ids", len(f.Devices))
	}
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
func (f *Fleet) Device(id string) *Device { return f.byID[id] }

// Active returns the devices that are not revoked, in file order.
func (f *Fleet) Active() []*Device {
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

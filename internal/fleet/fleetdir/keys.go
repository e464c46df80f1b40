package fleetdir

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"io/fs"
	"maps"
	"os"
	"strconv"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/watermark"
)

// DeviceKeysFile returns the path of the embedder's keys.
func (d Dir) DeviceKeysFile() string { return d.secret(bus.Embedder, "device-keys.json") }

// DeviceKey is one of the embedder's keys.
type DeviceKey struct {
	Version uint32
	Key     watermark.Key
}

type deviceKeysFile struct {
	Version int `json:"version"`
	Keys    []struct {
		Device     string `json:"device"`
		KeyVersion uint32 `json:"key_version"`
		Key        string `json:"key"`
	} `json:"keys"`
}

// The file is written with a line for each key, so that a reader need not decode those that it has.
const (
	keysHead     = `{"version": 1, "keys": [`
	keysTail     = `]}`
	beforeDevice = `{"device": "`
	beforeNumber = `", "key_version": `
	beforeKey    = `, "key": "`
	afterKey     = `"}`
)

func keyText(master watermark.MasterKey, d *fleet.Device) []byte {
	return bytes.TrimSpace(master.Device(d.ID, d.KeyVersion).Encode())
}

func (d Dir) writeDeviceKeys(master watermark.MasterKey, f *fleet.Fleet) error {
	const usualLine = 140
	text, separator := append(make([]byte, 0, usualLine*len(f.Active())), keysHead...), "\n"
	for _, device := range f.Active() {
		if device.Source != fleet.Self {
			text = fmt.Appendf(text, "%s"+beforeDevice+"%s"+beforeNumber+"%d"+beforeKey+"%s"+afterKey, separator, device.ID, device.KeyVersion, keyText(master, device))
			separator = ",\n"
		}
	}
	return writeFile(d.DeviceKeysFile(), append(text, "\n"+keysTail+"\n"...), 0o600)
}

// DeviceKeys reads the keys of the devices that the embedder marks for.
func (d Dir) DeviceKeys() (map[string]DeviceKey, error) {
	var file deviceKeysFile
	if err := ReadJSON(d.DeviceKeysFile(), &file); err != nil {
		return nil, err
	}
	keys := make(map[string]DeviceKey, len(file.Keys))
	for _, entry := range file.Keys {
		key, err := watermark.ParseKey([]byte(entry.Key))
		if err != nil {
			return nil, fmt.Errorf("%s: device %s: %w", d.DeviceKeysFile(), entry.Device, err)
		}
		keys[entry.Device] = DeviceKey{entry.KeyVersion, key}
	}
	return keys, nil
}

// KeyRing follows the embedder's keys as they are issued. If the embedder has
// been given a copy of the master key, it derives them, and needs no issue.
// The zero value holds no key. It is not safe for concurrent use.
type KeyRing struct {
	listed, root fleet.Stamp
	loaded       bool
	master       *watermark.MasterKey
	keys         map[string]*heldKey
	seed         maphash.Seed
	round        uint32
	changed      []string
	anew         bool
}

type heldKey struct {
	DeviceKey
	line  uint64 // the hash of its line
	round uint32 // the last reading that found it
}

// Refresh reads the keys again if they have changed, and reports whether they have.
func (r *KeyRing) Refresh(d Dir) (changed bool, err error) {
	rootFile := d.secret(bus.Embedder, "master.key")
	listed, root := r.listed.Changed(d.DeviceKeysFile()), r.root.Changed(rootFile)
	if r.loaded && !listed && !root {
		return false, nil
	}
	if root || r.keys == nil {
		r.keys, r.seed, r.master, r.anew = map[string]*heldKey{}, maphash.MakeSeed(), nil, true
	}
	r.loaded = true
	switch master, err := parseFile(rootFile, watermark.ParseMasterKey); {
	case err == nil:
		r.master = &master
		return true, nil
	case !errors.Is(err, fs.ErrNotExist):
		return true, err
	case r.readLines(d.DeviceKeysFile()):
		return true, nil
	}
	keys, err := d.DeviceKeys()
	if err == nil {
		clear(r.keys)
		r.anew = true
	}
	for id, key := range keys {
		r.keys[id] = &heldKey{DeviceKey: key}
	}
	return true, err
}

// readLines reports false unless the file is whole, and laid out as this release writes it.
func (r *KeyRing) readLines(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	lines := bufio.NewScanner(file)
	lines.Buffer(make([]byte, 1<<16), 1<<16)
	if !lines.Scan() || lines.Text() != keysHead {
		return false
	}
	r.round++
	found := 0
	for lines.Scan() {
		line := bytes.TrimSuffix(lines.Bytes(), []byte(","))
		if string(line) == keysTail {
			if found != len(r.keys) {
				maps.DeleteFunc(r.keys, func(id string, k *heldKey) bool {
					if k.round != r.round {
						r.note(id)
					}
					return k.round != r.round
				})
			}
			return true
		}
		rest, ok := bytes.CutPrefix(line, []byte(beforeDevice))
		id, rest, _ := bytes.Cut(rest, []byte(beforeNumber))
		held, sum := r.keys[string(id)], maphash.Bytes(r.seed, line)
		if held == nil || held.line != sum {
			number, text, _ := bytes.Cut(rest, []byte(beforeKey))
			version, badNumber := strconv.ParseUint(string(number), 10, 32)
			key, badKey := watermark.ParseKey(bytes.TrimSuffix(text, []byte(afterKey)))
			if !ok || badNumber != nil || badKey != nil {
				return false
			}
			held = &heldKey{DeviceKey: DeviceKey{uint32(version), key}, line: sum}
			r.keys[string(id)] = held
			r.note(string(id))
		}
		if held.round != r.round {
			held.round, found = r.round, found+1
		}
	}
	return false
}

func (r *KeyRing) note(id string) {
	if r.anew = r.anew || len(r.changed) > len(r.keys); !r.anew {
		r.changed = append(r.changed, id)
	}
}

// TakeChanges returns the devices whose listed keys have changed since the last call, or that any may have.
func (r *KeyRing) TakeChanges() (ids []string, all bool) {
	ids, all, r.changed, r.anew = r.changed, r.anew, nil, false
	return ids, all
}

// Key returns the key with which to mark for a device.
func (r *KeyRing) Key(d *fleet.Device) (key DeviceKey, ok bool) {
	held := r.keys[d.ID]
	if r.master != nil && (held == nil || held.Version != d.KeyVersion) {
		held = &heldKey{DeviceKey: DeviceKey{d.KeyVersion, r.master.Device(d.ID, d.KeyVersion)}}
		r.keys[d.ID] = held
	}
	if held == nil {
		return key, false
	}
	return held.DeviceKey, true
}

// Package lanes keeps the starts of a bare device unique. A marker reserves a
// stretch of eras in one lane, durably, before it marks in them. Any number of
// processes may share the file.
package lanes

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// maxSpans bounds a lane's list. Beyond it the closest two are joined, which frees nothing.
const maxSpans = 64

// ErrTaken means that every lane has been used for an era.
var ErrTaken = fmt.Errorf(`this time has been marked %d times under this key; "sigmark rotate" allows more`, start.Lanes)

// Lease is the eras from From up to but not including To, in Unix seconds, in one lane.
type Lease struct {
	Lane     int
	From, To int64
}

// span is a lease's From and To.
type span [2]int64

type record struct {
	Version int `json:"version"`
	// Keys has, for the two newest key versions, each lane's spans in order.
	Keys map[uint32][][]span `json:"keys"`
	// The file was found missing under LostKey: any era before LostUntil may have been used.
	LostKey   uint32 `json:"lost_key,omitempty"`
	LostUntil int64  `json:"lost_until,omitempty"`
}

// File holds the reservations of one device under one key.
type File struct {
	path      string
	key       uint32
	tolerance time.Duration
}

// Of returns the file of a device that marks with the given key version.
func Of(dir fleetdir.Dir, d *fleet.Device, keyVersion uint32) File {
	return File{dir.Path("state", string(bus.Embedder), "lanes", d.ID+".json"), keyVersion, d.Tolerance()}
}

// Create records that the device is new, unless it has a file. Without one, it
// cannot be told from a device whose file was lost, and no past era is free.
func (f File) Create() error {
	return f.locked(func() error {
		if _, err := os.Lstat(f.path); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return fleetdir.WriteJSON(f.path, record{Version: 1})
	})
}

// Reserve takes the lowest lane that is free at from, up to to or as far as it is free.
func (f File) Reserve(from, to int64) (lease Lease, err error) {
	err = f.change(func(r *record, lanes [][]span) error {
		if f.key <= r.LostKey && from < r.LostUntil {
			return fmt.Errorf(`%s was missing, so times before %s may have been marked already; "sigmark rotate" frees them`,
				f.path, time.Unix(r.LostUntil, 0).UTC().Format(time.RFC3339))
		}
		for lane, spans := range lanes {
			i, _ := slices.BinarySearchFunc(spans, from+1, func(s span, end int64) int { return cmp.Compare(s[1], end) })
			if i < len(spans) {
				if spans[i][0] <= from {
					continue
				}
				to = min(to, spans[i][0])
			}
			lease, lanes[lane] = Lease{lane, from, to}, join(slices.Insert(spans, i, span{from, to}))
			return nil
		}
		return ErrTaken
	})
	return lease, err
}

// Release frees the part of a lease in which nothing was marked.
func (f File) Release(unused Lease) error {
	return f.change(func(_ *record, lanes [][]span) error {
		var kept []span
		for _, s := range lanes[unused.Lane] {
			kept = append(kept, span{s[0], min(s[1], unused.From)}, span{max(s[0], unused.To), s[1]})
		}
		lanes[unused.Lane] = join(slices.DeleteFunc(kept, func(s span) bool { return s[0] >= s[1] }))
		return nil
	})
}

// join makes one of spans that touch, and of the closest while there are too many.
func join(spans []span) []span {
	for len(spans) > 1 {
		closest := 1
		for i := 2; i < len(spans); i++ {
			if spans[i][0]-spans[i-1][1] < spans[closest][0]-spans[closest-1][1] {
				closest = i
			}
		}
		if spans[closest][0] > spans[closest-1][1] && len(spans) <= maxSpans {
			break
		}
		spans[closest-1][1] = spans[closest][1]
		spans = slices.Delete(spans, closest, closest+1)
	}
	return spans
}

func (f File) change(edit func(*record, [][]span) error) error {
	return f.locked(func() error {
		var r record
		err := fleetdir.ReadJSON(f.path, &r)
		if errors.Is(err, fs.ErrNotExist) {
			r = record{Version: 1, LostKey: f.key, LostUntil: time.Now().Add(f.tolerance).Unix() + 1}
			err = fleetdir.WriteJSON(f.path, r)
		}
		if err != nil {
			return err
		}
		lanes := append(r.Keys[f.key], make([][]span, start.Lanes)...)[:start.Lanes]
		keys := map[uint32][][]span{}
		maps.Copy(keys, r.Keys)
		keys[f.key] = lanes
		if len(keys) > 2 {
			oldest := slices.Min(slices.Collect(maps.Keys(keys)))
			if oldest == f.key {
				return fmt.Errorf("key version %d has been replaced twice, and its starts are forgotten", f.key)
			}
			delete(keys, oldest)
		}
		if err := edit(&r, lanes); err != nil {
			return err
		}
		r.Keys = keys
		return fleetdir.WriteJSON(f.path, r)
	})
}

func (f File) locked(do func() error) error {
	if err := os.MkdirAll(filepath.Dir(f.path), 0o700); err != nil {
		return err
	}
	lock := flock.New(f.path + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()
	return do()
}

// Package judge is the verifier's core: it turns one partition's frames into
// verdicts, incidents and archive entries. It does no I/O and has no clock of
// its own. Time is the broker's, and comes in with frames and ticks.
package judge

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// Frame is one message of the partition's stream.
type Frame struct {
	Seq      uint64
	Received time.Time
	Data     []byte
}

// Ref names a window by its frame's sequence and its place in that frame.
type Ref struct {
	Seq   uint64
	Index int
	// Pieces is set for a window of a bare stream. Seq and Index then name the piece that holds its last sample.
	Pieces *Pieces
}

// Config is what a Partition needs of its surroundings.
type Config struct {
	Partition, Partitions int
	Stream                string // named in evidence
	Checker               Checker
	// Key returns a device's key, with which the windows of bare streams are found. Nil refuses them.
	Key func(device string, version uint32) watermark.Key
	// Models returns those that a bare device may mark with. Nil knows only version 0.
	Models func(*fleet.Device) []shelf.Model
	// Planned says whether a device is to be checked at a time, and whether any
	// plan covers that time. Nil checks everything.
	Planned func(device string, at time.Time) (planned, known bool)
	// Deadline gives max_blind for the epoch that holds a time: a channel with no
	// check from since on is checked up to until. ok is false if there is no such floor.
	Deadline func(at time.Time) (since, until time.Time, ok bool)
	// UpSince returns since when the broker is known to have been taking frames
	// without a break at the given time, or else that time. Nil knows nothing.
	UpSince func(at time.Time) time.Time
	// Recall fetches an earlier frame again, if it can. Nil turns look-back off.
	Recall func(seq uint64) (Frame, bool)
}

// Entry is an authenticated window for the archive, with its mark removed where the scheme allows.
type Entry struct {
	Ref
	Window schemas.Window
}

// Output is what a Partition has concluded since the last Take.
type Output struct {
	Verdicts, Amendments []schemas.Verdict
	Alarms               []schemas.Alarm
	Trusted              []Entry
	Unplanned            bool
}

// Partition judges one partition. Its memory is bounded for each enrolled
// device, and in total for other ids. It is not safe for concurrent use.
type Partition struct {
	config Config
	bounds fleet.Verifier
	shared
	devices map[string]*device
	order   []*device // by id, so that alarms come in a repeatable order
	// enrolled holds the entries of all partitions, to tell a stranger from a misdirected window.
	enrolled  func(id string) *fleet.Device
	left      map[string]departure
	alarmRoom int64
	timers    timers
	chain     chain
	bare      bare
	out       Output
}

// shared is the part of the state that belongs to no enrolled device.
type shared struct {
	Clock  int64
	Swept  int64 // when silence was last looked for
	Outage outage
	// Floor is set after the replay state was lost: older windows count as seen.
	Floor   int64
	Totals  schemas.Counts
	Strays  []incident // of unknown ids, and of the partition itself
	LastSeq uint64
	// Switched is set from a change of stream to the next reading of the clock.
	Switched bool
	// CheckAllUntil suspends the plans.
	CheckAllUntil int64
	// WarningDebt is the time by which the warnings so far are within their ration.
	WarningDebt int64
}

// device is the state of one enrolled device. Its exported fields are checkpointed.
type device struct {
	ID        string
	Channels  []channel
	Incidents []incident
	// Mark and Key are from the entry in force. Former and OldKey are what edits have replaced.
	Mark        *mark // shared between devices, and never changed
	Former      []former
	Key, OldKey keys
	// Floor is set if the device has been in the fleet before: older windows count as seen.
	Floor int64
	Debts []debt

	config *fleet.Device
	blind  []blindWindow
	rhythm
	saving
}

type channel struct {
	Seen      spans
	Presence  presence
	Suspicion Suspicion
	Run       []pass
	Cover     cover
	Backlog   backlog
	Stream    *stream // nil unless the device is bare
}

// New returns a partition with no devices and no past.
func New(config Config) *Partition {
	return &Partition{
		config: config, bounds: fleet.DefaultVerifier(), devices: map[string]*device{}, left: map[string]departure{},
		enrolled: func(string) *fleet.Device { return nil },
	}
}

func (p *Partition) sortDevices() {
	p.order = slices.SortedFunc(maps.Values(p.devices), func(a, b *device) int { return strings.Compare(a.ID, b.ID) })
	for i, d := range p.order {
		d.rank = int32(i)
	}
}

// Tick says that the broker had no more frames at the given time. Call it at
// least every second while the stream is idle: unless UpSince knows better, a longer step
// of the clock is taken for an outage of the gateway, which makes no device silent or late.
func (p *Partition) Tick(now time.Time) { p.advance(now.UnixNano()) }

// Take returns what has been concluded since the last call.
func (p *Partition) Take() Output {
	out := p.out
	p.out = Output{}
	return out
}

// Time returns the broker time up to which the partition has been judged.
func (p *Partition) Time() time.Time { return timeOf(p.Clock) }

// Size returns the number of the partition's devices.
func (p *Partition) Size() int { return len(p.devices) }

// Counts returns the number of all verdicts so far.
func (p *Partition) Counts() schemas.Counts { return p.Totals }

func timeOf(ns int64) time.Time {
	if ns == 0 {
		return time.Time{}
	}
	return time.Unix(0, ns).UTC()
}

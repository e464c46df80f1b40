package incident

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	noteVersion = 1
	// MaxNote bounds the characters of a note's text.
	MaxNote = 1000
	maxName = 100
	// MaxMute keeps a forgotten mute from lasting for good.
	MaxMute = 30 * 24 * time.Hour
	// The notes in memory are bounded by these.
	maxNoted, maxNotesEach = 20_000, 50
)

// Action says what a note does.
type Action string

// The actions.
const (
	Acknowledge Action = "ack"
	MuteDevice  Action = "mute"
	Unmute      Action = "unmute"
	Resend      Action = "resend"  // the alarms that receivers have refused
	Discard     Action = "discard" // the same
)

// Note is something that an operator did. Its time is the one at which the broker stored it.
type Note struct {
	Version  int           `json:"version"`
	Action   Action        `json:"action"`
	Incident string        `json:"incident,omitempty"`
	Device   string        `json:"device,omitempty"`
	For      time.Duration `json:"for_ns,omitempty"`
	Text     string        `json:"text,omitempty"`
	By       string        `json:"by,omitempty"`
}

// Check reports why the note cannot be stored.
func (n Note) Check() error {
	switch length := utf8.RuneCountInString(n.Text); {
	case length > MaxNote:
		return fmt.Errorf("the note has %d characters, and the limit is %d", length, MaxNote)
	case !utf8.ValidString(n.Text) || strings.ContainsFunc(n.Text, func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }):
		return errors.New("the note must be UTF-8 text without control characters")
	case len(n.By) > maxName || strings.ContainsFunc(n.By, unicode.IsControl):
		return fmt.Errorf("the name must be one line of at most %d bytes", maxName)
	case n.Action == MuteDevice && (n.For < time.Second || n.For > MaxMute):
		return errors.New("a mute must last from 1 second to 30 days")
	}
	return nil
}

// Write stores a note, and returns its sequence.
func Write(ctx context.Context, client *bus.Client, n Note) (uint64, error) {
	if err := n.Check(); err != nil {
		return 0, err
	}
	n.Version = noteVersion
	data, err := json.Marshal(n)
	if err != nil {
		return 0, err
	}
	// This names the remedy if the stream is missing, and a publish would not.
	if _, err := client.Open(ctx, bus.Notes); err != nil {
		return 0, err
	}
	return client.Publish(ctx, bus.Gateway, &nats.Msg{Subject: bus.NoteSubject, Data: data})
}

// Remark is an acknowledgement of an incident.
type Remark struct {
	Time time.Time `json:"time"`
	By   string    `json:"by"`
	Text string    `json:"text"`
}

// Mute is a time in which a device's new incidents are not delivered.
type Mute struct {
	Device string    `json:"device"`
	Made   time.Time `json:"made"`
	Until  time.Time `json:"until"`
	By     string    `json:"by"`
	Text   string    `json:"text"`

	from time.Time // before Made if it prolongs another
}

// Order is the latest word on the refused alarms.
type Order struct {
	Action Action
	Seq    uint64
	Time   time.Time
}

// Notebook holds the notes that have been read. It is safe for concurrent use.
type Notebook struct {
	reading sync.Mutex
	reader  *bus.Reader

	mu      sync.Mutex
	remarks map[string][]Remark
	noted   []string // the keys of remarks, oldest first
	mutes   map[string]Mute
	order   Order
}

// NewNotebook returns an empty notebook. Sync fills it.
func NewNotebook(client *bus.Client) *Notebook {
	return &Notebook{reader: client.NewReader(bus.Notes, bus.Selection{}), remarks: map[string][]Remark{}, mutes: map[string]Mute{}}
}

// ReadNotes returns a notebook with the notes that are stored now.
func ReadNotes(ctx context.Context, client *bus.Client) (*Notebook, error) {
	b := NewNotebook(client)
	defer b.Close()
	if _, err := client.Open(ctx, bus.Notes); errors.Is(err, jetstream.ErrStreamNotFound) {
		return b, nil // an earlier release made the streams
	}
	return b, b.Sync(ctx)
}

// Sync reads the notes that have been stored since the last call.
func (b *Notebook) Sync(ctx context.Context) error {
	b.reading.Lock()
	defer b.reading.Unlock()
	for {
		batch, err := b.reader.Next(ctx, 0)
		for _, msg := range batch {
			b.add(msg)
		}
		if err != nil || len(batch) == 0 || batch[len(batch)-1].Pending == 0 {
			return err
		}
	}
}

// Close releases the notebook's reader, until the next Sync.
func (b *Notebook) Close() {
	b.reading.Lock()
	defer b.reading.Unlock()
	b.reader.Close()
}

// add skips what it cannot read, which at worst leaves a device unmuted.
func (b *Notebook) add(msg bus.Message) {
	var n Note
	if json.Unmarshal(msg.Data, &n) != nil || n.Version != noteVersion || n.Check() != nil {
		return
	}
	at := msg.Time.UTC()
	b.mu.Lock()
	defer b.mu.Unlock()
	switch old := b.mutes[n.Device]; n.Action {
	case Acknowledge:
		remarks := b.remarks[n.Incident]
		if len(remarks) == 0 {
			b.noted = append(b.noted, n.Incident)
		} else if len(remarks) == maxNotesEach { // the first says when it was acknowledged
			remarks = slices.Delete(remarks, 1, 2)
		}
		b.remarks[n.Incident] = append(remarks, Remark{at, n.By, n.Text})
		if len(b.noted) > maxNoted {
			delete(b.remarks, b.noted[0])
			b.noted = b.noted[1:]
		}
	case MuteDevice:
		mute := Mute{Device: n.Device, Made: at, Until: at.Add(n.For), By: n.By, Text: n.Text, from: at}
		if old.Until.After(at) {
			mute.from = old.from
		}
		b.mutes[n.Device] = mute
	case Unmute:
		if old.Until.After(at) {
			old.Until = at
			b.mutes[n.Device] = old
		}
	case Resend, Discard:
		b.order = Order{n.Action, msg.Seq, at}
	}
}

// Remarks returns an incident's acknowledgements, oldest first.
func (b *Notebook) Remarks(incident string) []Remark {
	b.mu.Lock()
	defer b.mu.Unlock()
	return append([]Remark{}, b.remarks[incident]...)
}

// MuteAt returns the device's latest mute if that covers the time, and otherwise nil.
func (b *Notebook) MuteAt(device string, at time.Time) *Mute {
	b.mu.Lock()
	defer b.mu.Unlock()
	if mute := b.mutes[device]; !at.Before(mute.from) && at.Before(mute.Until) {
		return &mute
	}
	return nil
}

// Mutes returns those that have not ended, by device.
func (b *Notebook) Mutes(now time.Time) []Mute {
	b.mu.Lock()
	defer b.mu.Unlock()
	mutes := []Mute{}
	for _, device := range slices.Sorted(maps.Keys(b.mutes)) {
		if mute := b.mutes[device]; now.Before(mute.Until) {
			mutes = append(mutes, mute)
		}
	}
	return mutes
}

// Order returns the latest order to resend or discard. It is zero if there was none.
func (b *Notebook) Order() Order {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.order
}

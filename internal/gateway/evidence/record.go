package evidence

import (
	"cmp"
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	partVersion = 1
	// A part ends once it has partBytes. With one more slice it is still far below the broker's 1 MiB.
	partBytes    = 256 << 10
	sliceSamples = 8192
)

// Record is the evidence of one incident. It can be read without the fleet.
type Record struct {
	Incident schemas.AlarmData `json:"incident"`
	Rate     float64           `json:"rate"`
	Channels []string          `json:"channels"`
	// Complete is false while more is to come. Full says that the incident had more than is kept.
	Complete bool      `json:"complete"`
	Full     bool      `json:"full,omitempty"`
	Judged   time.Time `json:"judged"`

	Windows []Window `json:"-"`
	// Clipped says that the stream has dropped the record's first parts.
	Clipped bool `json:"-"`
}

// part is one message of a record, with all that is needed to go on from it.
type part struct {
	Version int `json:"version"`
	Number  int `json:"number"` // from 0
	Record
	Read       time.Time `json:"read"`
	WindowRoom int       `json:"window_room"`
	SampleRoom int       `json:"sample_room"`
	Slices     []slice   `json:"windows"`
}

// slice is a window with its samples from Offset on. An amendment of an earlier part's window has none.
type slice struct {
	Verdict   schemas.Verdict  `json:"verdict"`
	Stream    string           `json:"stream"`
	Amended   bool             `json:"amended,omitempty"`
	Amendment bool             `json:"amendment,omitempty"`
	Offset    int              `json:"offset,omitempty"`
	Encoding  schemas.Encoding `json:"encoding,omitzero"`
	Data      []byte           `json:"data,omitempty"`
	Times     []int64          `json:"times,omitempty"`
}

func recordOf(data schemas.AlarmData, s *Stretch) Record {
	return Record{Incident: data, Rate: s.Device.Rate, Channels: ChannelNames(s.Device), Complete: s.Complete(), Full: s.Full, Judged: s.Judged}
}

// ChannelNames names every channel of a device.
func ChannelNames(d *fleet.Device) []string {
	names := make([]string, len(d.Channels))
	for i, channel := range d.Channels {
		names[i] = cmp.Or(channel.Name, fmt.Sprintf("channel %d", i))
	}
	return names
}

// home returns where the record of an incident is. An id is not trusted to be a subject's token.
func home(id string, critical bool) (bus.Stream, string) {
	token := hex.EncodeToString([]byte(id[:min(len(id), 64)])) + "-"
	if critical {
		return bus.CriticalEvidence, "evidence.critical." + token
	}
	return bus.WarningEvidence, "evidence.warning." + token
}

func isCritical(data schemas.AlarmData) bool { return data.Kind.Severity() == schemas.Critical }

// partsOf splits what a Fill has added to the stretch as it was before. Only the last
// part moves the position, so after a fault in between, the rest is read again.
func partsOf(data schemas.AlarmData, before, after *Stretch, number int) []part {
	stateOf := func(s *Stretch) part {
		return part{Version: partVersion, Record: recordOf(data, s), Read: s.Read, WindowRoom: s.WindowRoom, SampleRoom: s.SampleRoom}
	}
	var parts []part
	var cut []slice
	size := 0
	for n, w := range slices.Concat(after.Windows, after.Amendments) {
		for offset := 0; offset == 0 || offset < w.Values.Len(); offset += sliceSamples {
			if size >= partBytes {
				p := stateOf(before)
				p.Number, p.Slices = number+len(parts), cut
				parts, cut, size = append(parts, p), nil, 0
			}
			s := slice{Verdict: w.Verdict, Stream: w.Stream, Amended: w.Amended, Amendment: n >= len(after.Windows), Offset: offset}
			if end, width := min(offset+sliceSamples, w.Values.Len()), w.Values.Encoding.Size(); end > 0 {
				if s.Encoding, s.Data = w.Values.Encoding, w.Values.Data[offset*width:end*width]; w.Times != nil {
					s.Times = w.Times[offset:end]
				}
			}
			cut, size = append(cut, s), size+512+6*len(w.Reason)+len(s.Data)*4/3+20*len(s.Times)
		}
	}
	p := stateOf(after)
	p.Number, p.Slices = number+len(parts), cut
	return append(parts, p)
}

func parsePart(data []byte) (p part, err error) {
	if err := json.Unmarshal(data, &p); err != nil {
		return p, fmt.Errorf("the stored evidence is damaged: %w", err)
	}
	if p.Version != partVersion {
		return p, fmt.Errorf("the stored evidence has version %d, and this release reads version %d", p.Version, partVersion)
	}
	return p, nil
}

// join returns the record that parts make.
func join(parts []part) Record {
	var windows, amendments []Window
	places := map[windowKey]int{}
	for _, p := range parts {
		for _, s := range p.Slices {
			w := Window{s.Verdict, s.Stream, s.Amended, schemas.Samples{Encoding: s.Encoding, Data: s.Data}, s.Times}
			switch i, known := places[w.key()]; {
			case s.Amendment:
				amendments = append(amendments, w)
			case !known && s.Offset == 0:
				places[w.key()], windows = len(windows), append(windows, w)
			case known && s.Offset == windows[i].Values.Len():
				windows[i].Values = schemas.Samples{Encoding: s.Encoding, Data: append(windows[i].Values.Data, s.Data...)}
				windows[i].Times = append(windows[i].Times, s.Times...)
			}
		}
	}
	record := parts[len(parts)-1].Record
	record.Windows, record.Clipped = Merge(nil, windows, amendments), parts[0].Number > 0
	return record
}

func (p part) restore(s *Stretch) {
	s.Read, s.Judged, s.Full, s.WindowRoom, s.SampleRoom = p.Read, p.Judged, p.Full, p.WindowRoom, p.SampleRoom
}

func readParts(ctx context.Context, client *bus.Client, id string, critical bool) (parts []part, err error) {
	stream, subject := home(id, critical)
	err = client.Scan(ctx, stream, bus.Selection{Subject: subject}, func(batch []bus.Message) error {
		for _, msg := range batch {
			p, err := parsePart(msg.Data)
			if err != nil {
				return err
			}
			parts = append(parts, p)
		}
		return nil
	})
	if errors.Is(err, jetstream.ErrStreamNotFound) { // status tells of it
		return nil, nil
	}
	return parts, err
}

// Stored returns the record of the incident with an id. It may outlive the incident's alarms.
func Stored(ctx context.Context, client *bus.Client, id string) (record Record, found bool, err error) {
	for _, critical := range []bool{true, false} {
		parts, err := readParts(ctx, client, id, critical)
		if err != nil {
			return Record{}, false, err
		}
		if len(parts) > 0 {
			return join(parts), true, nil
		}
	}
	return Record{}, false, nil
}

// Of returns an incident's evidence: what is stored, and what the streams can add to that.
func Of(ctx context.Context, client *bus.Client, f *fleet.Fleet, data schemas.AlarmData) (Record, error) {
	parts, err := readParts(ctx, client, data.Incident, isCritical(data))
	if err != nil {
		return Record{}, err
	}
	stored, s := Record{Incident: data, Complete: true}, stretchOf(f, data)
	if len(parts) > 0 {
		if stored = join(parts); s != nil {
			parts[len(parts)-1].restore(s)
		}
	}
	if s == nil || len(parts) > 0 && stored.Complete {
		return stored, nil
	}
	err = Fill(ctx, client, f.Partition(data.Device), s)
	if err == nil && len(parts)+len(s.Windows) == 0 {
		err = fillFromFrames(ctx, client, s, data.Evidence.Stream)
	}
	record := recordOf(data, s)
	record.Windows, record.Clipped = Merge(stored.Windows, s.Windows, s.Amendments), stored.Clipped
	return record, err
}

// Caveats says in what ways the record is less than the whole incident.
func (r Record) Caveats() []string {
	caveats, empty := []string{}, 0
	for _, w := range r.Windows {
		if w.Values.Len() == 0 {
			empty++
		}
	}
	if !r.Complete {
		caveats = append(caveats, "The evidence is still being collected.")
	}
	if r.Full {
		caveats = append(caveats, "The incident has more samples than are kept for one.")
	}
	if r.Clipped {
		caveats = append(caveats, "Newer evidence has pushed out its beginning: raise storage.evidence.")
	}
	if empty > 0 {
		caveats = append(caveats, fmt.Sprintf("The samples of %d of %d windows could not be had from the frame stream.", empty, len(r.Windows)))
	}
	return caveats
}

// Count returns the number of incidents that have a record.
func Count(ctx context.Context, client *bus.Client) (n uint64, err error) {
	for _, s := range []bus.Stream{bus.CriticalEvidence, bus.WarningEvidence} {
		stream, err := client.Open(ctx, s)
		if err != nil {
			return 0, err
		}
		n += stream.CachedInfo().State.NumSubjects
	}
	return n, nil
}

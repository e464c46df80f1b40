package evidence

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// maxReadBytes bounds each pass over a stream.
	maxReadBytes = 256 << 20
	// sparse is the share of a range's frames, as one in so many, below which they are fetched one by one.
	sparse = 16
)

var errEnough = errors.New("enough has been read")

// Fill fills stretches of devices in one partition, in one pass over its verdicts and
// one over its frames. It replaces the windows that an earlier Fill found.
func Fill(ctx context.Context, client *bus.Client, partition int, stretches ...*Stretch) error {
	for _, s := range stretches {
		s.Windows, s.Amendments, s.expected, s.lead = nil, nil, 0, 0
	}
	p := pass{client, stretches}
	if err := p.readVerdicts(ctx, partition); err != nil {
		return err
	}
	return p.readSamples(ctx)
}

type pass struct {
	client    *bus.Client
	stretches []*Stretch
}

// scan hands messages to visit until it returns false. It marks the stretches if it stops at maxReadBytes.
func (p pass) scan(ctx context.Context, s bus.Stream, read bus.Selection, visit func(bus.Message) bool) error {
	size := 0
	err := p.client.Scan(ctx, s, read, func(batch []bus.Message) error {
		for _, msg := range batch {
			if size += len(msg.Data); !visit(msg) {
				return errEnough
			}
		}
		if size < maxReadBytes {
			return nil
		}
		for _, s := range p.stretches {
			s.Truncated = true
		}
		return errEnough
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

// resumesAt is where reading must begin. A batch is stored after its windows were received.
func (s *Stretch) resumesAt() time.Time { return later(s.From, s.Read) }

func (p pass) readVerdicts(ctx context.Context, partition int) error {
	first := p.stretches[0]
	from, until, byDevice := first.resumesAt(), first.Until, map[string][]*Stretch{}
	for _, s := range p.stretches {
		if until = later(until, s.Until); s.resumesAt().Before(from) {
			from = s.resumesAt()
		}
		byDevice[s.Device.ID] = append(byDevice[s.Device.ID], s)
	}
	var judged, read time.Time
	parse := func(msg bus.Message) {
		batch, err := schemas.ParseVerdictBatch(msg.Data)
		if err != nil {
			return
		}
		judged, read = batch.Time, msg.Time
		hand := func(verdicts []schemas.Verdict, take func(*Stretch, string, *schemas.Verdict)) {
			for i := range verdicts {
				for _, s := range byDevice[verdicts[i].Device] {
					if msg.Time.After(s.Read) {
						take(s, batch.Stream, &verdicts[i])
					}
				}
			}
		}
		hand(batch.Verdicts, (*Stretch).add)
		hand(batch.Amendments, (*Stretch).amend)
	}
	var skipped *bus.Message
	err := p.scan(ctx, bus.Verdicts, bus.Selection{Subject: schemas.VerifySubject(partition), FromTime: from}, func(msg bus.Message) bool {
		// Parsing is most of the work, and most batches do not name a given device.
		if skipped = nil; len(byDevice) == 1 && msg.Time.Before(until) && !bytes.Contains(msg.Data, []byte(first.Device.ID)) {
			skipped = &msg
			return true
		}
		parse(msg)
		return !judged.After(until)
	})
	if skipped != nil {
		parse(*skipped)
	}
	for _, s := range p.stretches {
		s.Judged, s.Read = later(s.Judged, judged), later(s.Read, read)
	}
	return err
}

// claim is a window that waits for its samples.
type claim struct {
	stretch *Stretch
	window  *Window
}

func (p pass) readSamples(ctx context.Context) error {
	// The stream changes when a drill begins or ends.
	framed, bare := map[string]map[uint64][]claim{}, map[string][]claim{}
	for _, s := range p.stretches {
		for _, w := range s.repeats {
			bare[w.Stream] = append(bare[w.Stream], claim{s, &w})
		}
		s.repeats = openRepeats(slices.Concat(s.repeats, s.Windows))
		for i := range s.Windows {
			w := &s.Windows[i]
			if w.From.Seq != 0 {
				bare[w.Stream] = append(bare[w.Stream], claim{s, w})
				continue
			}
			if framed[w.Stream] == nil {
				framed[w.Stream] = map[uint64][]claim{}
			}
			framed[w.Stream][w.Seq] = append(framed[w.Stream][w.Seq], claim{s, w})
		}
	}
	for name, claims := range bare {
		if err := p.readPieces(ctx, bus.Stream{Account: bus.Link, Name: name}, claims); err != nil {
			return err
		}
	}
	for name, bySeq := range framed {
		err := p.readFrames(ctx, bus.Stream{Account: bus.Link, Name: name}, slices.Sorted(maps.Keys(bySeq)), func(msg bus.Message) {
			if len(bySeq[msg.Seq]) == 0 {
				return
			}
			windows, _ := schemas.DecodeFrame(msg.Data) // the windows before a fault have verdicts too
			for _, c := range bySeq[msg.Seq] {
				// The time tells the frame from one that reuses its sequence.
				if i := c.window.Index; i >= 0 && i < len(windows) && windows[i].Device == c.stretch.Device.ID && msg.Time.Equal(c.window.Received) {
					c.stretch.give(c.window, windows[i].Samples, nil)
				}
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// readFrames visits at least those of the sorted sequences that the stream still holds.
func (p pass) readFrames(ctx context.Context, s bus.Stream, seqs []uint64, visit func(bus.Message)) error {
	first, last := seqs[0], seqs[len(seqs)-1]
	if last-first < uint64(sparse*len(seqs)) {
		return p.scanRange(ctx, s, first, last, visit)
	}
	for _, seq := range seqs {
		msg, found, err := p.client.Get(ctx, s, seq)
		if err != nil {
			return err
		}
		if found {
			visit(msg)
		}
	}
	return nil
}

func (p pass) scanRange(ctx context.Context, s bus.Stream, first, last uint64, visit func(bus.Message)) error {
	return p.scan(ctx, s, bus.Selection{FromSeq: first, MaxMessages: int(min(last-first+1, 256))}, func(msg bus.Message) bool {
		visit(msg)
		return msg.Seq < last
	})
}

// fillFromFrames fills a stretch whose verdicts are gone.
func fillFromFrames(ctx context.Context, client *bus.Client, s *Stretch, stream string) error {
	return pass{client, []*Stretch{s}}.scan(ctx, bus.Stream{Account: bus.Link, Name: stream}, bus.Selection{FromTime: s.From}, func(msg bus.Message) bool {
		windows, _ := schemas.DecodeFrame(msg.Data)
		for i, w := range windows {
			if w.Device != s.Device.ID {
				continue
			}
			before := len(s.Windows)
			s.add(stream, &schemas.Verdict{Device: w.Device, Channel: w.Channel, Start: time.Unix(0, w.Start), Received: msg.Time, Outcome: NoVerdict, Seq: msg.Seq, Index: i})
			if s.expected = 0; len(s.Windows) > before {
				s.give(&s.Windows[before], w.Samples, nil)
			}
		}
		return !msg.Time.After(s.To) && !s.Full
	})
}

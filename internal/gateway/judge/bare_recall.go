package judge

import (
	"cmp"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/start"
	"github.com/sigmark/sigmark/internal/bare/track"
	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// After a restart, the tracks get the samples of so many messages back, from so long a time.
	recollectMessages = 1024
	recollectTime     = 2 * time.Minute
	// maxScan bounds the messages that are read for a window of which only the ends are known.
	maxScan = 256
)

// Pieces says where the samples of a bare window lie.
type Pieces struct {
	Origins    []track.Origin
	KeyVersion uint32
	// MarkID and Start are set if the mark is removed for the archive.
	MarkID uint64
	Start  start.Start

	follows bool // the unchecked window before it, directly
	// loose is set if it was read from a verdict. Its one origin then runs on through the channel's later pieces.
	loose bool
}

// recalled is some samples of a channel, read again.
type recalled struct {
	wire.Piece
	origin track.Origin
}

// pieceReader reads pieces again. Consecutive ones often share their message.
type pieceReader struct {
	recall func(seq uint64) (Frame, bool)
	frame  Frame
	pieces []wire.Piece
}

func (r *pieceReader) read(seq uint64) []wire.Piece {
	if seq != r.frame.Seq {
		r.frame, r.pieces = Frame{}, nil
		if seq > 0 {
			r.frame, _ = r.recall(seq)
			r.pieces, _ = wire.Decode(r.frame.Data)
		}
	}
	return r.pieces
}

// window returns a window's samples, or nothing if some are gone.
func (r *pieceReader) window(ref Ref) (parts []recalled) {
	for _, o := range ref.Pieces.Origins {
		for first := o.Seq; o.N > 0; {
			pieces := r.read(o.Seq)
			if o.Index < len(pieces) && (len(parts) == 0 || sameChannel(parts[0].Piece, pieces[o.Index])) && o.Offset < len(pieces[o.Index].Values) {
				part := recalled{pieces[o.Index], o}
				end := min(o.Offset+o.N, len(part.Values))
				part.Times, part.Values, part.origin.Received = part.Times[o.Offset:end], part.Values[o.Offset:end], r.frame.Received.UnixNano()
				parts, o.N, o.Offset = append(parts, part), o.N-(end-o.Offset), 0
			}
			if o.Index++; o.Index >= len(pieces) {
				o.Seq, o.Index = o.Seq+1, 0
			}
			if o.N > 0 && (!ref.Pieces.loose || len(parts) == 0 || o.Seq > min(ref.Seq, first+maxScan)) {
				return nil
			}
		}
	}
	return parts
}

func sameChannel(a, b wire.Piece) bool { return a.Device == b.Device && a.Channel == b.Channel }

// recoverPieces makes the archive entry of an authentic bare window again.
func (p *Partition) recoverPieces(reader *pieceReader, ref Ref) (Entry, bool) {
	parts := reader.window(ref)
	if len(parts) == 0 {
		return Entry{}, false
	}
	d, c := p.devices[parts[0].Device], int(parts[0].Channel)
	if d == nil || c >= len(d.config.Channels) {
		return Entry{}, false
	}
	var values []float64
	for _, part := range parts {
		values = append(values, part.Values...)
	}
	window := bareWindow(d.config, c, ref.Pieces.KeyVersion, parts[0].Times[0])
	if id := ref.Pieces.MarkID; id != 0 {
		marks := p.marks(d, c)
		i := slices.IndexFunc(marks, func(m *track.Mark) bool { return m.ID() == id })
		if i < 0 {
			return Entry{}, false
		}
		if values, window.ModelVersion = marks[i].Clean(ref.Pieces.Start, values), marks[i].Model.Number; values == nil {
			return Entry{}, false
		}
	}
	window.Samples = schemas.NewSamples(d.config.Channels[c].Encoding, values)
	return Entry{ref, window}, true
}

// reexaminePieces is reexamine for a bare device's unchecked windows, newest first.
// They were cut by counting, which may have slipped, so each stretch is searched anew.
func (p *Partition) reexaminePieces(d *device, refs []Ref) (items []item) {
	if p.config.Recall == nil {
		return nil
	}
	reader, stretches := pieceReader{recall: p.config.Recall}, make([][]recalled, len(d.config.Channels))
	examine := func(c int) {
		if len(stretches[c]) == 0 || p.refusal(d, c) != "" {
			return
		}
		config := p.trackConfig(d, c, func(f *track.Finding) {
			if it := p.itemOf(d, c, f); it.Outcome != schemas.Unchecked && it.Outcome != schemas.Malformed {
				it.sure, items = it.sure && it.Outcome == schemas.Forged, append(items, it)
			}
		})
		main := &d.stream(c).Track
		branch := main.Branch(&config)
		for _, part := range stretches[c] {
			branch.Push(&config, part.origin, part.Times, part.Values)
		}
		branch.Close(&config)
		main.Merge(branch)
		stretches[c] = nil
	}
	for _, ref := range slices.Backward(refs) {
		parts := []recalled(nil)
		if ref.Pieces != nil {
			parts = reader.window(ref)
		}
		if len(parts) == 0 || parts[0].Device != d.ID || int(parts[0].Channel) >= len(stretches) {
			for c := range stretches {
				examine(c)
			}
			continue
		}
		c := int(parts[0].Channel)
		if !ref.Pieces.follows {
			examine(c)
		}
		stretches[c] = append(stretches[c], parts...)
	}
	for c := range stretches {
		examine(c)
	}
	slices.SortStableFunc(items, func(a, b item) int { return cmp.Compare(a.Seq, b.Seq) })
	slices.Reverse(items)
	return items
}

// rememberPieces is Remember for one verdict of a bare device.
func (p *Partition) rememberPieces(d *device, v *schemas.Verdict) {
	if int(v.Channel) >= len(d.Channels) || v.Outcome == schemas.Duplicate {
		return
	}
	s, skipped := d.stream(int(v.Channel)), v.Outcome == schemas.Unchecked && v.Reason == ""
	if skipped {
		from := track.Origin{Seq: v.From.Seq, Index: v.From.Index, Offset: v.From.Offset, N: v.Samples}
		pieces := &Pieces{Origins: []track.Origin{from}, follows: s.skipping, loose: true}
		d.remember(Ref{Seq: v.Seq, Index: v.Index, Pieces: pieces}, v.Received, p.bounds.LookBack)
	}
	s.skipping = skipped
}

// recollect gives restored tracks the samples that came last, which checkpoints
// leave out. A marker or watcher that went down with the verifier will repeat some.
func (p *Partition) recollect() {
	if p.bare.cold = false; p.config.Recall == nil {
		return
	}
	past, reader := map[*stream][]wire.Piece{}, pieceReader{recall: p.config.Recall}
	for seq := p.LastSeq; seq > 0 && p.LastSeq-seq < recollectMessages; seq-- {
		pieces := reader.read(seq)
		if reader.frame.Seq != seq || p.Time().Sub(reader.frame.Received) > recollectTime && len(past) > 0 {
			break
		}
		for i, piece := range slices.Backward(pieces) {
			d := p.devices[piece.Device]
			if d == nil || int(piece.Channel) >= len(d.Channels) || d.Channels[piece.Channel].Stream == nil {
				continue
			}
			s := d.Channels[piece.Channel].Stream
			n := s.Track.Before(seq, i, len(piece.Values))
			piece.Times, piece.Values = piece.Times[:n], piece.Values[:n]
			past[s] = append(past[s], piece)
		}
	}
	for s, pieces := range past {
		var all wire.Piece
		for _, piece := range slices.Backward(pieces) {
			all.Times, all.Values = append(all.Times, piece.Times...), append(all.Values, piece.Values...)
		}
		s.Track.Recollect(all.Times, all.Values)
	}
}

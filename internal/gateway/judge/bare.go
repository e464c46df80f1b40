package judge

import (
	"time"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/bare/track"
	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

// maxRestVerdicts bounds what pauses add to one batch. The other channels wait for the next.
const maxRestVerdicts = 256

// stream is the state of a bare device's channel.
type stream struct {
	Track   track.Track
	Arrived int64 // its last piece
	// Broken is set when the gateway has lost some of its samples.
	Broken bool

	skipping bool // its last finding was that it was not wanted
	marks    []*track.Mark
	marksOf  marksID
}

// marksID holds all on which a channel's marks depend.
type marksID struct {
	entry   *fleet.Device
	oldKey  bool
	formers int
	model   shelf.Model // the newest
}

// bare is what a partition needs for its bare devices, beside their own state.
type bare struct {
	decoder wire.Decoder
	budget  track.Budget
	earned  int64 // when the budget last did
	cold    bool  // the tracks were restored, and do not know their past samples
}

// judgePieces hands a watcher's message to the tracks.
func (p *Partition) judgePieces(frame Frame) {
	p.advance(frame.Received.UnixNano())
	if p.bare.cold {
		p.recollect()
	}
	p.LastSeq = frame.Seq
	p.bare.decoder.Reset()
	pieces, err := p.bare.decoder.Decode(frame.Data)
	for i, piece := range pieces {
		it := newItem(frame, i, schemas.Window{Device: piece.Device, Channel: piece.Channel})
		p.address(&it)
		if d := it.device; d != nil {
			reason := p.refusal(d, int(piece.Channel))
			if reason == "" {
				p.push(d, piece, track.Origin{Seq: frame.Seq, Index: i, Received: frame.Received.UnixNano()})
				continue
			}
			it.conclude(schemas.Malformed, reason)
		}
		it.Samples, it.From = len(piece.Values), schemas.Place{Seq: frame.Seq, Index: i}
		p.apply(&it)
		p.pronounce(&it)
	}
	if err != nil {
		broken := brokenItem(frame, len(pieces), err)
		p.apply(&broken)
		p.pronounce(&broken)
	}
}

func (p *Partition) refusal(d *device, c int) string {
	switch {
	case d.config.Bare == nil || p.config.Key == nil:
		return "a watcher sends loose samples for a device that is not bare"
	case c >= len(d.config.Channels):
		return "the device has no such channel"
	case len(p.marks(d, c)) == 0:
		return "the device's parameters make no mark"
	default:
		return ""
	}
}

func (d *device) stream(c int) *stream {
	if d.Channels[c].Stream == nil {
		d.Channels[c].Stream = new(stream)
	}
	return d.Channels[c].Stream
}

func (p *Partition) push(d *device, piece wire.Piece, from track.Origin) {
	s := d.stream(int(piece.Channel))
	s.Arrived, d.dirty = p.Clock, true
	waited := len(s.Track.Values) / d.config.Window
	p.follow(d, int(piece.Channel), func(config *track.Config) { s.Track.Push(config, from, piece.Times, piece.Values) })
	if !d.config.Traits().Decisive && len(s.Track.Values)/d.config.Window > waited {
		p.heard(d, int(piece.Channel)) // a run takes longer to prove than silence does
	}
	d.Channels[piece.Channel].Presence.Started = true
}

// rest lets a channel's track conclude on what a pause has left waiting.
func (p *Partition) rest(d *device, c int) {
	s := d.Channels[c].Stream
	if s == nil || len(s.Track.Values) == s.Track.Warned || len(p.out.Verdicts) >= maxRestVerdicts || p.refusal(d, c) != "" {
		return
	}
	if p.Outage.Until > s.Arrived && p.Clock < p.Outage.Until {
		return
	}
	s.Arrived = min(s.Arrived, p.Clock)
	// A path that batches may keep the end of one window until the next comes.
	patience := time.Duration(p.allowance(d)) + d.config.WindowDuration()
	p.follow(d, c, func(config *track.Config) {
		d.dirty = s.Track.Rest(config, time.Duration(p.Clock-max(s.Arrived, p.Outage.Until)), patience) || d.dirty
	})
}

// follow runs a step of a channel's track, and judges what it finds.
func (p *Partition) follow(d *device, c int, step func(*track.Config)) {
	s := d.stream(c)
	var repeats *item
	config := p.trackConfig(d, c, func(f *track.Finding) {
		switch it := p.itemOf(d, c, f); {
		case f.Kind != track.Repeated:
			p.applyFinding(&it, f)
		case repeats == nil:
			repeats = &it
		default: // one verdict will do, however many there are
			repeats.Samples, repeats.Seq, repeats.Index = repeats.Samples+it.Samples, it.Seq, it.Index
		}
	})
	if p.config.Planned != nil {
		config.Wanted = func(first, last int64) bool {
			return p.wanted(&item{
				Verdict: schemas.Verdict{Device: d.ID, Channel: uint16(c), Received: p.Time()},
				device:  d, window: schemas.Window{Start: first}, duration: last - first,
			})
		}
	}
	if s.Broken {
		s.Track.Close(&config)
		s.Broken, s.skipping, d.dirty = false, false, true
	}
	if step(&config); repeats != nil {
		p.pronounce(repeats)
	}
}

func (p *Partition) trackConfig(d *device, c int, emit func(*track.Finding)) track.Config {
	p.bare.budget.Earn(time.Duration(max(0, p.Clock-p.bare.earned)))
	p.bare.earned = p.Clock
	return track.Config{Marks: p.marks(d, c), Budget: &p.bare.budget, Emit: emit}
}

// marks lists what a channel's windows may be marked with, by the rules for frames.
func (p *Partition) marks(d *device, c int) []*track.Mark {
	s, formers := d.stream(c), p.formerAt(d, p.Clock)
	id := marksID{entry: d.config, oldKey: p.Time().Before(d.config.OldKeyUntil), formers: len(formers)}
	if models := p.models(d.config); len(models) > 0 {
		id.model = models[0]
	}
	if s.marksOf == id {
		return s.marks
	}
	versions := []uint32{d.config.KeyVersion, d.config.KeyVersion + 1}
	if id.oldKey {
		versions = append(versions, d.config.KeyVersion-1)
	}
	s.marks, s.marksOf = nil, id
	for _, entry := range append([]*fleet.Device{d.config}, formers...) {
		for _, version := range versions {
			if c >= len(entry.Channels) || entry.Forgeable() {
				continue
			}
			if marks, err := track.NewMarks(entry, c, version, p.config.Key(d.ID, version), p.models(entry)); err == nil {
				s.marks = append(s.marks, marks...)
			}
		}
	}
	return s.marks
}

func (p *Partition) models(d *fleet.Device) []shelf.Model {
	if p.config.Models == nil {
		return nil
	}
	return p.config.Models(d)
}

var outcomes = [...]schemas.Outcome{
	track.Authentic: schemas.Authentic, track.Forged: schemas.Forged, track.Skipped: schemas.Unchecked, track.Partial: schemas.Unchecked,
	track.Unmarked: schemas.Malformed, track.Repeated: schemas.Duplicate, track.SeenBefore: schemas.Duplicate,
}

func (p *Partition) itemOf(d *device, c int, f *track.Finding) item {
	first, last := f.Origins[0], f.Origins[len(f.Origins)-1]
	it := item{device: d, entry: d.config, sure: !f.Doubt, duration: f.Times[len(f.Times)-1] - f.Times[0], Verdict: schemas.Verdict{
		Device: d.ID, Channel: uint16(c), Start: timeOf(f.Times[0]), Received: timeOf(last.Received), Outcome: outcomes[f.Kind], Reason: f.Reason,
		Threshold: f.Result.Threshold, Seq: last.Seq, Index: last.Index, Samples: len(f.Values),
		From: schemas.Place{Seq: first.Seq, Index: first.Index, Offset: first.Offset},
	}}
	if f.Mark != nil {
		it.KeyVersion, it.ModelVersion = f.Mark.KeyVersion, f.Mark.Model.Number
	}
	if it.Outcome == schemas.Authentic && f.Times[0] < max(p.Floor, d.Floor) {
		it.Outcome = schemas.Duplicate
	}
	if it.Outcome != schemas.Duplicate {
		it.Score = f.Result.Score
	}
	it.window = bareWindow(d.config, c, it.KeyVersion, f.Times[0])
	values := f.Values
	if f.Clean != nil {
		values, it.falseAccept, it.window.ModelVersion = f.Clean, f.Result.FalseAccept, it.ModelVersion
	}
	if it.Outcome == schemas.Authentic {
		it.clean = schemas.NewSamples(d.config.Channels[c].Encoding, values)
	}
	if it.Outcome == schemas.Authentic || f.Kind == track.Skipped {
		it.pieces = &Pieces{Origins: append([]track.Origin(nil), f.Origins...), KeyVersion: it.KeyVersion}
		if f.Clean != nil {
			it.pieces.MarkID, it.pieces.Start = f.Mark.ID(), f.Start
		}
	}
	return it
}

// bareWindow describes a window for the archive, where its start is the time that the path gave it.
func bareWindow(d *fleet.Device, c int, keyVersion uint32, first int64) schemas.Window {
	return schemas.Window{Device: d.ID, Channel: uint16(c), Start: first, Scheme: uint8(d.Scheme), KeyVersion: keyVersion}
}

// applyFinding is apply for samples of a bare stream.
func (p *Partition) applyFinding(it *item, f *track.Finding) {
	d, c := it.device, int(it.Channel)
	ch, seen := &d.Channels[c], sightingOf(&it.Verdict)
	overdue := p.overdue(d, it.end(), it.Received.UnixNano())
	if it.Outcome != schemas.Duplicate {
		// A finding may come long after its samples, which are the sign of life.
		p.heard(d, c)
		ch.Presence.Reported = ch.Stream.Arrived
	}
	if f.Cut != "" {
		cut := it.Verdict
		cut.Reason = f.Cut
		p.raise(d, schemas.AlarmCut, &cut, seen, 1)
	}
	switch it.Outcome {
	case schemas.Malformed:
		p.raise(d, schemas.AlarmMalformed, &it.Verdict, seen, 1)
	case schemas.Forged:
		p.failFinding(it)
	case schemas.Duplicate:
		if overdue {
			it.Outcome = schemas.Replayed
			p.raise(d, schemas.AlarmReplayed, &it.Verdict, seen, 1)
		}
	case schemas.Authentic:
		p.passFinding(it, overdue, f.Cut != "")
	default:
		if f.Kind == track.Skipped {
			it.pieces.follows = ch.Stream.skipping
			d.remember(it.ref(), it.Received, p.bounds.LookBack)
		}
	}
	// Warnings come and go by what needs no key, or they would show the plan.
	if it.Outcome != schemas.Malformed {
		p.countGood(d, c, schemas.AlarmMalformed)
	}
	if !overdue {
		p.countGood(d, c, schemas.AlarmLate)
	}
	ch.Stream.skipping, d.dirty = f.Kind == track.Skipped, true
	p.pronounce(it)
}

// failFinding is fail for samples of a bare stream. Their times are the path's, and do not tell one window from another.
func (p *Partition) failFinding(it *item) {
	ch := &it.device.Channels[it.Channel]
	if !it.sure {
		ch.Suspicion.LastStart = ^it.window.Start
		ch.Run = nil
	}
	p.fail(it.device, it)
}

func (p *Partition) passFinding(it *item, overdue, afterCut bool) {
	d, c := it.device, int(it.Channel)
	ch, window := &d.Channels[c], it.window
	if window.Samples = it.clean; it.falseAccept > 0 {
		p.extendRun(d, it) // one window is no proof
	} else {
		p.out.Trusted = append(p.out.Trusted, Entry{it.ref(), window})
	}
	// The track has the replay state. This is for a device that leaves and comes back.
	d.see(ch, window.Start, it.end())
	ch.Seen.forget(p.Clock)
	ch.Suspicion.pass()
	if p.countGood(d, c, schemas.AlarmForged); !afterCut {
		p.countGood(d, c, schemas.AlarmCut)
	}
	if it.Late = overdue; overdue {
		p.raise(d, schemas.AlarmLate, &it.Verdict, sightingOf(&it.Verdict), 1)
	} else {
		p.countGood(d, c, schemas.AlarmReplayed)
	}
}

// eachStream calls visit with the state of every bare channel.
func (p *Partition) eachStream(visit func(*stream)) {
	for _, d := range p.order {
		for c := range d.Channels {
			if s := d.Channels[c].Stream; s != nil {
				visit(s)
				d.dirty = true
			}
		}
	}
}

package judge

import (
	"cmp"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/chance"
	"github.com/sigmark/sigmark/schemas"
)

const (
	certainty = chance.Certain
	// maxRun bounds the passes that wait for it. It reaches certainty at one bit a window.
	maxRun = 32
)

// pass is a window that passed, and waits until the run that begins with it has
// reached certainty. Only then does it enter the replay state and the archive.
// Counting from the window itself means that the genuine windows before an
// attack never vouch for a lucky first forgery.
type pass struct {
	Ref
	Start  int64
	End    int64   // zero in a checkpoint of the first release
	Chance float64 // that it and the passes after it are all forgeries
	// Void is set when a failure broke the run. The pass is then kept only so that
	// its copies are duplicates, and cannot water down the failures around them.
	Void bool

	window *schemas.Window // nil after a restart
}

func (p *Partition) seen(d *device, ch *channel, start int64) bool {
	return start < max(p.Floor, d.Floor) || ch.Seen.contains(start) || ch.passed(start)
}

// passed reports that a window with this start has passed and is not yet certain.
func (ch *channel) passed(start int64) bool {
	return slices.ContainsFunc(ch.Run, func(w pass) bool { return w.Start == start })
}

// see puts a window into the replay state. It closes a gap only if the shortest
// window would not fit there, give or take some jitter.
func (d *device) see(ch *channel, start, end int64) {
	ch.Seen.add(start, end, d.slack())
}

func (d *device) slack() int64 { return int64(min(d.config.WindowDuration()/2, d.config.Hold()*3/4)) }

func (p *Partition) extendRun(d *device, it *item) {
	ch, window := &d.Channels[it.Channel], it.window
	window.Samples = it.clean
	if len(ch.Run) == maxRun {
		ch.Run = slices.Delete(ch.Run, 0, 1)
	}
	ch.Run = append(ch.Run, pass{Ref: it.ref(), Start: window.Start, End: window.Start + it.duration, Chance: 1, window: &window})
	duration := int64(d.config.WindowDuration())
	lateBefore := p.Clock - p.allowance(d) - d.longestWindow()
	waiting := ch.Run[:0]
	for _, w := range ch.Run {
		w.Chance *= it.falseAccept
		switch {
		case w.Void && w.Start < lateBefore:
		case w.Void || w.Chance > certainty:
			waiting = append(waiting, w)
		case w.window != nil:
			d.see(ch, w.Start, cmp.Or(w.End, w.Start+duration))
			p.out.Trusted = append(p.out.Trusted, Entry{w.Ref, *w.window})
		default:
			d.see(ch, w.Start, cmp.Or(w.End, w.Start+duration))
			p.out.Trusted = append(p.out.Trusted, p.Recover([]Ref{w.Ref})...)
		}
	}
	clear(ch.Run[len(waiting):])
	if ch.Run = waiting; it.falseAccept > certainty {
		window.Samples.Data = slices.Clone(window.Samples.Data) // or it would keep its whole frame alive
	}
	if len(waiting) == 0 {
		ch.Run = nil
	}
	ch.Seen.forget(lateBefore)
}

// Recover makes archive entries again, from the frames that Recall still finds.
func (p *Partition) Recover(refs []Ref) []Entry {
	if p.config.Recall == nil {
		return nil
	}
	var entries []Entry
	for reader := (pieceReader{recall: p.config.Recall}); len(refs) > 0; {
		framed := slices.IndexFunc(refs, func(r Ref) bool { return r.Pieces != nil })
		if framed < 0 {
			framed = len(refs)
		}
		for _, it := range p.reexamine(refs[:framed]) {
			if it.Outcome == schemas.Authentic {
				it.window.Samples = it.clean
				entries = append(entries, Entry{it.ref(), it.window})
			}
		}
		for refs = refs[framed:]; len(refs) > 0 && refs[0].Pieces != nil; refs = refs[1:] {
			if entry, ok := p.recoverPieces(&reader, refs[0]); ok {
				entries = append(entries, entry)
			}
		}
	}
	return entries
}

// reexamine checks earlier windows, whatever the plan. It leaves out what it cannot get or check.
func (p *Partition) reexamine(refs []Ref) []item {
	if p.config.Recall == nil {
		return nil
	}
	var (
		items   []item
		frame   Frame
		windows []schemas.Window
	)
	for _, ref := range refs {
		if ref.Seq != frame.Seq {
			frame, _ = p.config.Recall(ref.Seq)
			windows, _ = schemas.DecodeFrame(frame.Data)
		}
		if ref.Index < len(windows) && p.devices[windows[ref.Index].Device] != nil {
			items = append(items, newItem(frame, ref.Index, windows[ref.Index]))
			p.address(&items[len(items)-1])
		}
	}
	if p.examine(items, always) != nil {
		return nil
	}
	// They were well-formed once, so it is the configuration that has moved on.
	return slices.DeleteFunc(items, func(it item) bool { return !it.checked })
}

package judge

import (
	"encoding/binary"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// examine gives each window of an enrolled device the outcome that its own
// content earns: under the entry in force, or else under one that was just replaced.
func (p *Partition) examine(items []item, wanted func(*item) bool) error {
	var first []*item
	for i := range items {
		if it := &items[i]; it.device != nil {
			it.entry, first = it.device.config, append(first, it)
		}
	}
	if err := p.examineAll(first, wanted); err != nil {
		return err
	}
	for _, it := range first {
		if it.refused() && len(it.device.Former) > 0 {
			if err := p.examineAsFormer(it); err != nil {
				return err
			}
		}
	}
	return nil
}

func (it *item) refused() bool {
	return it.Outcome == schemas.Forged || it.Outcome == schemas.Malformed
}

func always(*item) bool { return true }

// examineAsFormer does not ask the plan: these windows are few, and come out of turn.
func (p *Partition) examineAsFormer(it *item) error {
	for tries, entry := range p.formerAt(it.device, it.Received.UnixNano()) {
		again := *it
		again.entry = entry
		if err := p.examineAll([]*item{&again}, always); err != nil {
			return err
		}
		switch {
		case !again.refused():
			again.falseAccept *= float64(tries + 2)
			*it = again
			return nil
		case again.Outcome == schemas.Forged && (it.Outcome == schemas.Malformed || it.sure && !again.sure):
			*it = again // this entry is the better fit
		}
	}
	return nil
}

func (p *Partition) examineAll(items []*item, wanted func(*item) bool) error {
	jobs, checked := make([]Job, 0, len(items)), make([]*item, 0, len(items))
	for _, it := range items {
		it.conclude(screen(&it.window, it.Received, it.entry, p.bounds.Skew))
		it.sure, it.checked = it.Outcome != "", false
		it.measure(it.entry)
		switch {
		case it.Outcome == schemas.Forged && it.device.outrun(it):
			it.sure = false
			it.conclude(schemas.Unchecked, "its key was rotated twice while it waited")
		case it.sure:
		case wanted(it):
			jobs, checked = append(jobs, Job{Device: it.entry, Window: it.window, Received: it.Received}), append(checked, it)
		default:
			it.Outcome = schemas.Unchecked
		}
	}
	if len(jobs) == 0 {
		return nil
	}
	if err := p.config.Checker.Check(jobs); err != nil {
		return err
	}
	for i, it := range checked {
		job := &jobs[i]
		it.Score, it.Threshold, it.falseAccept = job.Result.Score, job.Result.Threshold, job.Result.FalseAccept
		switch it.checked = true; {
		case job.Refusal != "":
			it.sure = true
			it.conclude(schemas.Forged, job.Refusal)
		case job.Result.Authentic:
			it.Outcome, it.clean = schemas.Authentic, p.declared(it, job.Clean)
		case !job.Device.Traits().Decisive && 2*job.Window.Samples.Len() < job.Device.Window:
			// Fewer bits are easier to guess. If a try cost nothing, every forger would send short windows.
			it.sure = true
			it.conclude(schemas.Forged, "a window of less than half the length fails its check")
		default:
			it.sure = job.Device.Traits().Decisive
			it.Outcome = schemas.Forged
		}
	}
	return nil
}

// screen refuses what needs no key to refuse, and so does whatever the plan
// says. The configuration decides how a window is checked, never its own claims.
func screen(w *schemas.Window, received time.Time, d *fleet.Device, skew time.Duration) (schemas.Outcome, string) {
	// The next key is accepted too: an embedder may learn of a rotation first.
	keyInForce := w.KeyVersion == d.KeyVersion || w.KeyVersion == d.KeyVersion+1 ||
		w.KeyVersion == d.KeyVersion-1 && received.Before(d.OldKeyUntil)
	switch {
	case d.Bare != nil:
		return schemas.Malformed, "a frame names a bare device, whose samples come from a watcher"
	case w.Start > received.Add(skew).UnixNano():
		return schemas.Malformed, "the start time is in the future"
	case w.Start <= 0:
		return schemas.Malformed, "the start time is not after 1970"
	case int(w.Channel) >= len(d.Channels):
		return schemas.Malformed, "the device has no such channel"
	case !fits(d, int(w.Channel), w.Samples.Len()):
		return schemas.Malformed, "the window has the wrong length"
	case !finite(w.Samples):
		return schemas.Malformed, "a sample is NaN or infinite"
	case watermark.Scheme(w.Scheme) != d.Scheme:
		return schemas.Forged, "the window claims another scheme than the device's"
	case !keyInForce:
		return schemas.Forged, "the window claims a key version that is not in force"
	case w.ModelVersion != 0 && !d.Traits().Learns:
		return schemas.Forged, "the window claims a model, and its scheme has none"
	}
	return "", ""
}

// fits reports whether a window of n samples can carry the channel's mark.
func fits(d *fleet.Device, channel, n int) bool {
	if n == d.Window {
		return true
	}
	params := d.Params(channel)
	params.Window = n
	return d.Fits(n) && params.Validate() == nil
}

// finite runs on unchecked windows too, so it reads the exponents in place.
func finite(samples schemas.Samples) bool {
	const exponent32, exponent64 = 0xff << 23, 0x7ff << 52
	switch data := samples.Data; samples.Encoding {
	case schemas.Float32:
		// Adding one to an exponent carries into the sign only if all its bits are set.
		const exponents, ones, signs = exponent32<<32 | exponent32, 1<<55 | 1<<23, 1<<63 | 1<<31
		var carries uint64
		for le := binary.LittleEndian; len(data) >= 32; data = data[32:] {
			carries |= (le.Uint64(data)&exponents + ones) | (le.Uint64(data[8:])&exponents + ones) |
				(le.Uint64(data[16:])&exponents + ones) | (le.Uint64(data[24:])&exponents + ones)
		}
		if carries&signs != 0 {
			return false
		}
		for ; len(data) >= 4; data = data[4:] {
			if binary.LittleEndian.Uint32(data)&exponent32 == exponent32 {
				return false
			}
		}
	case schemas.Float64:
		for ; len(data) >= 8; data = data[8:] {
			if binary.LittleEndian.Uint64(data)&exponent64 == exponent64 {
				return false
			}
		}
	}
	return true
}

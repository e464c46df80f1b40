package judge

import (
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// item is a window on its way to a verdict.
type item struct {
	schemas.Verdict
	window schemas.Window
	device *device           // nil unless it is enrolled in this partition
	stray  schemas.AlarmKind // if the window belongs to no such device
	// sure marks a failure that no genuine window can have.
	sure        bool
	duration    int64 // of the window, in nanoseconds
	falseAccept float64
	clean       schemas.Samples
}

func newItem(frame Frame, index int, w schemas.Window) item {
	return item{window: w, Verdict: schemas.Verdict{
		Device: w.Device, Channel: w.Channel, Start: timeOf(w.Start), Received: frame.Received.UTC(),
		KeyVersion: w.KeyVersion, ModelVersion: w.ModelVersion, Seq: frame.Seq, Index: index,
	}}
}

func (it *item) conclude(outcome schemas.Outcome, reason string) {
	it.Outcome, it.Reason = outcome, reason
}

// measure notes the window's length. One that the device cannot have sent stands for a whole window.
func (it *item) measure(d *fleet.Device) {
	n := it.window.Samples.Len()
	if it.Samples = 0; n != d.Window {
		it.Samples = n
	}
	if !d.Fits(n) {
		n = d.Window
	}
	it.duration = int64(d.Duration(n))
}

// Judge gives every window of the frames its verdict. It stops early, after a
// whole frame, once it has limit windows, and returns how many frames it took.
// An error is the Checker's, and leaves the partition as it was.
func (p *Partition) Judge(frames []Frame, limit int) (taken int, err error) {
	var items []item
	for ; taken < len(frames) && len(items) < limit; taken++ {
		frame := frames[taken]
		windows, err := schemas.DecodeFrame(frame.Data)
		for i, w := range windows {
			items = append(items, newItem(frame, i, w))
			p.address(&items[len(items)-1])
		}
		if err != nil {
			broken := newItem(frame, len(windows), schemas.Window{})
			broken.stray = schemas.AlarmMalformed
			broken.conclude(schemas.Malformed, err.Error())
			items = append(items, broken)
		}
	}
	unplanned := false
	if err := p.examine(items, func(it *item) bool {
		if p.config.Planned == nil {
			return true
		}
		planned, known := p.config.Planned(it.Device, it.Received)
		unplanned = unplanned || !known
		return planned || !known
	}); err != nil {
		return 0, err
	}
	p.out.Unplanned = p.out.Unplanned || unplanned
	for i := range items {
		it := &items[i]
		p.advance(it.Received.UnixNano())
		p.LastSeq = it.Seq
		p.apply(it)
		*p.Totals.Of(it.Outcome)++
		p.out.Verdicts = append(p.out.Verdicts, it.Verdict)
	}
	return taken, nil
}

// address finds a window's device, or concludes that it has none here.
func (p *Partition) address(it *item) {
	if it.device = p.devices[it.Device]; it.device != nil {
		return
	}
	switch config := p.enrolled(it.Device); {
	case config != nil && config.Active():
		it.stray = schemas.AlarmMalformed
		it.conclude(schemas.Malformed, "a window is on the wrong partition for its device")
	case config != nil && it.Received.Before(config.Revoked.Add(fleet.Grace)), it.Received.UnixNano() < p.leaving[it.Device]:
		it.conclude(schemas.Unchecked, "the device has just left the fleet")
	case config != nil:
		it.stray = schemas.AlarmUnknownDevice
		it.conclude(schemas.Malformed, "the device is revoked")
	default:
		it.stray = schemas.AlarmUnknownDevice
		it.conclude(schemas.Malformed, "fleet.yaml has no such device")
	}
}

// examine gives each window of an enrolled device the outcome that its own
// content earns. It changes no state.
func (p *Partition) examine(items []item, planned func(*item) bool) error {
	var first, again []*item
	for i := range items {
		if items[i].device != nil {
			first = append(first, &items[i])
		}
	}
	if err := p.examineAs(first, planned, func(d *device) *fleet.Device { return d.config }); err != nil {
		return err
	}
	for _, it := range first {
		if failed := it.Outcome == schemas.Forged || it.Outcome == schemas.Malformed; failed && it.Received.UnixNano() < it.device.formerUntil {
			again = append(again, it)
		}
	}
	return p.examineAs(again, planned, func(d *device) *fleet.Device { return d.former })
}

func (p *Partition) examineAs(items []*item, planned func(*item) bool, config func(*device) *fleet.Device) error {
	jobs, checked := make([]Job, 0, len(items)), make([]*item, 0, len(items))
	for _, it := range items {
		it.conclude(screen(&it.window, it.Received, config(it.device), p.bounds.Skew))
		it.sure = it.Outcome != ""
		it.measure(config(it.device))
		switch {
		case it.sure:
		case planned(it):
			jobs, checked = append(jobs, Job{Device: config(it.device), Window: it.window, Received: it.Received}), append(checked, it)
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
		it.Score, it.Threshold, it.falseAccept, it.clean = job.Result.Score, job.Result.Threshold, job.Result.FalseAccept, job.Clean
		switch {
		case job.Refusal != "":
			it.sure = true
			it.conclude(schemas.Forged, job.Refusal)
		case job.Result.Authentic:
			it.Outcome = schemas.Authentic
		case !finite(it.window.Samples):
			it.conclude(schemas.Malformed, "a sample is NaN or infinite")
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
	case w.Start > received.Add(skew).UnixNano():
		return schemas.Malformed, "the start time is in the future"
	case w.Start <= 0:
		return schemas.Malformed, "the start time is not after 1970"
	case int(w.Channel) >= len(d.Channels):
		return schemas.Malformed, "the device has no such channel"
	case !fits(d, int(w.Channel), w.Samples.Len()):
		return schemas.Malformed, "the window has the wrong length"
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

func finite(samples schemas.Samples) bool {
	for _, v := range samples.Floats(nil) {
		if v-v != 0 {
			return false
		}
	}
	return true
}

// apply moves the state on by one window, and settles its verdict.
func (p *Partition) apply(it *item) {
	d := it.device
	switch {
	case it.stray == schemas.AlarmUnknownDevice:
		p.stray(it.Device, it.stray, sightingOf(&it.Verdict), 1, it.Reason)
	case it.stray != "":
		p.stray("", it.stray, sightingOf(&it.Verdict), 1, it.Reason)
	}
	if d == nil {
		return
	}
	d.dirty = true
	c := int(it.Channel)
	// A bad window in a genuine one's place is one incident, not silence as well.
	if c < len(d.config.Channels) {
		p.arrive(d, c, it)
	}
	switch it.Outcome {
	case schemas.Malformed:
		p.raise(d, schemas.AlarmMalformed, &it.Verdict, sightingOf(&it.Verdict), 1)
	case schemas.Unchecked:
		d.remember(&it.Verdict, p.bounds.LookBack)
		p.countGood(d, c, schemas.AlarmMalformed)
	case schemas.Forged:
		p.fail(d, it)
	default:
		p.pass(d, it)
	}
}

func (p *Partition) arrive(d *device, c int, it *item) {
	pr, duration := &d.Channels[c].Presence, it.duration
	start := it.window.Start
	if start <= 0 || start > p.Clock+int64(p.bounds.Skew) {
		start = p.Clock - duration
	}
	pr.arrive(start, duration, int64(d.config.WindowDuration())/2, p.Clock)
	if len(pr.Arrived) > maxSpans {
		p.settle(d, c, max(pr.Arrived[1].First, pr.Settled+1, p.Outage.Until+1))
	}
}

func (p *Partition) fail(d *device, it *item) {
	ch, seen := &d.Channels[it.Channel], sightingOf(&it.Verdict)
	// Noise does not send a window twice with different samples.
	sure := it.sure || d.incident(schemas.AlarmForged) != nil || ch.passed(it.window.Start)
	for i := range ch.Run {
		ch.Run[i].Void, ch.Run[i].window = true, nil
	}
	onset, failures := ch.Suspicion.fail(seen, it.window.Start)
	switch {
	case sure:
		p.raise(d, schemas.AlarmForged, &it.Verdict, seen, 1)
	case failures > 0:
		p.raise(d, schemas.AlarmForged, &it.Verdict, onset, failures)
	}
}

func (p *Partition) pass(d *device, it *item) {
	c, start := int(it.Channel), it.window.Start
	overdue := p.overdue(start+it.duration, it.Received.UnixNano())
	if p.seen(&d.Channels[c], start) {
		// The scores of many slightly edited copies would map the window's secret directions.
		it.Outcome, it.Score = schemas.Duplicate, 0
		if overdue {
			it.Outcome = schemas.Replayed
			p.raise(d, schemas.AlarmReplayed, &it.Verdict, sightingOf(&it.Verdict), 1)
		}
		return
	}
	d.Channels[c].Suspicion.pass()
	p.extendRun(d, it)
	if it.Late = overdue; overdue {
		p.raise(d, schemas.AlarmLate, &it.Verdict, sightingOf(&it.Verdict), 1)
	} else {
		p.countGood(d, c, schemas.AlarmLate, schemas.AlarmReplayed)
	}
	p.countGood(d, c, schemas.AlarmForged, schemas.AlarmMalformed)
}

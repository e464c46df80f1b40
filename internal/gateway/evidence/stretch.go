// Package evidence joins a device's verdicts to its samples, and keeps those of
// each incident apart from the frame stream, which a busy fleet overruns in a minute.
package evidence

import (
	"cmp"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

const (
	// MaxSamples bounds the evidence of one incident.
	MaxSamples = 1 << 18
	// MaxWindows does too.
	MaxWindows = 3000
	// AllChannels is a Stretch's Channel.
	AllChannels = -1
	// NoVerdict marks a window whose frame has outlived its verdict.
	NoVerdict schemas.Outcome = "unknown"
)

// Window is a verdict with the samples that it is about.
type Window struct {
	schemas.Verdict
	Stream  string
	Amended bool            // the verdict is a look-back's
	Values  schemas.Samples // none if the frame is gone
	Times   []int64         // of a bare stream's samples, in Unix nanoseconds
}

// windowKey names a window. One piece of a bare stream may end several.
type windowKey struct {
	stream   string
	seq      uint64
	index    int
	from     schemas.Place
	received int64 // tells a frame from one that reuses its sequence
}

func (w *Window) key() windowKey {
	return windowKey{w.Stream, w.Seq, w.Index, w.From, w.Received.UnixNano()}
}

// Stretch asks for a device's windows that were received from From to To. [Fill] answers.
type Stretch struct {
	Device   *fleet.Device
	Channel  int
	From, To time.Time
	// Until is the time up to which verdicts are read: an amendment comes after its window.
	Until time.Time
	// Read is when the last batch of verdicts that has been read was stored. A later Fill goes on from there.
	Read time.Time
	// The room that is left.
	WindowRoom, SampleRoom int
	// Reduce, if set, replaces each window's samples. Its result must not share their memory.
	Reduce func(schemas.Samples) schemas.Samples

	Windows []Window
	// Amendments are what look-backs found in windows that are not among Windows.
	Amendments []Window
	Judged     time.Time // up to which the windows are all there
	Full       bool      // there were more than there was room for
	Truncated  bool      // more of the streams would have had to be read than a Fill may

	expected int // samples of the windows that wait for theirs
	// onset is the message of an incident's first bad window, and lead counts the Windows before that.
	onset uint64
	lead  int
	// repeats are from an earlier Fill, and tell a later one which samples to leave out.
	repeats []Window
}

// NewStretch returns a stretch with the room of one incident.
func NewStretch(d *fleet.Device, channel int, from, to time.Time) *Stretch {
	return &Stretch{Device: d, Channel: min(channel, len(d.Channels)-1), From: from, To: to, Until: to, WindowRoom: MaxWindows, SampleRoom: MaxSamples}
}

// margin is how much is kept before an incident's onset.
func margin(d *fleet.Device) time.Duration {
	window := d.WindowDuration()
	usual := max(min(2*time.Second, 200*window), 3*window)
	return max(min(usual, time.Duration(MaxSamples/8/d.Rate*float64(time.Second))), window)
}

// Moment returns the time around an incident's onset.
func Moment(d *fleet.Device, data schemas.AlarmData) (from, to time.Time) {
	m := margin(d)
	return data.Onset.Add(-m), data.Onset.Add(min(max(data.Detected.Sub(data.Onset), 0), 8*m) + 2*m)
}

// stretchOf returns what is kept of an incident, or nil if it has no windows. That is
// its moment, and of a critical one what follows while it lasts, for up to 15 margins.
func stretchOf(f *fleet.Fleet, data schemas.AlarmData) *Stretch {
	d := f.Device(data.Device)
	if d == nil || data.Evidence.Stream == "" {
		return nil
	}
	from, to := Moment(d, data)
	channel := AllChannels
	if to.Sub(from).Seconds()*max(d.SamplesPerSecond()/MaxSamples, d.SamplesPerSecond()/float64(d.Window)/MaxWindows) > 0.5 {
		channel = int(data.Channel)
	}
	s := NewStretch(d, channel, from, to)
	s.onset = data.Evidence.FromSeq
	s.follow(data)
	return s
}

// follow sets the stretch's end by the latest word on its incident.
func (s *Stretch) follow(data schemas.AlarmData) {
	_, s.To = Moment(s.Device, data)
	if m := margin(s.Device); data.Kind.Severity() == schemas.Critical {
		end := data.Detected.Add(15 * m)
		if !data.Ended.IsZero() && data.Ended.Add(m).Before(end) {
			end = data.Ended.Add(m)
		}
		s.To = later(s.To, end)
	}
	s.Until = later(s.To, data.Detected)
}

// Complete reports that a further Fill would add nothing.
func (s *Stretch) Complete() bool { return s.Full || s.Judged.After(s.Until) }

// Concerns puts a window that claims a channel beyond the last on the last.
func (s *Stretch) Concerns(v *schemas.Verdict) bool {
	return (s.Channel == AllChannels || min(int(v.Channel), len(s.Device.Channels)-1) == s.Channel) && !v.Received.After(s.To)
}

func (s *Stretch) add(stream string, v *schemas.Verdict) {
	switch n := cmp.Or(v.Samples, s.Device.Window); {
	case s.Full || !s.Concerns(v) || v.Received.Before(s.From):
	case s.WindowRoom == 0 || s.Reduce == nil && s.expected+n > s.SampleRoom:
		s.Full = true
	default:
		s.Windows = append(s.Windows, Window{Verdict: *v, Stream: stream})
		s.WindowRoom, s.expected = s.WindowRoom-1, s.expected+n
		s.trimLead(v)
	}
}

// trimLead leaves the windows before the onset a quarter of the room, or one window.
// Otherwise a backlog that arrives at once could leave none for the incident itself.
func (s *Stretch) trimLead(added *schemas.Verdict) {
	sound := added.Outcome == schemas.Unchecked || added.Outcome == schemas.Authentic && !added.Late
	if s.lead != len(s.Windows)-1 || added.Seq > s.onset || added.Seq == s.onset && !sound {
		return
	}
	for s.lead++; s.lead > 1 && (s.lead > MaxWindows/4 || s.expected > MaxSamples/4); s.lead-- {
		s.WindowRoom, s.expected = s.WindowRoom+1, s.expected-cmp.Or(s.Windows[0].Samples, s.Device.Window)
		s.Windows = s.Windows[1:]
	}
}

func (s *Stretch) amend(stream string, v *schemas.Verdict) {
	if !s.Concerns(v) {
		return
	}
	w := Window{Verdict: *v, Stream: stream, Amended: true}
	if i := slices.IndexFunc(s.Windows, func(old Window) bool { return old.key() == w.key() }); i >= 0 {
		s.Windows[i] = w
	} else if len(s.Amendments) < MaxWindows {
		s.Amendments = append(s.Amendments, w)
	}
}

// give hands a window its samples, which may share a frame's memory.
func (s *Stretch) give(w *Window, samples schemas.Samples, times []int64) {
	switch {
	case s.Reduce != nil:
		w.Values = s.Reduce(samples)
	case samples.Len() > s.SampleRoom:
		s.Full = true
	default:
		samples.Data, s.SampleRoom = slices.Clone(samples.Data), s.SampleRoom-samples.Len()
		w.Values, w.Times = samples, times
	}
}

// Merge returns the windows of both lists, in the order of their arrival. It never
// gives up a look-back's finding or samples. An amendment alone makes no window.
func Merge(old, fresh, amendments []Window) []Window {
	all, places := slices.Clone(old), make(map[windowKey]int, len(old))
	for i := range all {
		places[all[i].key()] = i
	}
	for n, w := range slices.Concat(fresh, amendments) {
		i, known := places[w.key()]
		switch {
		case known && w.Amended:
			all[i].Verdict, all[i].Amended = w.Verdict, true
		case !known && n < len(fresh):
			places[w.key()], all = len(all), append(all, w)
		}
		if known && all[i].Values.Len() == 0 {
			all[i].Values, all[i].Times = w.Values, w.Times
		}
	}
	slices.SortStableFunc(all, func(a, b Window) int { return a.Received.Compare(b.Received) })
	return all
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

package enrol

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/schemas"
)

// Request is what the user has decided about a new device. What is left at zero is chosen.
type Request struct {
	// Device has no channels: Channel applies to each.
	Device  fleet.Device
	Channel fleet.Channel
	// Path is what will happen to the values. It rounds them after its scale.
	Path calibrate.Path
}

// Entry is a new device's entry, with what its user should know.
type Entry struct {
	Device          fleet.Device
	Notes, Warnings []string
}

// FromParameters returns the entry of a device of which there is no recording.
func (r Request) FromParameters(rate float64, channels int) (Entry, error) {
	size := r.Channel.Sensitivity
	if r.Device.Traits().Bits {
		size = r.Channel.Beta
	}
	if r.Device.Source != fleet.Generator && (size == 0 || rate == 0) {
		return Entry{}, errors.New("give a recording of the sensor with --input, or --rate with --sensitivity (lattice) or --beta (static, lstm)")
	}
	if channels < 1 || channels > fleet.MaxChannels {
		return Entry{}, fmt.Errorf("--channels is %d, and must be 1 to %d", channels, fleet.MaxChannels)
	}
	like, err := Calibrated(Generated(cmp.Or(rate, DefaultRate), channels), r.Device.Scheme, r.Device.Window)
	e := Entry{Device: r.Device}
	e.Device.Rate, e.Device.Window, e.Device.Chips = like.Rate, like.Window, like.Chips
	for _, ch := range like.Channels {
		e.Device.Channels = append(e.Device.Channels, r.override(&e.Device, ch))
	}
	if least := r.path().Least(0, like.Window); r.Channel.Sensitivity != 0 && r.Channel.Sensitivity < least && !r.Device.Traits().Bits {
		e.Warnings = append(e.Warnings, fmt.Sprintf("a sensitivity of %g may not survive the path's rounding and noise; %g does", size, least))
	}
	return e, err
}

// FromRecording returns the entry of a device whose signal is like rec.
func (r Request) FromRecording(rec *recording.Recording) (Entry, error) {
	if rec.Rate == 0 {
		return Entry{}, errNoRate
	}
	e := Entry{Device: r.Device}
	d := &e.Device
	d.Rate = rec.Rate
	for _, ch := range rec.Channels {
		if r.Channel.Encoding == schemas.Int16 || r.Channel.Encoding == schemas.Int32 {
			ch.Step = max(ch.Step, 1)
		}
		s, err := calibrate.Choose(ch, calibrate.Wish{Scheme: d.Scheme, Window: d.Window, Rate: d.Rate, Sensitivity: r.Channel.Sensitivity, Path: r.path()})
		if err != nil {
			return e, err
		}
		d.Window, d.Chips = s.Params.Window, s.Params.Chips
		entry := channelOf(ch, s.Params)
		entry.Form = s.Form
		d.Channels = append(d.Channels, r.override(d, entry))
		for _, warning := range s.Warnings {
			e.Warnings = append(e.Warnings, ch.Name+": "+warning)
		}
	}
	return e, nil
}

// path returns the path in the sensor's units.
func (r Request) path() calibrate.Path {
	if r.Device.Bare == nil {
		return r.Path
	}
	return calibrate.Path{Step: r.Path.Step / math.Abs(cmp.Or(r.Channel.Scale, 1)), Noise: r.Path.Noise}
}

func (r Request) override(d *fleet.Device, ch fleet.Channel) fleet.Channel {
	if r.Device.Traits().Bits {
		ch.Beta = cmp.Or(r.Channel.Beta, ch.Beta)
	} else {
		ch.Sensitivity = cmp.Or(r.Channel.Sensitivity, ch.Sensitivity)
	}
	if r.Device.Bare != nil {
		ch.Encoding, ch.Scale, ch.Offset = schemas.Float64, r.Channel.Scale, r.Channel.Offset
	}
	if d.Bare != nil && d.Traits().Learns {
		// With room for impulses.
		const usual = 0.5
		ch.BetaRatio = max(ch.BetaRatio, d.LeastRatio(), min(usual, math.Ceil(150*d.LeastRatio())/100))
	}
	ch.Encoding = cmp.Or(r.Channel.Encoding, ch.Encoding)
	return ch
}

// fewSamples is too few to show a signal's quiet stretches and its spectrum.
const fewSamples = 1000

// FromMessages returns the entry of a bare device, from what some of its messages show.
func (r Request) FromMessages(learned message.Learned) (Entry, error) {
	if learned.Rate == 0 {
		return Entry{}, errors.New("the messages state no times that show the sampling rate: give it with --rate")
	}
	if len(learned.Channels) > fleet.MaxChannels {
		return Entry{}, fmt.Errorf("the messages have %d signals, and the limit is %d: name some with --columns", len(learned.Channels), fleet.MaxChannels)
	}
	rec := &recording.Recording{Rate: learned.Rate}
	decimals := make([]int, len(learned.Channels))
	for c, series := range learned.Channels {
		decimals[c] = r.decimals(series)
		rec.Channels = append(rec.Channels, recording.Channel{Name: series.Name, Samples: series.Values, Step: calibrate.Decimals(decimals[c])})
	}
	e, err := r.FromRecording(rec)
	if err != nil {
		return e, err
	}
	d, bare := &e.Device, *r.Device.Bare
	d.Bare, bare.Messages = &bare, &learned.Layout
	for c, series := range learned.Channels {
		ch := &d.Channels[c]
		// The last digits of a float's full text say nothing: a millionth of the mark is enough.
		if written := min(decimals[c], max(0, 6-int(math.Floor(math.Log10(max(ch.Sensitivity, ch.Beta)))))); written <= message.MaxDecimals {
			ch.Decimals = &written
		}
		if series.Unsigned && ch.Floor == nil {
			ch.Floor = new(float64)
		}
	}
	e.describe(learned)
	return e, nil
}

// decimals returns how many the marker may write: the sensor's own, or more if the path is known to keep them.
func (r Request) decimals(series message.Series) int {
	switch step := r.path().Step; {
	case series.Whole || r.Channel.Encoding == schemas.Int16 || r.Channel.Encoding == schemas.Int32:
		return 0
	case step > 0:
		return max(series.Decimals, int(math.Ceil(-math.Log10(step)-1e-9)))
	default:
		return series.Decimals
	}
}

// describe sets the schedule of a device that sleeps or batches, and notes what was learned.
func (e *Entry) describe(learned message.Learned) {
	d, layout := &e.Device, learned.Layout
	clock := "no time field, so arrival times count"
	if layout.Time != "" {
		clock = fmt.Sprintf("time in %q (%s)", layout.Time, layout.TimeFormat)
	}
	e.Notes = append(e.Notes, fmt.Sprintf("the messages are %s, with samples in %q and %s", layout.Format, layout.Fields, clock))
	for _, skipped := range learned.Skipped {
		e.Notes = append(e.Notes, "not marked: "+skipped)
	}
	if d.ReportEvery == 0 && learned.Interval > max(time.Second/2, d.WindowDuration()) {
		d.ReportEvery = learned.Interval.Round(time.Second / 10)
	}
	if pause := learned.Pause.Round(time.Second); pause > max(2*time.Second, 3*d.WindowDuration(), 2*d.ReportEvery) {
		e.Warnings = append(e.Warnings, fmt.Sprintf(`the samples pause for %v: if the sensor sleeps, give --report-every, or each pause raises "silent"`, pause))
	}
	if learned.Local && layout.Zone == "" {
		e.Warnings = append(e.Warnings, "the dates name no zone, and are read as UTC: if they are local, give --zone")
	}
	if learned.Unread > 0 {
		e.Warnings = append(e.Warnings, fmt.Sprintf("%d of the messages do not fit this layout, and such messages are not marked", learned.Unread))
	}
	if slices.ContainsFunc(learned.Channels, func(s message.Series) bool { return len(s.Values) < fewSamples }) {
		e.Warnings = append(e.Warnings, fmt.Sprintf("the sensitivity rests on fewer than %d samples: see that it suits the sensor", fewSamples))
	}
}

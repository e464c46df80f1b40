package message

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
)

// measure reads the messages by the layout, for the samples and their pace.
func (l *Learned) measure(messages [][]byte) error {
	// At an endless rate, the samples of a batch share its stated time.
	d, err := NewDecoder(l.Layout, math.Inf(1))
	if err != nil {
		return err
	}
	for _, name := range l.Layout.Fields {
		l.Channels = append(l.Channels, Series{Name: name})
	}
	var times, sent []int64
	for _, msg := range messages {
		samples, err := d.Decode(msg, 0)
		if err != nil {
			l.Unread++
		}
		if len(samples) > 0 {
			sent, l.Latest = append(sent, samples[0].Time), time.Unix(0, samples[len(samples)-1].Time)
		}
		for _, s := range samples {
			if s.Channel == 0 {
				times = append(times, s.Time)
			}
			if ch := &l.Channels[s.Channel]; !math.IsNaN(s.Value) {
				ch.Values, ch.Decimals = append(ch.Values, s.Value), max(ch.Decimals, Decimals(msg[s.Start:s.End]))
				ch.Whole, ch.Unsigned = ch.Whole || s.Kind == Integer || s.Kind == Unsigned, ch.Unsigned || s.Kind == Unsigned
			}
		}
	}
	for _, ch := range l.Channels {
		if len(ch.Values) == 0 {
			return fmt.Errorf("no message has a number in the field %q", ch.Name)
		}
	}
	if l.Rate == 0 {
		l.Rate = rateOf(times)
	}
	if steps := stepsOf(sent); len(steps) > 0 {
		l.Interval = time.Duration(median(steps, func(s step) float64 { return s.time }))
	}
	for _, s := range stepsOf(times) {
		if l.Rate > 0 {
			l.Pause = max(l.Pause, time.Duration(s.time-(s.samples-1)*1e9/l.Rate))
		}
	}
	return nil
}

// step is the nanoseconds from one stated time to the next, and the samples between.
type step struct{ time, samples float64 }

func stepsOf(times []int64) (steps []step) {
	from := 0
	for i, t := range times {
		if t > times[from] {
			steps = append(steps, step{float64(t - times[from]), float64(i - from)})
		}
		if t != times[from] {
			from = i
		}
	}
	return steps
}

func median(steps []step, of func(step) float64) float64 {
	values := make([]float64, len(steps))
	for i, s := range steps {
		values[i] = of(s)
	}
	slices.Sort(values)
	return values[len(values)/2]
}

// rateOf returns the samples a second, without the gaps, in as few digits as the times allow.
func rateOf(times []int64) float64 {
	steps := stepsOf(times)
	if len(steps) == 0 {
		return 0
	}
	usual := median(steps, func(s step) float64 { return s.time / s.samples })
	var sum step
	for _, s := range steps {
		if s.time <= 3*usual*s.samples {
			sum.time, sum.samples = sum.time+s.time, sum.samples+s.samples
		}
	}
	rate := 1e9 * sum.samples / sum.time
	for digits := 1; ; digits++ {
		if short, _ := strconv.ParseFloat(strconv.FormatFloat(rate, 'g', digits, 64), 64); math.Abs(short/rate-1) < 0.001 {
			return short
		}
	}
}

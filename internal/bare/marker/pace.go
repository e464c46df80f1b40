package marker

import (
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// Stated times may waver by minGap, and messages by minIdle, before a run ends.
	minGap  = 250 * time.Millisecond
	minIdle = time.Second
)

// gap is what lies between two samples of a channel.
type gap uint8

const (
	none gap = iota
	// brief could also be jitter, so it ends only a run that can be marked.
	brief
	long
)

// pace follows a device's times and arrivals, to tell where its runs end.
type pace struct {
	period, brief, long, report time.Duration

	seen  []int64 // each channel's latest time, of nulls too
	fine  bool    // a time has had a fraction of a second
	ties  bool    // two different messages have had one time
	batch int     // the samples of a channel in the last message
	heard time.Time
}

func newPace(d *fleet.Device) pace {
	period := time.Duration(float64(time.Second) / d.Rate)
	brief := max(minGap, 5*period/2)
	return pace{period: period, brief: brief, long: max(2*time.Second, 2*brief), report: d.ReportEvery, seen: make([]int64, len(d.Channels))}
}

// hear notes the arrival of a message.
func (p *pace) hear(samples []message.Sample, now time.Time) {
	first, last := samples[0].Time, samples[len(samples)-1].Time
	p.fine = p.fine || first%1e9 != 0 && last%1e9 != 0
	p.heard, p.batch = now, (len(samples)+len(p.seen)-1)/len(p.seen)
	// A record without a channel's field is a null, not a gap.
	if len(p.seen) > 1 && len(samples) < len(p.seen) {
		for c, seen := range p.seen {
			if step := time.Duration(first - seen); step > 0 && step <= p.brief {
				p.seen[c] = first
			}
		}
	}
}

// step returns the gap before a sample. Arrival times show none: the device falls idle.
func (p *pace) step(s *message.Sample) gap {
	step := time.Duration(s.Time - p.seen[s.Channel]).Abs()
	p.seen[s.Channel] = s.Time
	if !p.fine {
		step -= time.Second
	}
	switch {
	case !s.Stated || step <= p.brief:
		return none
	case step <= p.long+time.Duration(p.batch)*p.period/4:
		return brief
	default:
		return long
	}
}

// idle reports that the next message is overdue. A run that is still too short
// to be marked is given more time, as ending it protects nothing.
func (p *pace) idle(now time.Time, markable bool) bool {
	patience := minIdle
	if p.batch < watermark.MinLatticeWindow {
		patience = max(patience, 3*time.Duration(p.batch)*p.period)
	}
	if !markable {
		patience = 3*patience + 3*p.report/2
	}
	return now.Sub(p.heard) > patience
}

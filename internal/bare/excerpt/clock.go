package excerpt

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/track"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
)

const day = 24 * time.Hour

// clock is a reading of a file's times.
type clock struct {
	// zone is that of times that name none, and guessed says that it was found by trying.
	zone    *time.Location
	guessed bool
	// moved is set if the marks fit only times that are earlier by so much than the file's.
	moved time.Duration

	// A file with no times has its samples a step apart, from anchor on, or up to it.
	undated    bool
	anchor     time.Time
	step       float64
	backwardly bool
}

// read returns the time of a channel's i-th sample of n.
func (c clock) read(s recording.Sample, i, n int64) int64 {
	switch {
	case c.undated && c.backwardly:
		return c.anchor.UnixNano() - int64(float64(n-1-i)*c.step)
	case c.undated:
		return c.anchor.UnixNano() + int64(float64(i)*c.step)
	case s.Dated && !s.Zoned:
		wall := time.Unix(0, s.Time).UTC()
		year, month, day := wall.Date()
		s.Time = time.Date(year, month, day, wall.Hour(), wall.Minute(), wall.Second(), wall.Nanosecond(), c.zone).UnixNano()
	}
	return s.Time - int64(c.moved)
}

// offsets lists those of the world's zones from UTC, the commonest kinds first.
func offsets() (all []time.Duration) {
	for _, unit := range []time.Duration{time.Hour, 30 * time.Minute, 15 * time.Minute} {
		for size := unit; size <= 14*time.Hour; size += unit {
			for _, offset := range []time.Duration{size, -size} {
				if offset >= -12*time.Hour && !slices.Contains(all, offset) {
					all = append(all, offset)
				}
			}
		}
	}
	return all
}

// clocks lists the readings to try. The first stands if none fits.
func clocks(d *fleet.Device, s *source, opts Options) []clock {
	step := 1e9 / d.Rate
	switch {
	case !s.dated && !opts.At.IsZero():
		return []clock{{undated: true, anchor: opts.At, step: step}, {undated: true, anchor: opts.At}}
	case !s.dated:
		// A filter marks a stored file all at once.
		return []clock{{undated: true, anchor: opts.Written}, {undated: true, anchor: opts.Written, step: step, backwardly: true}}
	}
	guess := !s.zoned && opts.Zone == nil
	all := []clock{{zone: opts.Zone, guessed: guess}}
	if opts.Zone == nil {
		all[0].zone = time.UTC
	}
	for _, offset := range offsets() {
		if guess {
			all = append(all, clock{zone: time.FixedZone("", int(offset.Seconds())), guessed: true})
		} else {
			all = append(all, clock{zone: all[0].zone, moved: offset})
		}
	}
	return slices.Insert(all, 1, clock{zone: all[0].zone, moved: day}, clock{zone: all[0].zone, moved: -day})
}

// findClock returns the reading of the times under which the file's first windows are
// found, and puts their key first. What it finds wrongly can only make the check fail.
func findClock(d *fleet.Device, channels []*channel, s *source, opts Options) clock {
	all := clocks(d, s, opts)
	var scout track.Scout
	var times []int64
	var values []float64
	for _, thorough := range []bool{false, true} {
		for _, c := range all {
			if thorough && c.moved%day != 0 {
				continue // finding it would only change the reason
			}
			for i, ch := range channels[:min(2, len(channels))] {
				times, values = times[:0], values[:0]
				for j, sample := range s.heads[i] {
					times, values = append(times, c.read(sample, int64(j), ch.column.Count)), append(values, sample.Value)
				}
				for k, m := range ch.config.Marks {
					// The first windows may be the changed ones.
					for from := 0; from < len(values) && from <= 3*d.Window; from += 3 * d.Window {
						if scout.Finds(m, times[from:], values[from:], thorough) {
							for _, ch := range channels {
								ch.config.Marks[0], ch.config.Marks[k] = ch.config.Marks[k], ch.config.Marks[0]
							}
							return c
						}
					}
				}
			}
		}
	}
	return all[0]
}

package audit

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const stoppedReason = "the stream stopped"

// BareStream is the truth about a bare device of one channel, whose path loses nothing and keeps the times.
type BareStream struct {
	Device string
	Began  time.Time
	Step   time.Duration
	// Values are as the path delivered them, and Tampered holds the indexes of those that it changed.
	Values   []float64
	Tampered map[int]bool
}

// Time returns the time of a sample.
func (s BareStream) Time(index int) time.Time { return s.Began.Add(time.Duration(index) * s.Step) }

// Index returns the sample of a time.
func (s BareStream) Index(t time.Time) int { return int(t.Sub(s.Began).Round(s.Step) / s.Step) }

// tamperedWithin reports a changed sample from first up to end.
func (s BareStream) tamperedWithin(first, end int) bool {
	for i := range s.Tampered {
		if first <= i && i < end {
			return true
		}
	}
	return false
}

func (r Record) bare(id string) bool {
	d := r.Fleet.Device(id)
	return d != nil && d.Bare != nil
}

// CheckBare returns how many samples had each outcome, and the broken promises: every sample
// before until has one verdict, only tampering makes one forged, and what is authentic is archived once.
func (r Record) CheckBare(s BareStream, until time.Time) (map[schemas.Outcome]int, error) {
	a, window := auditor{Record: r}, r.Fleet.Device(s.Device).Window
	samples, verdicts, authentic := map[schemas.Outcome]int{}, make([]int, len(s.Values)), map[int]int{}
	for _, batch := range r.Batches {
		for _, v := range batch.Verdicts {
			if v.Device != s.Device {
				continue
			}
			first := s.Index(v.Start)
			end := first + v.Samples
			if samples[v.Outcome] += v.Samples; v.Outcome == schemas.Duplicate {
				continue // the marker and the watcher may repeat a message
			}
			if v.Outcome == schemas.Malformed && strings.HasPrefix(v.Reason, stoppedReason) {
				continue // a warning: the samples still need their verdict once the rest has come
			}
			if first < 0 || end > len(s.Values) {
				a.find("%s has a verdict for samples %d to %d, which are not there", s.Device, first, end)
				continue
			}
			switch tampered := s.tamperedWithin(first, end); {
			case v.Outcome == schemas.Authentic && !tampered:
				authentic[first] = end
			case v.Outcome == schemas.Unchecked, v.Outcome == schemas.Forged && s.tamperedWithin(first-window, end+window):
			default:
				a.find("samples %d to %d of %s are called %s (%q, from %+v); tampered with: %v", first, end, s.Device, v.Outcome, v.Reason, v.From, tampered)
			}
			for i := first; i < end; i++ {
				verdicts[i]++
			}
		}
	}
	due := s.Index(until)
	if due > len(verdicts) {
		a.find("only %d of the %d samples of %s have arrived", len(verdicts), due, s.Device)
	}
	for i, n := range verdicts {
		if (n > 1 || n == 0 && i < due) && (i == 0 || n != verdicts[i-1]) {
			a.find("the samples of %s from %d have %d verdicts", s.Device, i, n)
		}
	}
	archived := map[int]bool{}
	for _, w := range r.Archive {
		if w.Device != s.Device {
			continue
		}
		first := s.Index(time.Unix(0, w.Start))
		end := first + w.Samples.Len()
		// A look-back archives what was unchecked at first.
		switch genuine := first >= 0 && end <= len(s.Values) && !s.tamperedWithin(first, end) && slices.Equal(w.Samples.Floats(nil), s.Values[first:end]); {
		case archived[first]:
			a.find("samples %d to %d of %s are archived twice", first, end, s.Device)
		case !genuine:
			a.find("samples %d to %d of %s are archived, and are not genuine", first, end, s.Device)
		case authentic[first] == end:
			delete(authentic, first)
		}
		archived[first] = true
	}
	for first, end := range authentic {
		a.find("samples %d to %d of %s are authentic, and are not archived", first, end, s.Device)
	}
	if samples[schemas.Authentic] == 0 {
		a.find("no sample of %s is authentic", s.Device)
	}
	return samples, errors.Join(a.findings...)
}

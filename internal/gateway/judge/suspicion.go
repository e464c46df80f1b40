package judge

import (
	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/schemas"
)

// Forging every third window would never make two failures in three. So each
// failure also adds failureWeight to a level that each new pass lowers by one.
const (
	failureWeight = 20
	alarmLevel    = 4 * failureWeight
)

// Suspicion decides when a channel's failures are an incident, for the schemes
// under which noise fails a genuine window now and then. The zero value suspects nothing.
type Suspicion struct {
	Recent    lstm.Recent
	Level     int
	Failures  int64    // since Level left zero
	First     sighting // of those
	Last      sighting
	LastStart int64
}

// Convicts takes the verdict of a channel's next checked window, and reports
// whether it is a failure that makes an incident.
func (s *Suspicion) Convicts(v *schemas.Verdict) bool {
	switch v.Outcome {
	case schemas.Authentic:
		s.pass()
	case schemas.Forged:
		_, failures := s.fail(sightingOf(v), v.Start.UnixNano())
		return failures > 0 || v.Reason != ""
	}
	return false
}

func (s *Suspicion) pass() {
	s.Recent.Observe(false)
	s.Level = max(0, s.Level-1)
}

// fail notes a failed window. If that makes an incident, it returns the onset
// and the failures since; otherwise failures is 0.
func (s *Suspicion) fail(seen sighting, start int64) (onset sighting, failures int64) {
	if start == s.LastStart && seen.Score == s.Last.Score {
		return sighting{}, 0 // the link repeated a message
	}
	if s.Level == 0 {
		s.First, s.Failures = seen, 0
	}
	previous := s.Last
	s.Level, s.Failures, s.Last, s.LastStart = s.Level+failureWeight, s.Failures+1, seen, start
	switch {
	case s.Recent.Observe(true):
		onset, failures = previous, lstm.AlarmFailures
	case s.Level >= alarmLevel:
		onset, failures = s.First, s.Failures
	default:
		return sighting{}, 0
	}
	s.Level = 0 // or one noisy window after the incident would open the next
	return onset, failures
}

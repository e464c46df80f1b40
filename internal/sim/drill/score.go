package drill

import (
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/schemas"
)

// slack allows for the time that a frame spends in attacker-sim, and for an
// alarm's way from the verifier.
const slack = 2 * time.Second

// Outcome is how an attack ended for the defender.
type Outcome string

// The outcomes.
const (
	Pending    Outcome = "pending"     // an alarm may still come
	Detected   Outcome = "detected"    // an incident on the device covers the attack
	Missed     Outcome = "missed"      // none does
	Tolerated  Outcome = "tolerated"   // a harmless change raised no false incident
	FalseAlarm Outcome = "false-alarm" // a harmless change raised one
	Void       Outcome = "void"        // the attack was refused, or ended without touching a window
)

// Result is one attack's line on the scoreboard.
type Result struct {
	schemas.DrillTruth
	Scheme   string  `json:"scheme"` // the device's
	Outcome  Outcome `json:"outcome"`
	Detected bool    `json:"detected"`
	// DetectionMS runs from the first window touched to the incident's firing. It
	// is 0 if the incident was already open.
	DetectionMS float64           `json:"detection_ms"`
	Alarm       schemas.AlarmKind `json:"alarm,omitempty"`
	Incident    string            `json:"incident,omitempty"`
	// Resolved reports that every incident that covers the attack is over.
	Resolved bool `json:"resolved"`
}

// Scoreboard joins a drill's ground truth with the alarms.
type Scoreboard struct {
	Attacks  []Result `json:"attacks"`
	Detected int      `json:"detected"`
	Missed   int      `json:"missed"`
	Pending  int      `json:"pending"`
	// FalseIncidents are those that no attack explains.
	FalseIncidents []schemas.AlarmData `json:"false_incidents"`

	choosing []string // the attackers that may yet start attacks; they count as pending
}

// Clean reports that no attack was missed and no incident was false.
func (b Scoreboard) Clean() bool { return b.Missed == 0 && len(b.FalseIncidents) == 0 }

func (b *Scoreboard) count() {
	outcomes := map[Outcome]int{}
	for _, r := range b.Attacks {
		outcomes[r.Outcome]++
	}
	b.Detected, b.Missed, b.Pending = outcomes[Detected], outcomes[Missed], outcomes[Pending]+len(b.choosing)
}

// keep narrows the board to some attacks.
func (b *Scoreboard) keep(wanted func(id, parent string) bool) {
	b.Attacks = slices.DeleteFunc(slices.Clone(b.Attacks), func(r Result) bool { return !wanted(r.ID, r.Parent) })
	b.choosing = slices.DeleteFunc(slices.Clone(b.choosing), func(id string) bool { return !wanted(id, "") })
	b.count()
}

// same reports that the boards differ at most in how far the attacks have got.
func (b Scoreboard) same(other Scoreboard) bool {
	return b.Pending == other.Pending && len(b.FalseIncidents) == len(other.FalseIncidents) &&
		slices.EqualFunc(b.Attacks, other.Attacks, func(x, y Result) bool { return x.State == y.State && x.Outcome == y.Outcome })
}

// Score scores the attacks that began, and the incidents that fired, at or after
// since. The zero time scores from the first attack on.
func (l *Ledger) Score(f *fleet.Fleet, since, now time.Time) Scoreboard {
	l.mu.Lock()
	attacks, incidents := l.attacks.all(), l.incidents.all()
	l.mu.Unlock()
	if since.IsZero() {
		since = now
		for _, a := range attacks {
			if a.From.Before(since) {
				since = a.From
			}
		}
	}
	byDevice := map[string][]schemas.AlarmData{}
	for _, incident := range incidents {
		byDevice[incident.Device] = append(byDevice[incident.Device], incident)
	}

	board := Scoreboard{Attacks: []Result{}, FalseIncidents: []schemas.AlarmData{}}
	explained := map[string]bool{}
	for _, a := range attacks {
		if a.Device == "" {
			// An attacker that chooses its devices is scored by the attacks that it starts.
			if !a.State.Over() && !a.From.Before(since) {
				board.choosing = append(board.choosing, a.ID)
			}
			continue
		}
		if result := judge(a, f, byDevice[a.Device], now, explained); !a.From.Before(since) {
			board.Attacks = append(board.Attacks, result)
		}
	}
	board.count()
	for _, incident := range incidents {
		if !explained[incident.Incident] && incident.Kind != schemas.AlarmTest && !incident.Detected.Before(since) {
			board.FalseIncidents = append(board.FalseIncidents, incident)
		}
	}
	return board
}

// judge scores one attack, and notes the incidents that it explains.
func judge(a schemas.DrillTruth, f *fleet.Fleet, incidents []schemas.AlarmData, now time.Time, explained map[string]bool) Result {
	result := Result{DrillTruth: a, Outcome: Pending, Resolved: true}
	window, wait := time.Duration(0), max(f.Verifier.Lateness, f.Verifier.Silence)
	if device := f.Device(a.Device); device != nil {
		result.Scheme, window = device.Scheme.String(), device.WindowDuration()
		if device.Bare != nil { // its windows lie across the attacker's, and are judged later
			window = device.AlarmDelay()
		}
		wait = max(wait, device.Allowance(f.Verifier)+device.Hold(), device.Silence)
	}
	if a.First.IsZero() {
		if a.State.Over() {
			result.Outcome = Void
		}
		return result
	}
	last := a.Last
	if !a.State.Over() {
		last = now
	}
	// Missing windows are reported last: only once they can no longer arrive in time.
	settled := a.State.Over() && now.After(last.Add(wait+2*window+slack))
	kind := attack.Kind(a.Kind)

	for _, incident := range incidents {
		open := incident.State == schemas.Firing
		earlier := incident.Detected.Before(a.First)
		if incident.Kind == schemas.AlarmTest || incident.Onset.After(last.Add(window+slack)) || earlier && !open && incident.Ended.Before(a.First) {
			continue
		}
		result.Resolved = result.Resolved && !open
		switch {
		case kind == attack.Loss && incident.Kind == schemas.AlarmSilent: // windows are indeed missing
			explained[incident.Incident] = true
		case kind.Harmless():
			if !earlier {
				result.Outcome, result.Alarm, result.Incident = FalseAlarm, incident.Kind, incident.Incident
			}
		case earlier && open && !settled: // it may yet resolve without having seen this attack
		default:
			explained[incident.Incident] = explained[incident.Incident] || !earlier
			delay := float64(max(0, incident.Detected.Sub(a.First))) / float64(time.Millisecond)
			if !result.Detected || delay < result.DetectionMS {
				result.Outcome, result.Detected, result.DetectionMS = Detected, true, delay
				result.Alarm, result.Incident = incident.Kind, incident.Incident
			}
		}
	}
	if result.Outcome == Pending && settled {
		result.Outcome = Missed
		if kind.Harmless() {
			result.Outcome = Tolerated
		}
	}
	return result
}

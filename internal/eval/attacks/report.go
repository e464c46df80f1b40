package attacks

import (
	"cmp"
	"maps"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/sigmark/sigmark/schemas"
)

// Report is the result of a run.
type Report struct {
	Signal      string   `json:"signal"`
	Window      int      `json:"window"`
	Sensitivity float64  `json:"sensitivity"`
	Trials      int      `json:"trials"`
	Seed        uint64   `json:"seed"`
	Schemes     []Column `json:"schemes"`
	// Rows are the attacks. Limits are attacks that stay within a stated
	// tolerance, and Harmless the changes that should raise no alarm.
	Rows     []Row         `json:"rows"`
	Limits   []Row         `json:"limits"`
	Harmless []HarmlessRow `json:"harmless"`
}

// Column describes a scheme as it was measured.
type Column struct {
	Scheme      string  `json:"scheme"`
	Sensitivity float64 `json:"sensitivity,omitempty"`
	Beta        float64 `json:"beta,omitempty"`
	BetaRatio   float64 `json:"beta_ratio,omitempty"`
	// DistortionDB is the mark's power over the signal's, as sent. It is nil if no value changes.
	DistortionDB *float64 `json:"distortion_db"`
}

// Rate is a share of trials, with its exact (Clopper-Pearson) 95% confidence bounds.
type Rate struct {
	Rate float64 `json:"rate"`
	Low  float64 `json:"rate_low"`
	High float64 `json:"rate_high"`
}

// Row is one attack against one scheme.
type Row struct {
	Attack   string `json:"attack"`
	Scheme   string `json:"scheme"`
	Trials   int    `json:"trials"`
	Detected int    `json:"detected"` // trials in which an alarm fired
	Rate
	// DelayWindows is the median time to the alarm: 1 is at the first window. It is 0 if none fired.
	DelayWindows int `json:"delay_windows"`
	// WithinThree counts the trials whose alarm fired by the third window.
	WithinThree int                       `json:"within_3_windows"`
	Alarms      map[schemas.AlarmKind]int `json:"alarms"` // the kind that fired first, by trials
	// Windows were tampered with, and Accepted of them were called authentic and timely.
	Windows  int `json:"windows"`
	Accepted int `json:"accepted"`
	// Changed windows differ from the genuine one by the sensitivity or more.
	// ChangedPassed of them passed their check, and Archived entered the archive.
	Changed       int `json:"changed"`
	ChangedPassed int `json:"changed_passed"`
	Archived      int `json:"archived"`
}

// HarmlessRow is one harmless change against one scheme.
type HarmlessRow struct {
	Change      string `json:"change"`
	Scheme      string `json:"scheme"`
	Trials      int    `json:"trials"`
	FalseAlarms int    `json:"false_alarms"` // trials in which an alarm fired
	Rate
	Alarms    map[schemas.AlarmKind]int `json:"alarms"`
	Incidents int                       `json:"incidents"`
	Windows   int                       `json:"windows"`
	Failed    int                       `json:"failed"`
}

// tally counts what happened in the trials of one case.
type tally struct {
	trials, detected, incidents             int
	windows, accepted                       int
	changedWindows, changedPassed, archived int
	genuineWindows, failed                  int
	delays                                  map[int]int
	alarms                                  map[schemas.AlarmKind]int
}

type schemeTally struct {
	cases  []tally
	powers []power
}

// power is kept by trial, because the order of a sum would show in its last digits.
type power struct {
	trial        uint64
	mark, signal float64
}

func (s *schemeTally) add(other schemeTally) {
	s.powers = append(s.powers, other.powers...)
	for i, o := range other.cases {
		if i == len(s.cases) {
			s.cases = append(s.cases, tally{delays: map[int]int{}, alarms: map[schemas.AlarmKind]int{}})
		}
		t := &s.cases[i]
		t.trials, t.detected, t.incidents = t.trials+o.trials, t.detected+o.detected, t.incidents+o.incidents
		t.windows, t.accepted = t.windows+o.windows, t.accepted+o.accepted
		t.changedWindows, t.changedPassed, t.archived = t.changedWindows+o.changedWindows, t.changedPassed+o.changedPassed, t.archived+o.archived
		t.genuineWindows, t.failed = t.genuineWindows+o.genuineWindows, t.failed+o.failed
		for delay, n := range o.delays {
			t.delays[delay] += n
		}
		for kind, n := range o.alarms {
			t.alarms[kind] += n
		}
	}
}

func newReport(opts Options, b *bench, cases []testCase, totals []schemeTally) *Report {
	r := &Report{
		Signal: opts.Signal.Name, Window: b.window, Sensitivity: b.sensitivity, Trials: opts.Trials, Seed: opts.Seed,
		Rows: []Row{}, Limits: []Row{}, Harmless: []HarmlessRow{},
	}
	for i, s := range b.schemes {
		r.Schemes = append(r.Schemes, newColumn(s, totals[i].powers))
	}
	for j, c := range cases {
		for i, s := range b.schemes {
			switch t := totals[i].cases[j]; c.section {
			case attacks:
				r.Rows = append(r.Rows, t.row(c.name, s.name))
			case limits:
				r.Limits = append(r.Limits, t.row(c.name, s.name))
			case harmless:
				r.Harmless = append(r.Harmless, HarmlessRow{
					Change: c.name, Scheme: s.name, Trials: t.trials, FalseAlarms: t.detected, Rate: rateOf(t.detected, t.trials),
					Alarms: t.alarms, Incidents: t.incidents, Windows: t.genuineWindows, Failed: t.failed,
				})
			}
		}
	}
	return r
}

func newColumn(s scheme, powers []power) Column {
	column := Column{Scheme: s.name}
	if p := s.params(); !s.mac {
		column.Sensitivity, column.Beta, column.BetaRatio = p.Sensitivity, p.Beta, p.BetaRatio
	}
	slices.SortFunc(powers, func(a, b power) int { return cmp.Compare(a.trial, b.trial) })
	var mark, signal float64
	for _, p := range powers {
		mark, signal = mark+p.mark, signal+p.signal
	}
	if db := 10 * math.Log10(mark/signal); !math.IsInf(db, 0) && !math.IsNaN(db) {
		column.DistortionDB = &db
	}
	return column
}

func (t tally) row(attack, scheme string) Row {
	row := Row{
		Attack: attack, Scheme: scheme, Trials: t.trials, Detected: t.detected, Rate: rateOf(t.detected, t.trials),
		WithinThree: t.delays[1] + t.delays[2] + t.delays[3], Alarms: t.alarms,
		Windows: t.windows, Accepted: t.accepted, Changed: t.changedWindows, ChangedPassed: t.changedPassed, Archived: t.archived,
	}
	sooner := 0
	for _, delay := range slices.Sorted(maps.Keys(t.delays)) {
		if 2*sooner < t.detected {
			row.DelayWindows = delay
		}
		sooner += t.delays[delay]
	}
	return row
}

func rateOf(hits, trials int) Rate {
	const tail = 0.025
	r := Rate{High: 1}
	k, n := float64(hits), float64(trials)
	if hits > 0 {
		r.Rate, r.Low = k/n, distuv.Beta{Alpha: k, Beta: n - k + 1}.Quantile(tail)
	}
	if hits < trials {
		r.High = distuv.Beta{Alpha: k + 1, Beta: n - k}.Quantile(1 - tail)
	}
	return r
}

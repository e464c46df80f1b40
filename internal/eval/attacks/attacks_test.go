package attacks_test

import (
	"encoding/json"
	"math"
	"os"
	"reflect"
	"runtime"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/eval/attacks"
	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

var long = os.Getenv("SIGMARK_LONG") != ""

func run(t *testing.T, opts attacks.Options) *attacks.Report {
	t.Helper()
	report, err := attacks.Run(t.Context(), opts)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// trials scales a number of trials to the kind of run.
func trials(usual, whenLong int) int {
	switch {
	case long:
		return whenLong
	case realdata.Race:
		return max(1, usual/5)
	}
	return usual
}

// signals returns generated vibration, as floats and as counts, and the real recordings if they are there.
func signals(t *testing.T) []recording.Channel {
	counts := vibration.NewVibration(2, 1000).Take(50_000)
	for i, v := range counts {
		counts[i] = math.Round(2048 + 500*v)
	}
	channels := []recording.Channel{
		{Name: "vibration", Samples: vibration.NewVibration(1, 1000).Take(50_000)},
		{Name: "counts", Samples: counts, Step: 1},
	}
	if os.Getenv("SIGMARK_DATA") != "" && !realdata.Race {
		for _, r := range realdata.Recordings() {
			channel := recording.Channel{Name: r.Name, Samples: realdata.Signal(t, r.Name)}
			if r.Integer {
				channel.Step = 1
			}
			channels = append(channels, channel)
		}
	}
	return channels
}

// eachRow runs some attacks against one scheme on every signal.
func eachRow(t *testing.T, scheme string, names []string, check func(signal string, row attacks.Row)) {
	t.Helper()
	for _, channel := range signals(t) {
		for _, row := range run(t, attacks.Options{Signal: channel, Trials: trials(10, 200), Attacks: names, Schemes: []string{scheme}}).Rows {
			if long {
				t.Logf("%-24s %-14s %d of %d detected; %d of %d windows accepted", channel.Name, row.Attack, row.Detected, row.Trials, row.Accepted, row.Windows)
			}
			check(channel.Name, row)
		}
	}
}

// forges asks that most forgeries pass, where one in a hundred would by chance.
func forges(t *testing.T) func(string, attacks.Row) {
	return func(signal string, row attacks.Row) {
		if row.Windows == 0 || 2*row.Accepted < row.Windows {
			t.Errorf("%s: %s gets only %d of %d windows past %s", signal, row.Attack, row.Accepted, row.Windows, row.Scheme)
		}
	}
}

func TestAveragingForgesStatic(t *testing.T) { eachRow(t, "static", []string{"averaging"}, forges(t)) }

func TestEigenvectorForgesAFixedKey(t *testing.T) {
	eachRow(t, "lstm-fixed", []string{"eigenvector"}, forges(t))
}

func TestReplayBeatsAFixedKey(t *testing.T) { eachRow(t, "lstm-fixed", []string{"replay"}, forges(t)) }

func TestTheFeaturesMissATimeReversal(t *testing.T) {
	report := run(t, attacks.Options{Trials: trials(10, 200), Attacks: []string{"keep-features"}, Schemes: []string{"lstm"}})
	forges(t)(report.Signal, report.Rows[0])
}

func TestARollingKeyStopsReplayAndKeyRecovery(t *testing.T) {
	names := []string{"inject", "replay", "splice", "splice-channel", "averaging", "eigenvector"}
	eachRow(t, "lstm", names, func(signal string, row attacks.Row) {
		if row.Trials == 0 || row.Detected != row.Trials || row.Archived > 0 {
			t.Errorf("%s: %s is detected in %d of %d trials, and %d windows are archived", signal, row.Attack, row.Detected, row.Trials, row.Archived)
		}
	})
}

// A rule of two failures in three, and a reader that adds up amplitudes, would each miss one of these.
func TestFailuresCannotBeHiddenAmongPasses(t *testing.T) {
	eachRow(t, "lstm", []string{"inject-sparse", "dilute", "overdrive"}, func(signal string, row attacks.Row) {
		if row.Trials == 0 || row.Detected != row.Trials {
			t.Errorf("%s: %s is detected in %d of %d trials", signal, row.Attack, row.Detected, row.Trials)
		}
	})
}

func whiteAndShaped(t *testing.T, test func(t *testing.T, scheme string)) {
	for _, scheme := range []string{"lattice", "lattice-shaped"} {
		t.Run(scheme, func(t *testing.T) { test(t, scheme) })
	}
}

func TestLatticePassesNoChangedWindow(t *testing.T) {
	whiteAndShaped(t, passesNoChangedWindow)
}

func passesNoChangedWindow(t *testing.T, scheme string) {
	changed, channels := 0, signals(t)
	for _, channel := range channels {
		for _, row := range run(t, attacks.Options{Signal: channel, Trials: trials(3, 3000/len(channels)), Schemes: []string{scheme}}).Rows {
			if changed += row.Changed; row.ChangedPassed > 0 || row.Changed > 0 && row.Detected == 0 {
				t.Errorf("%s: %s: %d of %d changed windows pass, with %d alarms", channel.Name, row.Attack, row.ChangedPassed, row.Changed, row.Detected)
			}
		}
	}
	t.Logf("%d windows changed by the sensitivity or more, over all kinds", changed)
	if changed < trials(2000, 1_000_000) {
		t.Errorf("only %d windows were changed", changed)
	}
}

// Most kinds change a window grossly. These change it by just the sensitivity.
func TestLatticePassesNoEditOfExactlyItsSensitivity(t *testing.T) {
	whiteAndShaped(t, passesNoFaintEdit)
}

func passesNoFaintEdit(t *testing.T, scheme string) {
	names := []string{"bias-faint", "gain-faint", "spike-faint", "pulse-faint", "tone-faint", "lopsided-faint"}
	lengths, changed := []int{80, 100, 127, 128, 129, 250, 1024}, 0
	for i, channel := range signals(t) {
		opts := attacks.Options{Signal: channel, Window: lengths[i%len(lengths)], Trials: trials(5, 2000), Attacks: names, Schemes: []string{scheme}}
		for _, row := range run(t, opts).Rows {
			if changed += row.Changed; row.Accepted > 0 || row.Windows == 0 {
				t.Errorf("%s: %s: %d of %d windows pass", channel.Name, row.Attack, row.Accepted, row.Windows)
			}
		}
	}
	t.Logf("%d windows changed by just the sensitivity", changed)
}

func TestLatticeFailsNoGenuineWindow(t *testing.T) {
	whiteAndShaped(t, failsNoGenuineWindow)
}

func failsNoGenuineWindow(t *testing.T, scheme string) {
	names := []string{"none", "noise", "round-digits", "round-bits", "float32", "loss", "repeat", "jitter", "clock-jitter"}
	windows, channels := map[string]int{}, signals(t)
	for _, channel := range channels {
		for _, row := range run(t, attacks.Options{Signal: channel, Trials: trials(2, 12500/len(channels)), Attacks: names, Schemes: []string{scheme}}).Harmless {
			// Chance may lose enough windows for silence, and that is a true report.
			if row.Change == "loss" {
				row.FalseAlarms -= row.Alarms["silent"]
			}
			if windows[row.Change] += row.Windows; row.Failed > 0 || row.FalseAlarms > 0 || row.Windows == 0 {
				t.Errorf("%s: %s: %d of %d windows fail, with the alarms %v", channel.Name, row.Change, row.Failed, row.Windows, row.Alarms)
			}
		}
	}
	t.Logf("genuine windows: %v", windows)
}

func TestLoudNoiseDoesNotFollowTheSensitivity(t *testing.T) {
	opts := attacks.Options{Trials: trials(5, 50), Attacks: []string{"noise-loud"}, Schemes: []string{"lstm"}}
	usual := run(t, opts).Harmless[0]
	opts.Sensitivity = 1e4
	if got := run(t, opts).Harmless[0]; got.Windows == 0 || got.Failed != usual.Failed || got.FalseAlarms > 0 {
		t.Errorf("at a large sensitivity lstm has %+v, and otherwise %+v", got, usual)
	}
}

func TestMACsCatchEveryEditAndSurviveNone(t *testing.T) {
	for _, channel := range signals(t)[:2] {
		report := run(t, attacks.Options{
			Signal: channel, Trials: 2, Schemes: []string{"hmac", "lsb-mac"},
			Attacks: []string{"replay", "bias-faint", "non-finite", "none", "repeat", "noise"},
		})
		for _, row := range report.Rows {
			if row.Detected != 2 || row.Accepted > 0 || row.DelayWindows != 1 {
				t.Errorf("%s: %+v", channel.Name, row)
			}
		}
		for _, row := range report.Harmless {
			if breaks := row.Change == "noise"; (row.Failed == row.Windows) != breaks || (row.FalseAlarms > 0) != breaks {
				t.Errorf("%s: %+v", channel.Name, row)
			}
		}
	}
}

func TestASeedGivesOneReportOnAnyNumberOfCores(t *testing.T) {
	opts := attacks.Options{Trials: 4, Seed: 7, Attacks: []string{"copy", "bias-1/4", "jitter"}}
	first := run(t, opts)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	if !reflect.DeepEqual(first, run(t, opts)) {
		t.Error("one seed gave two reports")
	}
	opts.Seed++
	if reflect.DeepEqual(first.Schemes, run(t, opts).Schemes) {
		t.Error("two seeds gave one report")
	}
	if _, err := json.Marshal(first); err != nil {
		t.Error(err)
	}
}

// The exact bounds for none and for all of n are 1 - 0.025^(1/n) and 0.025^(1/n).
func TestConfidenceBounds(t *testing.T) {
	rows := run(t, attacks.Options{Trials: 5, Attacks: []string{"bias-faint"}, Schemes: []string{"static", "lattice"}}).Rows
	edge := math.Pow(0.025, 1.0/5)
	for i, want := range []attacks.Rate{{Rate: 0, Low: 0, High: 1 - edge}, {Rate: 1, Low: edge, High: 1}} {
		if got := rows[i].Rate; got.Rate != want.Rate || math.Abs(got.Low-want.Low) > 1e-9 || math.Abs(got.High-want.High) > 1e-9 {
			t.Errorf("%s: got %+v, want %+v", rows[i].Scheme, got, want)
		}
	}
}

func TestBadOptionsNameTheCause(t *testing.T) {
	for want, opts := range map[string]attacks.Options{
		"trials is -1":        {Trials: -1},
		"window is 10":        {Window: 10},
		"sensitivity is NaN":  {Sensitivity: math.NaN()},
		`unknown attack "x"`:  {Attacks: []string{"x"}},
		`unknown scheme "y"`:  {Schemes: []string{"y"}},
		"need at least 400":   {Signal: recording.Channel{Samples: []float64{1, 2}}},
		`"still" is constant`: {Signal: recording.Channel{Name: "still", Samples: make([]float64, 1000)}},
	} {
		if _, err := attacks.Run(t.Context(), opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}

package attacks_test

import (
	"testing"

	"github.com/sigmark/sigmark/internal/eval/attacks"
)

func TestABareStreamCatchesEditsAndCuts(t *testing.T) {
	names := []string{"inject", "replay", "drop", "bias-faint", "gain", "cut-window", "cut-burst", "forge-short", "move-day", "none", "noise"}
	for _, channel := range signals(t) {
		report := run(t, attacks.Options{Signal: channel, Trials: trials(2, 100), Attacks: names, Schemes: []string{"bare"}})
		for _, row := range report.Rows {
			if row.Trials == 0 || row.Detected != row.Trials || row.Archived > 0 {
				t.Errorf("%s: %+v", channel.Name, row)
			}
		}
		for _, row := range report.Harmless {
			if row.Windows == 0 || row.Failed > 0 || row.FalseAlarms > 0 {
				t.Errorf("%s: %+v", channel.Name, row)
			}
		}
	}
}

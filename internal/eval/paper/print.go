package paper

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"text/tabwriter"

	"gonum.org/v1/gonum/stat"
)

// The errors that the paper reports for its device network.
const reportedTrain, reportedTest = 0.0055, 0.015

// agreement is the most standard errors by which a measurement may miss Lemma 1.
const agreement = 4

// AgreesWithLemma1 reports whether every measured rate is what the lemma predicts.
func (r *Report) AgreesWithLemma1() bool {
	return !slices.ContainsFunc(r.Lemma1, func(row Lemma1Row) bool { return !(math.Abs(row.Deviation) <= agreement) })
}

// Print writes the report as tables.
func (r *Report) Print(out io.Writer) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	line := func(format string, args ...any) { fmt.Fprintf(w, format+"\n", args...) }

	line("Theorem 1, at the weakest mark that (8) allows for %g gateway errors", gatewayTarget)
	line("n\tβ/σ\tbits by (9)\tleft side of (7)\tattacker's errors\tsimulated")
	for _, row := range r.Theorem1.Rows {
		line("%d\t%.3f\t%d\t%.1e\t%.3f\t%.3f", row.Chips, row.Ratio, row.MaxBits, row.Condition7, row.Attacker, row.Simulated)
	}
	line("(7) asks for %g. At the paper's example its left side is %.1e.", attackerTarget, r.Theorem1.Example)

	line("\nLemma 1: static on white noise, n = %d", chips)
	line("β/σ\tbits\tmeasured\tpredicted\tstandard errors apart")
	for _, row := range r.Lemma1 {
		line("%g\t%d\t%.3g\t%.3g\t%+.1f", row.Ratio, row.Bits, row.Measured, row.Predicted, row.Deviation)
	}
	line("All within %d standard errors: %s.", agreement, map[bool]string{true: "yes", false: "no"}[r.AgreesWithLemma1()])

	line("\nBit error rate on the unseen half of the signal")
	line("β/σ\tbits\tcorrelator\tlinear\tlstm")
	for _, row := range r.Readers {
		line("%g\t%d\t%.2g\t%.2g\t%.2g", row.Ratio, row.Bits, row.BER.Correlator, row.BER.Linear, row.BER.LSTM)
	}

	r.printNetworks(line)

	line("\nThe paper's device network: mean squared error at β = σ = 0.5")
	line("hiding\ttraining\ttest")
	line("the fingerprint\t%.2g\t%.2g", r.Training.Fingerprint.Train, r.Training.Fingerprint.Test)
	line("fixed bits\t%.2g\t%.2g", r.Training.FixedBits.Train, r.Training.FixedBits.Test)
	line("as reported\t%g\t%g", reportedTrain, reportedTest)
	line("Adding no mark at all has an error of %g.", r.Training.Fingerprint.Mark)

	line("\nEavesdropping, %d trials", r.Recovery[0].Trials)
	line("scheme\tkey power after 1 window\tafter %d\tkey by eigenvector after 1\tafter 2\tafter %[1]d", recorded)
	for _, row := range r.Recovery {
		last, recovered := len(row.Windows)-1, "-\t-\t-"
		if row.Recovered != nil {
			recovered = percent(row.Recovered[0]) + "\t" + percent(row.Recovered[1]) + "\t" + percent(row.Recovered[last])
		}
		line("%s\t%.3g\t%.3g\t%s", row.Scheme, row.KeyPower[0], row.KeyPower[last], recovered)
	}

	line("\nWindows rejected, of %d in each cell", r.Detection[0].Trials*(timeline-onset))
	header := []string{"scheme", "genuine"}
	for _, kind := range attacks {
		header = append(header, string(kind))
	}
	line("%s", strings.Join(header, "\t"))
	for rows := range slices.Chunk(r.Detection, len(attacks)) {
		cells := []string{rows[0].Scheme, percent(stat.Mean(rows[0].Rejected[:onset], nil))}
		for _, row := range rows {
			cells = append(cells, percent(stat.Mean(row.Rejected[onset:], nil)))
		}
		line("%s", strings.Join(cells, "\t"))
	}

	line("\nUndominated strategies among 1,000 devices")
	for _, row := range r.Strategies.Gateway {
		if slices.Contains([]float64{0.1, 0.5, 0.9}, row.Budget) {
			line("gateway, R = %g\t%.1e", row.Budget, row.Maximal)
		}
	}
	for _, row := range r.Strategies.Attacker {
		if row.Taps == 10 || row.Taps == 100 {
			line("attacker, K = %d\t%.1e", row.Taps, row.Sets)
		}
	}
	return w.Flush()
}

func percent(share float64) string { return fmt.Sprintf("%.1f%%", 100*share) }

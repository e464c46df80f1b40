package bench

import (
	"fmt"
	"io"
	"text/tabwriter"
)

// WriteText prints the result for people.
func (r Result) WriteText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "lattice, %s\tverify\tmark\tHMAC-SHA256\tverify/HMAC\tmark/HMAC\n", r.Kernels[0].Kernel)
	for _, k := range r.Kernels {
		fmt.Fprintf(table, "%d samples\t%.0f ns\t%.0f ns\t%.0f ns\t%.2f\t%.2f\n", k.Length, k.Verify, k.Mark, k.HMAC, k.VerifyOverHMAC(), k.MarkOverHMAC())
	}
	scope := "broker and embedder included"
	if r.Premarked {
		scope = "broker included, marked beforehand (the memory includes those frames)"
	}
	fmt.Fprintf(table, "\n%d %s devices for %.0f s on %d cores, %s\n", r.Devices, r.Scheme, r.Seconds, r.CPUs, scope)
	fmt.Fprintf(table, "samples a second\t%.0f of %.0f offered; %.1f%% checked\n", r.Achieved, r.Offered, 100*r.Checked)
	fmt.Fprintf(table, "windows\t%d: %d lost, %d failed, %d archived; %d alarms\n", r.Windows, r.Lost, r.Failed, r.Archived, r.Alarms)
	fmt.Fprintf(table, "peak memory\t%.0f MiB\npeak disk\t%.0f MiB\n", r.PeakMemoryMiB, r.PeakDiskMiB)
	fmt.Fprintf(table, "\n\tmedian\tp99\tCPU\n")
	for _, row := range []struct {
		name string
		Usage
	}{{"window's end to verdict", r.Usage}, {"bare JetStream, same bytes", r.Bare}} {
		fmt.Fprintf(table, "%s\t%.1f ms\t%.1f ms\t%.2f cores\n", row.name, row.MedianMS, row.P99MS, row.Cores)
	}
	return table.Flush()
}

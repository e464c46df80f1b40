package judge_test

import (
	"os"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// Both hold 27 windows from the epoch on, of which the 21st never came and the
// last was forged. In the second, the sensitivity was then edited.
func TestGoldenCheckpointsCarryOn(t *testing.T) {
	for file, sensitivity := range map[string]float64{"checkpoint-6fa9cc2.bin": 0.006, "checkpoint-edited.bin": 0.002} {
		data, err := os.ReadFile("testdata/" + file)
		if err != nil {
			t.Fatal(err)
		}
		r := newRig(t, watermark.Lattice, 1)
		seen, missing := r.mark(0, epoch.Add(19*period)), r.mark(0, epoch.Add(20*period))
		r.p, r.now = r.newPartition(), epoch.Add(27*period)
		if err := r.p.Restore(data); err != nil {
			t.Fatal(err)
		}
		var summary judge.Summary
		if err := summary.Restore(data); err != nil || !summary.Heard("dev") || summary.Heard("other") || !slices.Equal(summary.Open(), r.p.Open()) {
			t.Errorf("%s: the summary has %+v: %v", file, summary.Open(), err)
		}
		r.setSensitivity(sensitivity)
		r.configure()
		r.want(r.send(seen), schemas.Duplicate, "")
		r.want(r.send(missing), schemas.Authentic, "")
		r.genuine(100)
		r.wantAlarms("-forged")
		r.idle(7 * time.Second)
		r.wantAlarms("-forged +silent")
		if got, want := r.p.Counts(), (schemas.Counts{Authentic: 126, Forged: 1, Duplicate: 1}); got != want {
			t.Errorf("%s: %+v, want %+v", file, got, want)
		}
	}
}

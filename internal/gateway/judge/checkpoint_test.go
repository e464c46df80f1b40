package judge_test

import (
	"os"
	"testing"
	"time"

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
		r.setSensitivity(sensitivity)
		r.configure()
		r.want(r.send(seen), schemas.Duplicate, "")
		r.want(r.send(missing), schemas.Authentic, "")
		r.genuine(100)
		r.wantAlarms("-forged")
		r.idle(7 * time.Second)
		r.wantAlarms("-forged +silent")
		if got, want := r.p.Counts(), (schemas.Counts{Authentic: 126, Forged: 1, Duplicate: 1}); got != want || !r.p.Heard("dev") || r.p.Heard("other") {
			t.Errorf("%s: %+v, want %+v", file, got, want)
		}
	}
}

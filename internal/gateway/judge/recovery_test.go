package judge_test

import (
	"testing"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

func TestABareStreamIsNotArchivedTwiceAfterALostCheckpoint(t *testing.T) {
	r := newBareRig(t, 1, nil)
	signal := r.run(0, 4000, 1)
	r.carry(signal.Slice(0, 2000))
	r.idle(time.Second)
	before := len(r.archived())
	r.p = r.newPartition()
	r.configure()
	r.p.StateLost(r.now)
	r.p.Rebuild(&schemas.VerdictBatch{Verdicts: r.out.Verdicts})
	r.p.Rebuilt(time.Time{})
	r.carry(signal)
	r.idle(time.Second)
	if after := len(r.archived()); before != 2000 || after != 4000 {
		t.Errorf("%d samples were archived, and now %d; want 2000 and 4000", before, after)
	}
}

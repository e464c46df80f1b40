package audit_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/verifier"
	"github.com/sigmark/sigmark/test/audit"
	"github.com/sigmark/sigmark/test/sensor"
)

// Each fault that the audit is there to find is planted in the record of a real run.
func TestTheAuditFindsEachFault(t *testing.T) {
	f := testbed.Fleet(1)
	f.Partitions, f.Verifier.Lateness = 1, time.Hour
	bed := testbed.New(t, f)
	s := sensor.New(t, bed.Dir, bed.Fleet.Current().Device("dev-0001"), time.Now().Add(-time.Minute))
	first, forged := s.Genuine(3), s.Forged(2)
	field, operator := bed.Client(bus.Embedder), bed.Client(bus.Operator)
	for _, windows := range [][]schemas.Window{first, forged, s.Genuine(10), first[:1]} {
		sensor.Send(t, field, 0, sensor.Frame(t, windows))
	}
	bed.Start(bus.Verifier, verifier.Run)() // its first commit takes all four
	collect := func() audit.Record {
		r, err := audit.Collect(t.Context(), operator, bed.Fleet.Current(), false)
		if err != nil {
			t.Fatal(err)
		}
		return r
	}
	if r := collect(); r.Check(forged) != nil || r.Counts() != (schemas.Counts{Authentic: 13, Forged: 2, Duplicate: 1}) || len(r.Alarms) != 2 {
		t.Fatalf("the sound record has %+v and %d alarms: %v", r.Counts(), len(r.Alarms), r.Check(forged))
	}
	call := func(index int, outcome schemas.Outcome) func(*audit.Record) {
		return func(r *audit.Record) { r.Batches[0].Verdicts[index].Outcome = outcome }
	}
	for finding, plant := range map[string]func(*audit.Record){
		"has no verdict":              func(r *audit.Record) { r.Batches[0].Verdicts = r.Batches[0].Verdicts[1:] },
		"has two verdicts":            func(r *audit.Record) { r.Batches = append(r.Batches, r.Batches[0]) },
		"states the totals":           func(r *audit.Record) { r.Batches[0].Totals.Forged++ },
		"names no window":             func(r *audit.Record) { r.Batches[0].Verdicts[0].Seq = 99 },
		"called forged":               call(0, schemas.Forged),
		"one of [forged":              call(3, schemas.Authentic),
		"one of [duplicate":           call(15, schemas.Authentic),
		"than it was relayed":         func(r *audit.Record) { r.Judged = [][]bus.Message{r.Judged[0][:3]} },
		"is archived twice":           func(r *audit.Record) { r.Archive = append(r.Archive, r.Archive[0]) },
		"is not archived":             func(r *audit.Record) { r.Archive = r.Archive[1:] },
		"is not authentic":            func(r *audit.Record) { r.Archive = append(r.Archive, forged[0]) },
		"is stored twice":             func(r *audit.Record) { r.Alarms = append(r.Alarms, r.Alarms[0]) },
		"resolves, and has not fired": func(r *audit.Record) { r.Alarms = r.Alarms[1:] },
		"no incident covers it":       func(r *audit.Record) { r.Alarms = nil },
		"has no such window":          func(r *audit.Record) { r.Alarms[0].Data.Evidence.ToSeq = 1 },
		"fires while incident": func(r *audit.Record) {
			r.Alarms = slices.Insert(r.Alarms, 1, r.Alarms[0])
			r.Alarms[1].ID = "another"
		},
	} {
		r := collect()
		plant(&r)
		if err := r.Check(forged); err == nil || !strings.Contains(err.Error(), finding) {
			t.Errorf("the audit does not say %q: %v", finding, err)
		}
	}
}

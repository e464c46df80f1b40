package audit_test

import (
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/audit"
)

func TestTheAuditOfABareStreamFindsEachFault(t *testing.T) {
	f, err := fleet.Parse([]byte("version: 1\ndevices: [{id: a, rate: 100, window: 100, bare: {}, channels: [{sensitivity: 1}]}]"))
	if err != nil {
		t.Fatal(err)
	}
	s := audit.BareStream{Device: "a", Began: time.Unix(1e9, 0), Step: 10 * time.Millisecond, Values: make([]float64, 400), Tampered: map[int]bool{350: true}}
	for finding, plant := range map[string]func(r *audit.Record, v []schemas.Verdict){
		"":                     func(*audit.Record, []schemas.Verdict) {},
		"are called forged":    func(_ *audit.Record, v []schemas.Verdict) { v[1].Outcome = schemas.Forged },
		"are called authentic": func(_ *audit.Record, v []schemas.Verdict) { v[3].Outcome = schemas.Authentic },
		"have 0 verdicts":      func(_ *audit.Record, v []schemas.Verdict) { v[1].Samples-- },
		"have 2 verdicts":      func(_ *audit.Record, v []schemas.Verdict) { v[1].Samples++ },
		"are called malformed": func(_ *audit.Record, v []schemas.Verdict) { v[1].Outcome = schemas.Malformed },
		"from 100 have 0": func(_ *audit.Record, v []schemas.Verdict) {
			v[1].Outcome, v[1].Reason = schemas.Malformed, "the stream stopped"
		},
		"are not there":      func(_ *audit.Record, v []schemas.Verdict) { v[3].Samples++ },
		"are not archived":   func(r *audit.Record, _ []schemas.Verdict) { r.Archive = nil },
		"are archived twice": func(r *audit.Record, _ []schemas.Verdict) { r.Archive = append(r.Archive, r.Archive[0]) },
		"are not genuine":    func(r *audit.Record, _ []schemas.Verdict) { r.Archive[0].Samples.Data[7] = 1 },
	} {
		var verdicts []schemas.Verdict
		for i, outcome := range []schemas.Outcome{schemas.Authentic, schemas.Unchecked, schemas.Unchecked, schemas.Forged} {
			verdicts = append(verdicts, schemas.Verdict{Device: "a", Start: s.Time(100 * i), Samples: 100, Outcome: outcome})
		}
		r := audit.Record{
			Fleet: f, Batches: []schemas.VerdictBatch{{Verdicts: verdicts}},
			Archive: []schemas.Window{{Device: "a", Start: s.Began.UnixNano(), Samples: schemas.NewSamples(schemas.Float64, s.Values[:100])}},
		}
		plant(&r, verdicts)
		if _, err := r.CheckBare(s, s.Time(400)); (err == nil) != (finding == "") || err != nil && !strings.Contains(err.Error(), finding) {
			t.Errorf("want %q, got %v", finding, err)
		}
	}
}

package schemas

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"
	"time"
)

// someBatch returns a batch in which each optional field is set at random.
func someBatch(tb testing.TB, r *rand.Rand, verdicts int) []byte {
	now := time.Unix(1_800_000_000, r.Int64N(1e9)).UTC()
	full := Verdict{
		Device: "dev-0001", Channel: uint16(r.Uint32()), Start: now, Received: now.Truncate(time.Second), Outcome: Outcomes()[r.IntN(6)],
		Late: true, Reason: "the device's key", Score: r.NormFloat64() * 1e-7, Threshold: 0.593, KeyVersion: r.Uint32(), ModelVersion: 2,
		Seq: r.Uint64() >> 1, Index: r.IntN(512), Samples: 100, From: Place{7, 0, 3},
	}
	batch := VerdictBatch{Version: VerdictVersion, Verifier: "v", Stream: "EMBED_0", Time: now, Verdicts: []Verdict{}, Amendments: []Verdict{full}[:r.IntN(2)]}
	for range verdicts {
		v := full
		for name, field := range reflect.ValueOf(&v).Elem().Fields() {
			if field.IsZero() && name.Name != "Index" && name.Name != "Channel" {
				tb.Fatalf("the test sets no %s", name.Name)
			}
			if r.IntN(3) == 0 {
				field.SetZero()
			}
		}
		batch.Verdicts = append(batch.Verdicts, v)
	}
	data, err := json.Marshal(batch)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func checkScan(t *testing.T, data []byte) (sure bool) {
	var want VerdictBatch
	got, sure := scanVerdictBatch(data)
	if err := json.Unmarshal(data, &want); sure && (err != nil || !reflect.DeepEqual(got, want)) {
		t.Fatalf("%s\nis scanned as %+v\nand decoded as %+v, %v", data, got, want, err)
	}
	return sure
}

func TestScanningVerdictsEqualsDecodingThem(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	splices := []string{
		"", "0", "9", "-", ".", "e", "e+999", " ", ",", `"`, `\`, `\u0041`, "{", "}", "[", "]", "\xff", "\n", "null", "99999999999999999999",
		`,"verdicts":[]`, `,"VERDICTS":null`, `,"x":{"y":1,"verdicts":[]}`, `,"seq":1`,
	}
	for range 500 {
		data := someBatch(t, r, r.IntN(4))
		if !checkScan(t, data) {
			t.Fatalf("%s is left to encoding/json", data)
		}
		for range 40 {
			at := r.IntN(len(data))
			checkScan(t, slices.Concat(data[:at], []byte(splices[r.IntN(len(splices))]), data[at+r.IntN(2):]))
		}
		checkScan(t, data[:r.IntN(len(data))])
	}
}

func FuzzScanVerdicts(f *testing.F) {
	f.Add(someBatch(f, rand.New(rand.NewPCG(1, 2)), 3))
	f.Fuzz(func(t *testing.T, data []byte) { checkScan(t, data) })
}

func BenchmarkParseVerdictBatch(b *testing.B) {
	data := someBatch(b, rand.New(rand.NewPCG(1, 2)), 100)
	b.Run("scan", func(b *testing.B) {
		for b.Loop() {
			_, _ = ParseVerdictBatch(data)
		}
	})
	b.Run("json", func(b *testing.B) {
		for b.Loop() {
			_ = json.Unmarshal(data, new(VerdictBatch))
		}
	})
}

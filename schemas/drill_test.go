package schemas_test

import (
	"bytes"
	"encoding/json"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sigmark/sigmark/schemas"
)

// checkDrillMessage compares a message with its golden file in both directions, and with its JSON Schema.
func checkDrillMessage[T any](t *testing.T, name string, want T, parse func([]byte) (T, error)) {
	t.Helper()
	golden, err := os.ReadFile("testdata/" + name + "-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	parsed, err := parse(golden)
	if err != nil {
		t.Fatal(err)
	}
	for _, msg := range []T{want, parsed} {
		if got, _ := json.Marshal(msg); !bytes.Equal(got, bytes.TrimSpace(golden)) {
			t.Errorf("encoded as %s, want %s", got, golden)
		}
	}
	schema, err := jsonschema.NewCompiler().Compile("json/" + name + ".schema.json")
	if err != nil {
		t.Fatal(err)
	}
	for text, valid := range map[string]bool{string(golden): true, strings.Replace(string(golden), `"kind"`, `"sort"`, 1): false} {
		instance, _ := jsonschema.UnmarshalJSON(strings.NewReader(text))
		if err := schema.Validate(instance); (err == nil) != valid {
			t.Errorf("validating %s: %v", text, err)
		}
	}
	if _, err := parse(bytes.Replace(golden, []byte(`"version":1`), []byte(`"version":2`), 1)); err == nil {
		t.Error("a later version was read")
	}
}

func TestDrillOrderKeepsItsForm(t *testing.T) {
	checkDrillMessage(t, "drill-order", schemas.DrillOrder{
		Version: schemas.DrillVersion, ID: "k3v7q2xa", AfterMS: 1500, ForMS: 5000,
		Attack: &schemas.DrillAttack{Kind: "delay", Device: "dev-0001", Size: 0.5, Every: 2, DelayMS: 7000, Seed: 9},
	}, schemas.ParseDrillOrder)
}

func TestDrillTruthKeepsItsForm(t *testing.T) {
	at := func(ms int) time.Time {
		return time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC).Add(time.Duration(ms) * time.Millisecond)
	}
	checkDrillMessage(t, "drill-truth", schemas.DrillTruth{
		Version: schemas.DrillVersion, ID: "k3v7q2xa-1767225600-0", Parent: "k3v7q2xa",
		DrillAttack: schemas.DrillAttack{Kind: "inject", Device: "dev-0001", Attacker: "predictor"},
		State:       schemas.DrillEnded, From: at(0), Until: at(1000), First: at(100), Last: at(900), Windows: 9,
	}, schemas.ParseDrillTruth)
}

func FuzzParseDrillOrder(f *testing.F) {
	f.Add([]byte(`{"version":1,"id":"a","attack":{"kind":"bias","device":"d"},"for_ms":1}`))
	f.Add([]byte(`{"version":1,"id":"a.>"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = schemas.ParseDrillTruth(data)
		if order, err := schemas.ParseDrillOrder(data); err == nil && schemas.CheckDeviceID(order.ID) != nil {
			t.Errorf("accepted the id %q", order.ID)
		}
	})
}

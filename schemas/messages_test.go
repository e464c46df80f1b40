package schemas_test

import (
	"bytes"
	"encoding/json"
	"math"
	"os"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/sigmark/sigmark/internal/testkit/schematest"
	"github.com/sigmark/sigmark/schemas"
)

func goldenMessage(tb testing.TB, name string) []byte {
	tb.Helper()
	text, err := os.ReadFile("testdata/" + name + "-v1.json")
	if err != nil {
		tb.Fatal(err)
	}
	return text
}

// checkMessage shows that the golden file fits its schema, opens whole, and is refused under a later version.
func checkMessage[T any](t *testing.T, name string, parse func([]byte) (T, error)) {
	t.Helper()
	text, validate := goldenMessage(t, name), schematest.Validator(t, name)
	if err := validate(text); err != nil {
		t.Error(err)
	}
	value, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	if again, err := json.MarshalIndent(value, "", "  "); err != nil || !bytes.Equal(again, bytes.TrimSpace(text)) {
		t.Errorf("%s does not survive a round trip: %v\n%s", name, err, again)
	}
	later := bytes.Replace(text, []byte(`"version": 1`), []byte(`"version": 2`), 1)
	if _, err := parse(later); err == nil || !strings.Contains(err.Error(), "version 2") || validate(later) == nil {
		t.Errorf("version 2 of %s: %v", name, err)
	}
	if _, err := parse(bytes.Replace(text, []byte("{"), []byte(`{"added_later": 1,`), 1)); err != nil {
		t.Errorf("a new field in %s: %v", name, err)
	}
}

func TestGoldenMessages(t *testing.T) {
	checkMessage(t, "verdicts", schemas.ParseVerdictBatch)
	checkMessage(t, "plan", schemas.ParsePlan)
	checkMessage(t, "alarm", schemas.ParseAlarm)
}

func TestNewAlarmMakesTheGoldenEvent(t *testing.T) {
	want, err := schemas.ParseAlarm(goldenMessage(t, "alarm"))
	data := want.Data
	data.Version, data.Severity = 0, ""
	if got := schemas.NewAlarm(want.Time.Local(), data); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestParseRaw(t *testing.T) {
	validate := schematest.Validator(t, "raw")
	for text, want := range map[string]schemas.Raw{
		string(goldenMessage(t, "raw")): {Time: time.Date(2026, 1, 2, 15, 4, 5, 5e8, time.UTC), Channels: [][]float64{{1.5, 2}, {-3, 0.004}}},
		`{"samples": [1, 2]}`:           {Channels: [][]float64{{1, 2}}},
		" [1, 2e1]\n":                   {Channels: [][]float64{{1, 20}}},
		"-0.5":                          {Channels: [][]float64{{-0.5}}},
	} {
		if got, err := schemas.ParseRaw([]byte(text)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %+v, %v", text, got, err)
		}
		if err := validate([]byte(text)); err != nil {
			t.Error(err)
		}
	}
	for text, fault := range map[string]string{
		``:                                   "not valid",
		`NaN`:                                "not valid",
		`null`:                               "null is not a finite number",
		`[1, null]`:                          "null is not a finite number",
		`["1"]`:                              "is not a finite number",
		`[1e999]`:                            "1e999 is not a finite number",
		`{"values": [1]}`:                    "no samples",
		`{"channels": [[1], [2, 3]]}`:        "channel 1 of the raw message has 2 samples",
		`{"samples": [1], "channels": [[]]}`: "both",
		`{"version": 2, "samples": [1]}`:     "version 2",
		`{"time": 5, "samples": [1]}`:        "not valid",
	} {
		if _, err := schemas.ParseRaw([]byte(text)); err == nil || !strings.Contains(err.Error(), fault) {
			t.Errorf("%s: want %q, got %v", text, fault, err)
		}
	}
}

func FuzzParseRaw(f *testing.F) {
	f.Add(goldenMessage(f, "raw"))
	f.Add([]byte("[1,2]"))
	f.Fuzz(func(t *testing.T, text []byte) {
		raw, _ := schemas.ParseRaw(text)
		for _, channel := range raw.Channels {
			if len(channel) == 0 || len(channel) != len(raw.Channels[0]) {
				t.Fatalf("ragged channels: %v", raw.Channels)
			}
			for _, v := range channel {
				if math.IsNaN(v) || math.IsInf(v, 0) {
					t.Fatalf("sample %v", v)
				}
			}
		}
	})
}

func TestAsyncAPIDescribesEverySubject(t *testing.T) {
	text, err := os.ReadFile("asyncapi.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var doc struct {
		Channels map[string]struct{ Address string }
	}
	if err := yaml.Unmarshal(text, &doc); err != nil {
		t.Fatal(err)
	}
	described := map[string]bool{}
	for _, channel := range doc.Channels {
		described[strings.NewReplacer("{device}", "d", "{partition}", "3").Replace(channel.Address)] = true
	}
	for _, subject := range []string{
		schemas.RawSubject("d"), schemas.EmbedSubject(3), schemas.ReplayAttackSubject(3), schemas.VerifySubject(3), schemas.PlanSubject,
		schemas.TrustedSubject(3), schemas.AlarmSubject("d"), schemas.DrillOrderSubject, schemas.DrillTruthSubject,
	} {
		if !described[subject] {
			t.Errorf("%s is not described", subject)
		}
	}
	for _, file := range regexp.MustCompile(`json/\S+\.json`).FindAllString(string(text), -1) {
		if _, err := os.Stat(file); err != nil {
			t.Error(err)
		}
	}
}

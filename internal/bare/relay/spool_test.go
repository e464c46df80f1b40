package relay

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/platform/mqtt"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// describe opens a spool of the given bytes, and says what it holds.
func describe(t *testing.T, data []byte) string {
	path := filepath.Join(t.TempDir(), "spool")
	must(t, os.WriteFile(path, data, 0o600))
	s, r, err := openSpool(path)
	if err != nil {
		return "refused"
	}
	defer s.file.Close()
	text := fmt.Sprintf("state %q, outputs %q from %d, inputs", r.state, s.unsent, s.first)
	for _, m := range r.inputs {
		text += fmt.Sprintf(" %s@%d", m.Payload, m.Arrived.Unix())
	}
	return text
}

func TestGoldenSpoolCutAnywhereIsAnEarlierOne(t *testing.T) {
	data, err := os.ReadFile("testdata/spool-v1")
	must(t, err)
	stages := []string{
		"refused",
		`state "", outputs [] from 0, inputs`,
		`state "", outputs [] from 0, inputs a@7`,
		`state "held", outputs ["A" "B"] from 0, inputs`,
		`state "held", outputs ["B"] from 1, inputs`,
		`state "held", outputs ["B"] from 1, inputs c@9`,
	}
	for n := range len(data) + 1 {
		got := describe(t, append(data[:n:n], 0xff, 0xff, 0xff))
		if got != stages[0] && len(stages) > 1 {
			stages = stages[1:]
		}
		if got != stages[0] {
			t.Fatalf("%d bytes hold %s; want %s", n, got, stages[0])
		}
	}
	if len(stages) > 1 {
		t.Errorf("never came to %s", stages[1])
	}
}

func TestASpoolStaysSmallAndKnowsARedelivery(t *testing.T) {
	path := filepath.Join(t.TempDir(), "spool")
	s, _, err := openSpool(path)
	must(t, err)
	m := mqtt.Message{Payload: make([]byte, 50_000), Arrived: time.Now()}
	for m.ID = 1; m.ID <= 100; m.ID++ {
		_, err := s.addInputs([]mqtt.Message{m})
		must(t, err)
		must(t, s.addStep(nil, [][]byte{m.Payload}))
		must(t, s.sent(1))
	}
	must(t, s.close())
	s, _, err = openSpool(path)
	must(t, err)
	defer s.close()
	fresh, err := s.addInputs([]mqtt.Message{{ID: 5, Again: true, Payload: m.Payload}, {ID: 6, Payload: m.Payload}, {ID: 7, Again: true}})
	if err != nil || len(fresh) != 2 || fresh[0].ID != 6 || s.size > 2*slack || s.first != 100 {
		t.Errorf("%d are fresh, of %d bytes, from output %d: %v", len(fresh), s.size, s.first, err)
	}
}

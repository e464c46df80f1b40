package planner

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"reflect"
	"testing"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// dyingKV stops writing after a number of puts, as a killed process would.
type dyingKV struct {
	jetstream.KeyValue
	puts int
}

func (kv *dyingKV) Put(ctx context.Context, key string, value []byte) (uint64, error) {
	if kv.puts--; kv.puts < 0 {
		return 0, errors.New("killed")
	}
	return kv.KeyValue.Put(ctx, key, value)
}

func TestLargeStateSurvivesInterruptedWrites(t *testing.T) {
	r := newRig(t, halfFleet(2))
	s, err := openStore(t.Context(), r.operator)
	r.must(err)
	want := bytes.Repeat([]byte("old"), partSize)
	r.must(s.write(t.Context(), want))
	for puts := range 5 { // three parts and the head
		next := bytes.Repeat([]byte{'n', 'e', byte(puts)}, partSize)
		if (store{&dyingKV{s.kv, puts}}).write(t.Context(), next) == nil {
			want = next
		}
		if got, err := s.read(t.Context()); err != nil || !bytes.Equal(got, want) {
			t.Fatalf("killed after %d puts: read %d bytes, %v", puts, len(got), err)
		}
	}
	if want[0] != 'n' {
		t.Error("no write got through")
	}
}

func TestDamagedStateDoesNotStopPlanning(t *testing.T) {
	r := newRig(t, halfFleet(2))
	s, err := openStore(t.Context(), r.operator)
	r.must(err)
	for _, damage := range []string{`{"version":2}`, `{"version":3}`, `{"version":1,"plan_seq":99999,"game":"AAAA"}`, "head", "part"} {
		r.must(s.write(t.Context(), []byte(damage)))
		h, err := s.head(t.Context())
		r.must(err)
		if key := map[string]string{"head": headKey, "part": h.key(0)}[damage]; key != "" {
			_, err := s.kv.Put(t.Context(), key, []byte("{"))
			r.must(err)
		}
		stop := r.Start(bus.Planner, Run)
		r.await("a plan after "+damage, 1, anyPlan)
		stop()
	}
}

func TestGoldenState(t *testing.T) {
	golden, err := os.ReadFile("testdata/state-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	s, err := parseState(golden)
	if err != nil {
		t.Fatal(err)
	}
	if again, _ := json.Marshal(s); !bytes.Equal(again, bytes.TrimSpace(golden)) {
		t.Errorf("the state is written as %s", again)
	}
	config, devices := checked(t, halfFleet(6)).Game()
	p, err := game.New(config, devices, nil)
	if err != nil || p.Restore(s.Game) != nil || p.Forecast().Coverage[2] < 0.8 {
		t.Errorf("the golden state's suspect is forgotten: %v", err)
	}
	if h, err := parseHead([]byte(`{"version":1,"slot":1,"parts":2,"sha256":"ab"}`)); err != nil || h.key(1) != "planner.1.1" || h.SHA256 != "ab" {
		t.Errorf("the head reads as %+v, %v", h, err)
	}
}

func TestGoldenPackedState(t *testing.T) {
	var states [2]state
	for i, name := range []string{"testdata/state-v1.json", "testdata/state-v2.json"} {
		golden, err := os.ReadFile(name)
		if err == nil {
			states[i], err = parseState(golden)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	if states[0].Version = packedVersion; !reflect.DeepEqual(states[0], states[1]) {
		t.Errorf("it reads as %+v", states[1])
	}
}

func FuzzState(f *testing.F) {
	f.Add([]byte(`{"version":1,"plan_seq":3,"owed":{"dev-0001":2},"game":"AAAA"}`))
	f.Add([]byte(`{"version":1,"slot":1,"parts":2,"sha256":"ab"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		_, stateErr := parseState(data)
		_, headErr := parseHead(data)
		for _, err := range []error{stateErr, headErr} {
			if err != nil && !errors.Is(err, errUnusable) {
				t.Fatalf("%v would be retried for ever", err)
			}
		}
	})
}

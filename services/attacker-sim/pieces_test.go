package attackersim_test

import (
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

func TestBareSamplesPassUnlessTheyAreAttacked(t *testing.T) {
	r := newRig(t, 1, func(f *fleet.Fleet) { f.Devices[0].Source, f.Devices[0].Bare = fleet.Self, &fleet.Bare{} })
	r.run()
	var want []wire.Piece
	// send publishes a sample of the victim beside one of a stranger, and expects the first as value.
	send := func(value ...float64) {
		t.Helper()
		at := []int64{int64(len(want))}
		pieces := []wire.Piece{{Device: victim, Times: at, Values: []float64{1}}, {Device: "stranger", Times: at, Values: []float64{7}}}
		data, err := wire.Encode(pieces)
		if err != nil {
			t.Fatal(err)
		}
		r.publish(0, &nats.Msg{Data: data})
		if pieces[0].Values = value; len(value) == 0 {
			pieces = pieces[1:]
		}
		want = append(want, pieces...)
		var got []wire.Piece
		testbed.Eventually(t, "the message", func() bool {
			got = slices.Concat(testbed.Parsed(t, r.bus, bus.ReplayAttack(0), wire.Decode)...)
			return len(got) >= len(want)
		})
		if !reflect.DeepEqual(got, want) {
			t.Fatalf("relayed %v, want %v", got, want)
		}
	}
	send(1)
	r.attack(schemas.DrillAttack{Kind: "bias", Device: bystander})
	send(1)
	r.attack(schemas.DrillAttack{Kind: "bias", Device: victim, Size: 0.5})
	send(1.5)
	r.attack(schemas.DrillAttack{Kind: "drop", Device: victim})
	send()

	_, err := r.drill.Start(t.Context(), drill.Attack{DrillAttack: schemas.DrillAttack{Kind: "old-key", Device: victim}, For: time.Second})
	if err == nil || !strings.Contains(err.Error(), "is bare: use inject, replay") {
		t.Errorf("an attack on headers: %v", err)
	}
}

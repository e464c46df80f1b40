package watch

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/report"
)

// flakySink fails every other output, and keeps the samples of the rest.
type flakySink struct {
	tries  int
	ids    []string
	values [2][]float64
	times  []int64
}

func (s *flakySink) Send(_ context.Context, outputs [][]byte, id func(int) string) (int, error) {
	for i, data := range outputs {
		s.ids = append(s.ids, id(i))
		if s.tries++; s.tries%2 == 1 {
			return i, errors.New("away")
		}
		pieces, err := wire.Decode(data)
		if err != nil {
			return i, err
		}
		for _, p := range pieces {
			s.values[p.Channel], s.times = append(s.values[p.Channel], p.Values...), append(s.times, p.Times...)
		}
	}
	return len(outputs), nil
}

func (*flakySink) Close() {}

func TestPipeUndoesThePathAndLosesNothing(t *testing.T) {
	d := &fleet.Device{ID: "pump", Rate: 1000, Channels: []fleet.Channel{{Scale: 10, Offset: 5}, {}}, Bare: &fleet.Bare{
		Messages: &message.Layout{Format: message.CSV, Fields: []string{"1", "2"}},
		Watched:  &message.Layout{Format: message.JSON, Time: "t", TimeFormat: message.Seconds, Fields: []string{"x", "y"}},
	}}
	const many = wire.MaxSamples + 100
	text := `{"t":1,"x":[25,null,35]}` + "\nnot JSON\n" + `{"t":2,"x":45,"x":55}` + "\n" + `{"t":3,"y":[` + strings.Repeat("7,", many-1) + "7]}"
	sink, counts := &flakySink{}, map[report.Kind]int{}
	err := Pipe(t.Context(), strings.NewReader(text), d, sink, slog.New(slog.DiscardHandler), func(kind report.Kind, n int, _ error) { counts[kind] += n })
	if err != nil || fmt.Sprint(sink.values[0], sink.times[:2], counts) != "[2 3 4 5] [1000000000 1002000000] map[malformed:2 null:1]" || len(sink.values[1]) != many {
		t.Errorf("got %v and %d more; reported %v; %v", sink.values[0], len(sink.values[1]), counts, err)
	}
	if ids := slices.Compact(sink.ids); 2*len(ids) != sink.tries {
		t.Errorf("%d tries had the ids %v", sink.tries, ids)
	}
}

package report

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

func TestCountsReachTheOperatorAndOutliveARestart(t *testing.T) {
	bed := testbed.New(t, testbed.Fleet(1))
	embedder, console := bed.Client(bus.Embedder), bed.Client(bus.Console)
	run := func(want string, cases func(*Tally)) {
		tally := NewTally(string(bus.Embedder), bed.Log)
		cases(tally)
		ctx, stop := context.WithCancel(t.Context())
		done := make(chan struct{})
		go func() { tally.Run(ctx, embedder); close(done) }()
		testbed.Eventually(t, want, func() bool {
			entries, err := Read(t.Context(), console)
			return err == nil && fmt.Sprint(entries) == want
		})
		stop()
		<-done
	}
	run("[a connection is down: refused 2 messages refused: bad?[2J]", func(tally *Tally) {
		tally.Add("a", Malformed, 2, errors.New("bad\x1b[2J"))
		tally.Add("a", Down, 1, errors.New("refused"))
		tally.Add("b", Down, 1, errors.New("refused"))
		tally.Clear("b", Down)
	})
	run("[3 messages refused: worse]", func(tally *Tally) { tally.Add("a", Malformed, 1, errors.New("worse")) })
}

func TestAFullTallyLosesNoCountAndFitsAMessage(t *testing.T) {
	tally := NewTally("embedder", slog.New(slog.DiscardHandler))
	for i := range 5000 {
		tally.Add(fmt.Sprintf("%064d", i), Null, 2, errors.New(strings.Repeat("<", 5000)))
	}
	var sum uint64
	for _, e := range tally.Entries() {
		sum += e.Count
	}
	if data, _ := json.Marshal(sheet{version, tally.Entries()}); sum != 10_000 || len(data) > 1_000_000 {
		t.Errorf("%d cases in %d bytes", sum, len(data))
	}
}

func TestGoldenReport(t *testing.T) {
	data, err := os.ReadFile("testdata/refusals-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	entries, err := parse(data)
	if err != nil || len(entries) != 1 || entries[0].Device != "pump-7" || entries[0].String() != "3 messages refused: it has 2 channels, and the device has 1" {
		t.Errorf("%+v, %v", entries, err)
	}
}

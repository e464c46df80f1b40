package filter

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/watermark"
)

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// lines returns n messages of a smooth signal at 1 kHz, from the given millisecond on.
func lines(format string, from, n int) (text []byte) {
	random, level, value := rand.New(rand.NewPCG(1, 2)), 0.0, 0.0
	for i := range n {
		level += 0.1 * (random.NormFloat64() - level)
		value += 0.3 * (level - value)
		text = fmt.Appendf(text, format, value, 1_700_000_000_000+from+i)
	}
	return text
}

const (
	asJSON = `{"v":{"ax":%.5f},"t":%d}` + "\n"
	asLine = "vib,sensor=a ax=%.5f %d000000\r\n"
)

func newFilter(tb testing.TB, format string, counts map[report.Kind]int) *Filter {
	dir := fleetdir.Dir(tb.TempDir())
	must(tb, dir.Init(fleet.Default(), nil))
	learned, err := message.Learn(lines(format, 0, 5000), message.Hints{})
	must(tb, err)
	entry, err := enrol.Request{Device: fleet.Device{ID: "pump", Scheme: watermark.Lattice, Bare: &fleet.Bare{}}}.FromMessages(learned)
	must(tb, err)
	must(tb, enrol.Add(dir, entry.Device, nil))
	watcher, err := fleet.Watch(dir.FleetFile(), slog.New(slog.DiscardHandler))
	must(tb, err)
	return &Filter{Dir: dir, Fleet: watcher, Device: "pump", Warn: func(err error) { tb.Error(err) }, Report: func(kind report.Kind, n int, _ error) { counts[kind] += n }}
}

func TestOtherLinesPassInTheirPlace(t *testing.T) {
	counts := map[report.Kind]int{}
	var in, out bytes.Buffer
	for i := range 4 {
		in.Write(lines(asLine, 100*i, 100))
		in.WriteString([]string{"vib,sensor=b ax=1 5\n\n# note\n", strings.Repeat("x", 3<<19) + "\n", "\xff not a line\n", "cpu idle=3i"}[i])
	}
	given := strings.SplitAfter(in.String(), "\n")
	must(t, newFilter(t, asLine, counts).Run(t.Context(), iotest.DataErrReader(&in), &out))
	got, changed := strings.SplitAfter(out.String(), "\n"), 0
	if len(got) != len(given) {
		t.Fatalf("%d lines became %d", len(given), len(got))
	}
	for i, line := range given {
		if got[i] == line {
			continue
		}
		if changed++; !strings.HasPrefix(line, "vib,sensor=a") || !strings.HasSuffix(got[i], line[strings.LastIndexByte(line, ' '):]) {
			t.Fatalf("%.80q became %.80q", line, got[i])
		}
	}
	if changed < 380 || fmt.Sprint(counts) != "map[malformed:2]" {
		t.Errorf("%d lines have changed; reported %v", changed, counts)
	}
}

func TestABurstComesOutWhileThePipeIsOpenAndANewKeyIsFollowed(t *testing.T) {
	f := newFilter(t, asJSON, map[report.Kind]int{})
	in, feed := io.Pipe()
	drain, out := io.Pipe()
	done := make(chan error)
	go func() { done <- f.Run(t.Context(), in, out) }()
	defer time.AfterFunc(time.Minute, func() { drain.Close() }).Stop()
	marked := bufio.NewScanner(drain)
	for burst := range 2 {
		_, err := feed.Write(lines(asJSON, 600_000*burst, 148))
		must(t, err)
		if burst == 0 {
			_, err = f.Dir.Rotate("pump", time.Now(), time.Minute)
			must(t, err)
		}
		for i := range 148 {
			if !marked.Scan() {
				t.Fatalf("got %d lines of burst %d", i, burst)
			}
		}
	}
	must(t, feed.Close())
	if must(t, <-done); f.version != 2 {
		t.Errorf("it marks with key version %d", f.version)
	}
}

// BenchmarkFilter marks one-sample JSON messages, beside decoding and encoding them with encoding/json.
func BenchmarkFilter(b *testing.B) {
	const n = 200_000
	perSecond := func(b *testing.B) { b.ReportMetric(float64(n*b.N)/b.Elapsed().Seconds(), "messages/s") }
	counts, round := map[report.Kind]int{}, 0
	f := newFilter(b, asJSON, counts)
	b.Run("filter", func(b *testing.B) {
		for b.Loop() {
			b.StopTimer()
			text, fresh := lines(asJSON, round*n, n), *f
			round++
			b.StartTimer()
			must(b, fresh.Run(b.Context(), bytes.NewReader(text), io.Discard))
		}
		if perSecond(b); len(counts) > 0 {
			b.Errorf("reported %v", counts)
		}
	})
	b.Run("encoding-json", func(b *testing.B) {
		text, into := lines(asJSON, 0, n), struct {
			V struct{ Ax float64 }
			T int64
		}{}
		for b.Loop() {
			for line := range bytes.Lines(text) {
				must(b, json.Unmarshal(line, &into))
				must(b, json.NewEncoder(io.Discard).Encode(&into))
			}
		}
		perSecond(b)
	})
}

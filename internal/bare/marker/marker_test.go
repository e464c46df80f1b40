package marker

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/bare/lanes"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/watermark"
)

var t0 = time.Unix(1_700_000_000, 1e6)

// rig is a marker, all that it has emitted and reported, and its clock.
type rig struct {
	*Marker
	t       *testing.T
	config  Config
	now     time.Time
	in, out [][]byte
	counts  map[report.Kind]int
	random  *rand.Rand
	starts  map[[2]int64]bool // of each channel
}

func newRig(t *testing.T, rate float64, fields ...string) *rig {
	decimals := 3
	d := &fleet.Device{ID: "pump", Rate: rate, Scheme: watermark.Lattice, Window: 100, Bare: &fleet.Bare{
		Messages: &message.Layout{Format: message.JSON, Time: "t", TimeFormat: message.Microseconds, Fields: fields},
	}}
	for range fields {
		d.Channels = append(d.Channels, fleet.Channel{Sensitivity: 0.03, Decimals: &decimals})
	}
	file := lanes.Of(fleetdir.Dir(t.TempDir()), d, 1)
	r := &rig{t: t, now: t0, counts: map[report.Kind]int{}, random: rand.New(rand.NewPCG(1, 2)), starts: map[[2]int64]bool{}}
	r.must(file.Create())
	r.config = Config{
		Device: d, Key: watermark.GenerateMasterKey().Device("pump", 1), Lanes: file,
		Emit:   func(msg []byte) { r.out = append(r.out, bytes.Clone(msg)) },
		Report: func(kind report.Kind, count int, _ error) { r.counts[kind] += count },
	}
	r.renew()
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) renew() {
	var err error
	r.Marker, err = New(r.config)
	r.must(err)
}

// crash replaces the marker by one that has only its state.
func (r *rig) crash() {
	state, err := r.State()
	r.must(err)
	r.renew()
	r.must(r.Restore(state, r.now))
}

func (r *rig) push(msg string) {
	r.in = append(r.in, []byte(msg))
	r.Push([]byte(msg), r.now)
}

// send sends a batch of n samples, of which a share is null, and returns the time of the next.
func (r *rig) send(at time.Time, n int, nulls float64) time.Time {
	msg := fmt.Sprintf(`{"t": %d`, at.UnixMicro())
	for _, field := range r.Device.Bare.Messages.Fields {
		values := make([]string, n)
		for i := range values {
			if values[i] = fmt.Sprintf("%.3f", r.random.NormFloat64()); r.random.Float64() < nulls {
				values[i] = "null"
			}
		}
		msg += fmt.Sprintf(`, %q: [%s]`, field, strings.Join(values, ", "))
	}
	r.push(msg + "}")
	return at.Add(r.Device.Duration(n))
}

func (r *rig) samples(messages [][]byte, channel int) (times []int64, values []float64) {
	decoder, err := message.NewDecoder(*r.Device.Bare.Messages, r.Device.Rate)
	r.must(err)
	for _, msg := range messages {
		samples, _ := decoder.Decode(msg, 0)
		for _, s := range samples {
			if s.Channel == channel && !math.IsNaN(s.Value) {
				times, values = append(times, s.Time), append(values, s.Value)
			}
		}
	}
	return times, values
}

var fraction = regexp.MustCompile(`-?\d+\.\d+`)

// windows finds a channel's windows by the format alone, and returns their
// lengths, with -n for n samples in a row that came out as they went in.
func (r *rig) windows(channel int) (lengths []int) {
	r.t.Helper()
	if !slices.EqualFunc(r.in, r.out, func(a, b []byte) bool { return bytes.Equal(fraction.ReplaceAll(a, nil), fraction.ReplaceAll(b, nil)) }) {
		r.t.Fatalf("%d messages became %d, or more than their values changed", len(r.in), len(r.out))
	}
	_, given := r.samples(r.in, channel)
	times, values := r.samples(r.out, channel)
	checkers := map[int]*watermark.Checker{}
	var count, within, broken int64 = 0, 0, 1
	find := func(from int) int {
		era := time.Unix(0, times[from]).Unix() / int64(r.Device.Era().Seconds()) * int64(r.Device.Era().Seconds())
		for i := range 101 {
			n := 63 + i
			if i == 0 {
				n = 100
			}
			if from+n > len(values) || slices.Equal(values[from:from+16], given[from:from+16]) {
				continue
			}
			if checkers[n] == nil {
				params := r.Device.Params(channel)
				params.Window = n
				checkers[n], _ = watermark.NewChecker(r.Key, params)
			}
			for guess := range int64(32) {
				position := []int64{count % 2048, 2047 + within}[guess%2]
				start := era<<24 | guess/2<<20 | position<<1 | broken
				if checkers[n].Check(uint16(channel), start, values[from:from+n]).Authentic {
					if r.starts[[2]int64{int64(channel), start}] {
						r.t.Fatalf("start %x is used twice", start)
					}
					r.starts[[2]int64{int64(channel), start}] = true
					count, within, broken = count+1, max(1, position-2046), 0
					return n
				}
			}
		}
		return 0
	}
	for from := 0; from < len(values); {
		if n := find(from); n > 0 {
			lengths, from = append(lengths, n), from+n
			continue
		}
		if values[from] != given[from] {
			r.t.Fatalf("sample %d has changed, and is in no window; before it: %v", from, lengths)
		}
		if len(lengths) == 0 || lengths[len(lengths)-1] > 0 {
			lengths = append(lengths, 0)
		}
		lengths[len(lengths)-1]--
		count, broken, from = 0, 1, from+1
	}
	return lengths
}

func (r *rig) want(lengths ...int) {
	r.t.Helper()
	if got := r.windows(0); !slices.Equal(got, lengths) {
		r.t.Errorf("the windows are %v, and should be %v", got, lengths)
	}
}

func TestNoWindowSpansAGap(t *testing.T) {
	r := newRig(t, 1000, "x")
	at := r.send(t0, 248, 0)
	at = r.send(at.Add(300*time.Millisecond), 170, 0)
	at = r.send(at.Add(10*time.Minute), 30, 0)
	r.send(at.Add(10*time.Minute), 64, 0)
	r.Tick(r.now.Add(minIdle / 2))
	if len(r.out) != 3 {
		t.Errorf("%d messages are out before the last run has ended", len(r.out))
	}
	r.Tick(r.now.Add(2 * minIdle))
	r.want(100, 148, 100, 70, -30, 64)
	if r.counts[report.Short] != 30 {
		t.Errorf("reported %v", r.counts)
	}
}

func TestASlowSensorIsNotIdle(t *testing.T) {
	for _, perReport := range []int{1, 30} {
		r := newRig(t, 0.1, "x")
		if perReport > 1 {
			r.Device.ReportEvery = r.Device.Duration(perReport)
			r.renew()
		}
		for i, at := 1, t0; i <= 180; i++ {
			if at = r.send(at, 1, 0); i%perReport == 0 {
				r.now = at
				r.Tick(r.now)
			}
		}
		r.Flush()
		r.want(map[int][]int{1: {100, 80}, 30: {90, 90}}[perReport]...)
	}
}

func TestTimesInWholeSecondsMakeNoGaps(t *testing.T) {
	r := newRig(t, 10, "x")
	for i := range 300 {
		r.push(fmt.Sprintf(`{"t": %d, "n": %d, "x": %.3f}`, (t0.Unix()+int64(i/10))*1e6, i, r.random.NormFloat64()))
	}
	r.Flush()
	r.want(100, 100, 100)
}

func TestWhatIsNotASampleKeepsItsPlace(t *testing.T) {
	r := newRig(t, 100, "x", "y")
	for i, at := 0, t0; i < 200; i++ {
		at = at.Add(10 * time.Millisecond)
		r.push(fmt.Sprintf(`{"t": %d, "x": %.3f, "y": 1.000}`, at.UnixMicro(), r.random.NormFloat64()))
		for k := 0; i == 90 && k < 40; k++ {
			at = at.Add(10 * time.Millisecond)
			r.push(fmt.Sprintf([]string{`{"t": %d, "x": null, "y": null}`, `{"t": %d, "y": "n/a"}`}[min(k, 1)], at.UnixMicro()))
		}
		if i%50 == 0 {
			r.push(`{"t": 1, "x": 5`)
		}
	}
	r.Flush()
	r.want(100, 100)
	if r.counts[report.Null] != 41 || r.counts[report.Malformed] != 4 {
		t.Errorf("reported %v", r.counts)
	}
}

func TestARepeatedMessageComesOutTheSame(t *testing.T) {
	r := newRig(t, 1000, "x")
	at := t0
	for range 20 {
		at = r.send(at, 10, 0)
	}
	r.push(string(r.in[2]))  // already emitted
	r.push(string(r.in[19])) // still held
	r.crash()
	r.send(at, 100, 0)
	r.Flush()
	if !bytes.Equal(r.out[20], r.out[2]) || !bytes.Equal(r.out[21], r.out[19]) {
		t.Errorf("the repeats are %s and %s", r.out[20], r.out[21])
	}
	r.in, r.out = slices.Delete(r.in, 20, 22), slices.Delete(r.out, 20, 22)
	r.want(100, 100, 100)
}

func TestWhatIsHeldIsBounded(t *testing.T) {
	r := newRig(t, 1000, "x")
	r.send(t0, 70, 0)
	for range maxHeld>>16 + 1 {
		r.push(strings.Repeat(" ", 1<<16))
	}
	r.want(70)
}

func TestADeadChannelHoldsNothingUp(t *testing.T) {
	r := newRig(t, 100, "x", "y")
	at := r.send(t0, 10, 0)
	for i := range 400 {
		r.push(fmt.Sprintf(`{"t": %d, "x": 0.100, "y": null}`, at.Add(r.Device.Duration(i)).UnixMicro()))
	}
	if len(r.out) < 200 || r.counts[report.Short] != 10 {
		t.Errorf("%d messages are out; reported %v", len(r.out), r.counts)
	}
}

func TestTheSameTimesTakeANewLaneUntilNoneIsLeft(t *testing.T) {
	r := newRig(t, 1000, "x")
	var cause error
	r.config.Report = func(_ report.Kind, _ int, err error) { cause = err }
	for round := range 17 {
		r.renew()
		r.in, r.out = nil, nil
		r.send(t0, 200, 0)
		r.Flush()
		r.must(r.Close())
		r.want(map[bool][]int{true: {100, 100}, false: {-200}}[round < 16]...)
	}
	if !errors.Is(cause, lanes.ErrTaken) {
		t.Errorf("reported %v", cause)
	}
}

func TestWholeNumbersGetNoFraction(t *testing.T) {
	r := newRig(t, 1000, "x")
	r.Device.Bare.Messages = &message.Layout{Format: message.Line, Fields: []string{"x"}}
	r.renew()
	for i := range 100 {
		r.push(fmt.Sprintf("m x=%di", i))
	}
	if r.Flush(); !slices.EqualFunc(r.in, r.out, bytes.Equal) || r.counts[report.Unmarked] != 100 {
		t.Errorf("got %s; reported %v", r.out[0], r.counts)
	}
}

// With any rate, batches, gaps, nulls, idling, crashes and clock steps, each sample is
// in a window with a start of its own, or is unchanged and reported.
func TestEverySampleIsMarkedOrReported(t *testing.T) {
	for seed := range uint64(15) {
		random := rand.New(rand.NewPCG(seed, 0))
		r := newRig(t, math.Pow10(random.IntN(5)-1), []string{"x", "y"}[:1+random.IntN(2)]...)
		batch, nulls, at := 1+random.IntN(150), []float64{0, 0.02}[random.IntN(2)], t0
		for range 30 {
			at = r.send(at, 1+random.IntN(batch), nulls)
			switch random.IntN(16) {
			case 0:
				at = at.Add(time.Duration(random.Int64N(int64(time.Hour))))
			case 1:
				at = t0
			case 2:
				r.crash()
			case 3:
				r.now = r.now.Add(time.Duration(random.Int64N(int64(time.Minute))))
				r.Tick(r.now)
			case 4:
				r.Pause()
				r.must(r.Close())
				r.crash()
			}
		}
		r.Flush()
		unmarked := 0
		for c := range r.Device.Channels {
			for _, n := range r.windows(c) {
				unmarked -= min(n, 0)
			}
		}
		if unmarked != r.counts[report.Short] || r.counts[report.Unmarked] > 0 {
			t.Errorf("seed %d: %d samples are unmarked; reported %v", seed, unmarked, r.counts)
		}
	}
}

func TestADaysBacklogReservesSeldom(t *testing.T) {
	r := newRig(t, 1000, "x")
	counted := &countingLanes{Lanes: r.config.Lanes}
	r.config.Lanes = counted
	r.renew()
	for minute := range 24 * 60 {
		r.send(t0.Add(time.Duration(minute)*time.Minute), 64, 0)
	}
	if r.Flush(); counted.reserved > 25 || len(r.counts) > 0 || len(r.out) != len(r.in) {
		t.Errorf("%d reservations; reported %v", counted.reserved, r.counts)
	}
}

type countingLanes struct {
	Lanes
	reserved int
}

func (c *countingLanes) Reserve(from, to int64) (lanes.Lease, error) {
	c.reserved++
	return c.Lanes.Reserve(from, to)
}

func TestGoldenState(t *testing.T) {
	state, err := os.ReadFile("testdata/state-v1.json")
	r := newRig(t, 1000, "x")
	r.must(errors.Join(err, r.Restore(state, t0)))
	windows := r.channels[0].count.Windows
	r.Flush()
	if got := fmt.Sprintf("%s", r.out); got != `[{"t":1,"x":[1.004,2.000]} {"t":1,"x":[1.004,2.000]}]` || windows != 7 || r.counts[report.Short] != 1 {
		t.Errorf("got %s after %d windows; reported %v", got, windows, r.counts)
	}
}

func TestNoWindowOfASparseChannelOutlastsTheSpan(t *testing.T) {
	r := newRig(t, 10, "x")
	for at := t0; len(r.in) < 100; {
		at = r.send(at, 50, 1-80/(10*r.Device.Span().Seconds()))
	}
	r.Flush()
	times, _ := r.samples(r.out, 0)
	marked := 0
	for _, n := range r.windows(0) {
		if n > 0 {
			if marked++; time.Duration(times[n-1]-times[0]) > r.Device.Span()+r.Device.Tolerance()/2 {
				t.Errorf("a window of %d lasts %v", n, time.Duration(times[n-1]-times[0]))
			}
		}
		times = times[max(n, -n):]
	}
	if marked < 3 {
		t.Errorf("%d windows are marked", marked)
	}
}

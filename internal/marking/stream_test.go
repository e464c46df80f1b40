package marking_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

var (
	noon   = time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)
	bounds = fleet.DefaultVerifier()
)

const ms = time.Millisecond

func newDevice(rate float64, window, channels int) *fleet.Device {
	d := &fleet.Device{ID: "dev", Source: fleet.Raw, Rate: rate, Window: window, Scheme: watermark.Lattice, KeyVersion: 1}
	for range channels {
		d.Channels = append(d.Channels, fleet.Channel{Encoding: schemas.Float64, Sensitivity: 0.01})
	}
	return d
}

// bench is a stream at 1 kHz with windows of 100.
type bench struct {
	*marking.Stream
	t      *testing.T
	losses []marking.Loss
}

func newBench(t *testing.T, channels int, state marking.State) *bench {
	b := &bench{t: t}
	b.Stream = marking.NewStream(newDevice(1000, 100, channels), state, func(l marking.Loss) { b.losses = append(b.losses, l) })
	return b
}

func (b *bench) push(at, received time.Time, channels ...[]float64) {
	b.t.Helper()
	if _, err := b.Push(marking.Message{Raw: schemas.Raw{Time: at, Channels: channels}, Received: received}, bounds); err != nil {
		b.t.Fatal(err)
	}
}

// stated pushes n samples that begin at a time after noon, and arrive an hour after noon.
func (b *bench) stated(at time.Duration, n int) {
	b.push(noon.Add(at), noon.Add(time.Hour), make([]float64, n))
}

// want ends the runs, and compares the windows, as "channel@ms+length", and the samples lost to each fault.
func (b *bench) want(windows string, lost map[marking.Fault]int, cause string) {
	b.t.Helper()
	b.Idle(time.Hour, bounds)
	var got []string
	for _, w := range b.Due(math.MaxInt64) {
		got = append(got, fmt.Sprintf("%d@%g+%d", w.Channel, float64(w.Start-noon.UnixNano())/1e6, len(w.Samples)))
	}
	sums, causes := map[marking.Fault]int{}, ""
	for _, l := range b.losses {
		sums[l.Fault], causes = sums[l.Fault]+l.Samples, causes+l.Cause.Error()
	}
	if strings.Join(got, " ") != windows || fmt.Sprint(sums) != fmt.Sprint(lost) || !strings.Contains(causes, cause) {
		b.t.Errorf("windows %s and losses %v (%s), want %s and %v (%s)", got, sums, causes, windows, lost, cause)
	}
	b.losses = nil
}

func TestNoWindowSpansAGap(t *testing.T) {
	for _, gap := range []time.Duration{10 * time.Minute, 300 * ms, ms} {
		b := newBench(t, 1, marking.State{})
		b.stated(0, 248)
		b.stated(248*ms+gap, 164)
		at := (248*ms + gap) / ms
		b.want(fmt.Sprintf("0@0+100 0@100+148 0@%d+100 0@%d+64", at, at+100), nil, "")
	}
}

func TestARunUnder64IsReported(t *testing.T) {
	b := newBench(t, 1, marking.State{})
	b.stated(0, 63)
	b.stated(time.Second, 64)
	b.stated(2*time.Second, 10)
	b.want("0@1000+64", map[marking.Fault]int{marking.Short: 73}, "a mark needs 64")
}

func TestARunEndsSoonAndAShortOneWaitsToGrow(t *testing.T) {
	b := newBench(t, 1, marking.State{})
	b.stated(0, 2048)
	if b.Idle(900*ms, bounds) || !b.Idle(1100*ms, bounds) || b.State().InHand() != 2048 || len(b.Due(math.MaxInt64)) != 20 {
		t.Error("the burst's last window did not come between 0.9 s and 1.1 s")
	}
	b.stated(time.Minute, 40)
	b.Idle(4*time.Second, bounds)
	b.stated(time.Minute+40*ms, 40)
	b.want("0@60000+80", nil, "")
}

func TestANullIsAGapInItsChannel(t *testing.T) {
	b, holed := newBench(t, 2, marking.State{}), make([]float64, 300)
	holed[130] = math.NaN()
	b.push(noon, noon, holed, make([]float64, 300))
	b.want("0@0+130 0@131+100 0@231+69 1@0+100 1@100+100 1@200+100", map[marking.Fault]int{marking.Null: 1}, "12:00:00.13Z")
}

func TestStatedTimesAreKeptOrRefused(t *testing.T) {
	b := newBench(t, 1, marking.State{})
	b.stated(0, 100)
	b.stated(100*ms+400*time.Microsecond, 100) // within half a sample
	b.stated(197*ms, 100)                      // a clock that jitters
	b.want("0@0+100 0@100+100 0@197+100", nil, "")
	b.stated(197*ms, 100)
	b.want("", map[marking.Fault]int{marking.BadTime: 100}, "already sent")
	b.stated(247*ms, 150) // sent again from the middle
	b.want("0@297+100", map[marking.Fault]int{marking.BadTime: 50}, "already sent")
	for _, wrong := range []time.Time{noon.Add(2 * time.Hour), time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC), time.Unix(0, 0)} {
		b.push(wrong, noon.Add(time.Hour), make([]float64, 100))
		b.want("", map[marking.Fault]int{marking.BadTime: 100}, "set the sensor's clock")
	}
}

func TestAFenceRefusesWhatMayHaveBeenMarked(t *testing.T) {
	b := newBench(t, 1, marking.State{}.Fenced(noon.Add(49*ms).UnixNano()))
	b.push(time.Time{}, noon, make([]float64, 100))
	b.stated(0, 150)
	b.want("0@50+100", map[marking.Fault]int{marking.BadTime: 150}, "no record")
}

func TestANewKeyFreesADeviceFromAClockThatWasAhead(t *testing.T) {
	b, ahead := newBench(t, 1, marking.State{}), noon.AddDate(1, 0, 0)
	b.push(time.Time{}, ahead, make([]float64, 200))
	b.Due(ahead.UnixNano())
	b.push(time.Time{}, noon, make([]float64, 100))
	b.Rekeyed(noon)
	b.push(time.Time{}, noon.Add(time.Second), make([]float64, 100))
	if b.Idle(time.Hour, bounds); len(b.Due(noon.Add(time.Second).UnixNano())) != 1 {
		t.Error("it is still held up")
	}
}

func TestASensorThatSendsTooFastIsBounded(t *testing.T) {
	b := newBench(t, 1, marking.State{})
	for range 200 {
		b.push(time.Time{}, noon, make([]float64, 1000))
	}
	refused := 0
	for _, l := range b.losses {
		refused += l.Samples
	}
	if _, until := b.Waiting(); refused+b.State().InHand() != 200_000 || until > noon.Add(marking.MaxAhead+time.Second).UnixNano() {
		t.Errorf("%d refused, and %d wait until %v", refused, b.State().InHand(), time.Unix(0, until))
	}
	if due := b.Due(noon.UnixNano()); len(due) != 10 {
		t.Errorf("%d windows went out at once", len(due))
	}
}

func TestChangedSettingsMoveNoSample(t *testing.T) {
	b := newBench(t, 1, marking.State{})
	b.stated(0, 150)
	b.Stream = marking.NewStream(newDevice(500, 100, 1), b.State(), func(l marking.Loss) { b.losses = append(b.losses, l) })
	b.stated(150*ms, 100)
	b.want("0@150+100", map[marking.Fault]int{marking.BadTime: 150}, "changed")
}

// Whatever the sensor's clock does, windows must stay adjacent and near the present,
// or the verifier would call them missing, late or in the future.
func TestStartsFollowADriftingSensorThroughJitter(t *testing.T) {
	for _, actual := range []float64{970, 1000, 1030} {
		b, rng := newBench(t, 1, marking.State{}), rand.New(rand.NewPCG(1, 2))
		var now time.Time
		var last int64
		windows := 0
		for message := 1; message <= 20_000; message++ {
			sent := noon.Add(time.Duration(float64(message*37) / actual * 1e9))
			delay := time.Duration(rng.IntN(50)) * ms
			if message%1000 == 0 {
				delay = 1500 * ms
			}
			if arrived := sent.Add(delay); arrived.After(now) {
				now = arrived
			}
			b.push(time.Time{}, now, make([]float64, 37))
			for _, w := range b.Due(now.UnixNano()) {
				if step := time.Duration(w.Start - last); last != 0 && (step < 95*ms || step > 105*ms) {
					t.Fatalf("at %v Hz a window starts %v after the last", actual, step)
				}
				if age := time.Duration(now.UnixNano() - w.Start); age < 0 || age > 2*time.Second {
					t.Fatalf("at %v Hz a window is %v old", actual, age)
				}
				last, windows = w.Start, windows+1
			}
		}
		if windows < 7390 || len(b.losses) > 0 {
			t.Errorf("at %v Hz %d of 7400 windows came out, with losses %v", actual, windows, b.losses)
		}
	}
}

func TestAPauseEndsARunWithoutStatedTimes(t *testing.T) {
	b := newBench(t, 1, marking.State{})
	b.push(time.Time{}, noon.Add(149*ms), make([]float64, 150))
	b.push(time.Time{}, noon.Add(time.Minute+69*ms), make([]float64, 70))
	b.want("0@0+150 0@60000+70", nil, "")
}

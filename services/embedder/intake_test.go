package embedder

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

var noon = time.Date(2026, 1, 2, 12, 0, 0, 0, time.UTC)

func testIntake() *intake {
	return newIntake(&fleet.Device{Source: fleet.Raw, Rate: 1000, Window: 100, Channels: make([]fleet.Channel, 1)}, 0)
}

func samples(n int) schemas.Raw { return schemas.Raw{Channels: [][]float64{make([]float64, n)}} }

// Whatever the sensor's clock does, windows must stay adjacent and near the present,
// or the verifier would call them missing, late or in the future.
func TestStartsFollowADriftingSensorThroughJitter(t *testing.T) {
	for _, actual := range []float64{970, 1000, 1030} {
		in, rng := testIntake(), rand.New(rand.NewPCG(1, 2))
		var now time.Time
		var last int64
		windows := 0
		for message := 1; message <= 20_000; message++ {
			sent := noon.Add(time.Duration(float64(message*37) / actual * 1e9))
			delay := time.Duration(rng.IntN(50)) * time.Millisecond
			if message%1000 == 0 {
				delay = 1500 * time.Millisecond
			}
			if arrived := sent.Add(delay); arrived.After(now) {
				now = arrived
			}
			if dropped, err := in.push(samples(37), now, time.Second); dropped != 0 || err != nil {
				t.Fatal(dropped, err)
			}
			for start, _, ok := in.next(now.UnixNano(), nil); ok; start, _, ok = in.next(now.UnixNano(), nil) {
				if step := time.Duration(start - last); last != 0 && (step < 95*time.Millisecond || step > 105*time.Millisecond) {
					t.Fatalf("at %v Hz a window starts %v after the last", actual, step)
				}
				if age := time.Duration(now.UnixNano() - start); age < 0 || age > 2*time.Second {
					t.Fatalf("at %v Hz a window is %v old", actual, age)
				}
				last, windows = start, windows+1
			}
		}
		if windows < 7390 {
			t.Errorf("at %v Hz %d of 7400 windows came out", actual, windows)
		}
	}
}

func TestAPauseLeavesAGapAndNoLateWindow(t *testing.T) {
	in, later := testIntake(), noon.Add(time.Minute)
	_, _ = in.push(samples(150), noon, time.Second)
	in.next(noon.UnixNano(), nil)
	_, _ = in.push(samples(50), later, time.Second)
	if start, _, ok := in.next(later.UnixNano(), nil); !ok || start != later.Add(-100*time.Millisecond).UnixNano() {
		t.Errorf("start %v, %v", time.Unix(0, start), ok)
	}
}

func TestStatedTimes(t *testing.T) {
	in, raw := testIntake(), samples(200)
	raw.Time = noon.Add(-3 * time.Second)
	var starts []time.Duration
	for range 2 { // the second time as a sensor whose clock has stepped back
		_, _ = in.push(raw, noon, time.Second)
		for start, _, ok := in.next(noon.UnixNano(), nil); ok; start, _, ok = in.next(noon.UnixNano(), nil) {
			starts = append(starts, time.Unix(0, start).Sub(raw.Time)/time.Millisecond)
		}
	}
	if want := []time.Duration{0, 100, 195, 290}; !reflect.DeepEqual(starts, want) {
		t.Errorf("starts %d, want %d", starts, want)
	}
	raw.Time = noon.Add(time.Hour)
	if _, err := in.push(raw, noon, time.Second); err == nil || !strings.Contains(err.Error(), "set the sensor's clock") {
		t.Errorf("a time in the future: %v", err)
	}
}

func TestTheQueueIsBounded(t *testing.T) {
	in := testIntake()
	if dropped, err := in.push(samples(100_000), noon, time.Second); err != nil || dropped != 100 || len(in.ready) != 900 {
		t.Errorf("%d dropped and %d queued: %v", dropped, len(in.ready), err)
	}
}

func TestParseLine(t *testing.T) {
	for line, want := range map[string][][]float64{
		"1.5": {{1.5}}, "1, -2e1": {{1}, {-20}}, "1;2": {{1}, {2}}, "1\t 2": {{1}, {2}}, "[1, 2]": {{1, 2}},
		"value": nil, "1,,2": nil, "NaN": nil, "1,5;2,5": nil,
	} {
		if raw, err := parseLine(line); !reflect.DeepEqual(raw.Channels, want) || (err != nil) != (want == nil) {
			t.Errorf("%q: %v, %v", line, raw.Channels, err)
		}
	}
}

func FuzzParseLine(f *testing.F) {
	f.Add("1,2")
	f.Fuzz(func(t *testing.T, line string) {
		if raw, err := parseLine(line); err == nil && len(raw.Channels[0]) == 0 {
			t.Error("a line was taken without samples")
		}
	})
}

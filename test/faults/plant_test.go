//go:build unix

package faults

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// stream plays n samples in real time, and relays them until all have been marked.
func (d *plantSensor) stream(began time.Time, n int) {
	t := d.site.t
	var sensing sync.WaitGroup
	defer sensing.Wait()
	sensing.Go(func() {
		const burst = 8 * batchSize
		for done := 0; done < n; done += burst {
			at := began.Add(time.Duration(float64(done) / d.rate * 1e9))
			time.Sleep(time.Until(at.Add(time.Duration(burst / d.rate * 1e9))))
			if _, err := d.raw.Publish(t.Context(), d.messages(at, min(burst, n-done))...); err != nil {
				t.Error(err)
				return
			}
		}
	})
	var held plant.Stream
	last := began.Add(d.skew + time.Duration((float64(n)-1.5)/d.rate*1e9)).UnixNano()
	for ended := false; !ended; {
		select {
		case payload := <-d.marked:
			s, err := d.receive(payload)
			if held, ended = plant.Join(held, s), err != nil || s.Times[s.Len()-1] > last; err == nil && (ended || len(d.marked) == 0) {
				held, err = d.forward(held, ended)
			}
			if err != nil {
				t.Error(err)
				return
			}
		case <-time.After(3 * time.Minute):
			t.Errorf("%s: the marked messages have stopped", d.id)
			return
		}
	}
}

func TestPlantHonestPath(t *testing.T) {
	s := newSite(t)
	windows, err := strconv.Atoi(os.Getenv("SIGMARK_PLANT"))
	must(t, err)
	const rate = 4000
	var sensors []*plantSensor
	for i, sig := range signals(t) {
		sensors = append(sensors, s.enrol(sig.name, sig, rate, []float64{1.03, 0.97, 1}[i%3]))
	}
	s.start()
	each, began := (windows+len(sensors)-1)/len(sensors)*100, time.Now()
	var running sync.WaitGroup
	for _, d := range sensors {
		running.Go(func() { d.stream(began, each) })
	}
	random, kills := rand.New(rand.NewPCG(1, 2)), 0
	for end := began.Add(time.Duration(each) * time.Second / rate); kills < 3 || time.Now().Before(end); kills++ {
		time.Sleep(time.Duration(1500+random.IntN(3000)) * time.Millisecond)
		victim := s.services[[]string{"embedder", "watcher", "verifier"}[kills%3]]
		victim.kill()
		startAll(victim)
	}
	running.Wait()

	// A run that a restart ends has a last window of another length, so the count is not exact.
	var counts schemas.Counts
	for before := uint64(1); counts.Total() != before || counts.Total() == 0; time.Sleep(8 * time.Second) {
		before, counts = counts.Total(), s.verdicts()
	}
	t.Logf("%d kills; verdicts %+v", kills, counts)
	if counts.Forged+counts.Malformed+counts.Replayed > 0 || counts.Authentic < uint64(windows)*99/100 {
		t.Errorf("the verdicts are %+v, for %d windows", counts, windows)
	}
	for _, incident := range s.incidents() {
		t.Errorf("a false incident: %s", incident.Summary)
	}
	for _, d := range sensors {
		rows := 400 + random.IntN(min(each, 100_000)-400)
		from := began.Add(d.skew + time.Duration(float64(random.IntN(each-rows))/d.rate*1e9))
		report, ok := s.check(d.id, from.UnixNano(), from.Add(time.Duration(float64(rows)/d.rate*1e9)).UnixNano())
		if !ok || report.VerifiedToRow-report.VerifiedFromRow < int64(rows-330) {
			t.Errorf("%s, %d rows: %+v", d.id, rows, report)
		}
	}
}

// The sensor of an attack sends five bursts, and most attacks fall into the fourth.
const (
	burst  = 1048
	target = 3*burst + 300
)

var plantAttacks = []struct {
	name   string
	attack func(s plant.Stream, sensitivity float64) plant.Stream
}{
	{"none", func(s plant.Stream, _ float64) plant.Stream { return s }},
	{"offset", func(s plant.Stream, sensitivity float64) plant.Stream {
		return s.Edited(target, target+100, func(v float64) float64 { return v + sensitivity })
	}},
	{"gain", func(s plant.Stream, _ float64) plant.Stream {
		return s.Edited(target, target+300, func(v float64) float64 { return v * 1.2 })
	}},
	{"replay", func(s plant.Stream, _ float64) plant.Stream {
		copy(s.Values[target:target+300], s.Values[burst+300:])
		return s
	}},
	{"closed-up", func(s plant.Stream, _ float64) plant.Stream { return s.ClosedUp(target, target+100) }},
	{"burst", func(s plant.Stream, _ float64) plant.Stream { return s.Without(3*burst, 4*burst) }},
	{"dropped", func(s plant.Stream, sensitivity float64) plant.Stream {
		return s.Edited(target, target+100, func(v float64) float64 { return v + sensitivity }).Without(target+50, target+51)
	}},
	{"a-day", func(s plant.Stream, _ float64) plant.Stream { return s.Shifted(-24 * time.Hour) }},
}

func TestPlantAttacks(t *testing.T) {
	s := newSite(t)
	var sensors []*plantSensor
	for _, sig := range signals(t) {
		for _, a := range plantAttacks {
			sensors = append(sensors, s.enrol(sig.name+"-"+a.name, sig, 1000, 1))
		}
	}
	s.start()
	config, err := fleet.Load(s.dir.FleetFile())
	must(t, err)
	// The bursts come as a backlog, so the marker must part them by their times.
	began := time.Now().Add(-20 * time.Second)
	for _, d := range sensors {
		var messages [][]byte
		for i := range 5 {
			messages = append(messages, d.messages(began.Add(time.Duration(i)*4*time.Second), burst)...)
		}
		_, err := d.raw.Publish(t.Context(), messages...)
		must(t, err)
	}
	for i, d := range sensors {
		var marked plant.Stream
		for marked.Len() < 5*burst {
			part, err := d.receive(mosquitto.Take(t, d.marked, 1)[0])
			must(t, err)
			marked = plant.Join(marked, part)
		}
		_, err := d.forward(plantAttacks[i%len(plantAttacks)].attack(marked, config.Device(d.id).Channels[0].Sensitivity), true)
		must(t, err)
	}

	var fired []schemas.AlarmData
	caught := func(d *plantSensor) bool {
		return slices.ContainsFunc(fired, func(a schemas.AlarmData) bool {
			return a.Device == d.id && (a.Kind == schemas.AlarmForged || a.Kind == schemas.AlarmCut)
		})
	}
	honest := func(i int) bool { return i%len(plantAttacks) == 0 }
	for i, d := range sensors {
		report, ok := s.check(d.id, 0, time.Now().Add(time.Hour).UnixNano())
		if ok != honest(i) {
			t.Errorf("the export of %s: %+v", d.id, report)
		}
	}
	for i, d := range sensors {
		testbed.Eventually(t, fmt.Sprintf("an alarm for %s", d.id), func() bool {
			if !honest(i) && !caught(d) {
				fired = s.incidents()
			}
			return honest(i) || caught(d)
		})
	}
	for i, d := range sensors {
		if at := slices.IndexFunc(fired, func(a schemas.AlarmData) bool { return a.Device == d.id }); honest(i) && at >= 0 {
			t.Errorf("a false incident: %+v", fired[at])
		}
	}
}

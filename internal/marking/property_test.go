package marking_test

import (
	"bytes"
	"cmp"
	"encoding/gob"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

var seeds = flag.Int("seeds", 150, "how many plants the property test simulates")

// sample is the truth about one sample. Its value is its place in plant.samples.
type sample struct {
	stated   time.Time
	owed     bool // it lies in a run that must be protected
	exported bool
}

// plant is a sensor, the embedder's core with its stored state, and the real
// judge, on a clock that the test moves.
type plant struct {
	t      *testing.T
	device *fleet.Device
	master watermark.MasterKey
	judge  *judge.Partition
	now    time.Time // of the broker and the embedder

	raw     []marking.Message // the broker's stream
	stream  *marking.Stream   // nil while the embedder is down
	markers []*marking.Channel
	quiet   time.Duration
	memory  progress
	disk    progress
	state   []byte
	highest int64

	samples []sample
	starts  map[[2]int64]bool
	frames  uint64
	alarms  []schemas.AlarmData
}

// progress is what the embedder commits beside its stream's state.
type progress struct{ read, counted int }

func newPlant(t *testing.T, device *fleet.Device) *plant {
	p := &plant{t: t, device: device, master: watermark.MasterKeyFromSeed(1), now: noon, starts: map[[2]int64]bool{}}
	p.judge = judge.New(judge.Config{Partitions: 1, Stream: "EMBED_0", Checker: judge.NewMarks(p.master, nil)})
	p.judge.SetFleet(bounds, []fleet.Device{*device})
	p.judge.Tick(p.now)
	p.commit(marking.State{})
	p.start()
	return p
}

func (p *plant) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *plant) commit(state marking.State) {
	var buf bytes.Buffer
	p.must(gob.NewEncoder(&buf).Encode(state))
	p.state, p.disk = buf.Bytes(), p.memory
}

func (p *plant) stored() (state marking.State) {
	p.must(gob.NewDecoder(bytes.NewReader(p.state)).Decode(&state))
	return state
}

// start begins a process, which knows only what was committed.
func (p *plant) start() {
	p.memory, p.quiet, p.markers = p.disk, 0, nil
	p.stream = marking.NewStream(p.device, p.stored(), func(l marking.Loss) { p.memory.counted += l.Samples })
	for c := range p.device.Channels {
		p.markers = append(p.markers, marking.NewChannel(p.device, c, p.master.Device(p.device.ID, 1)))
	}
}

// loseState does what the embedder does when only its witness is left. The
// samples that it had in hand are gone with the state, so nobody can count them.
func (p *plant) loseState() {
	p.stream, p.memory = nil, p.disk
	p.memory.counted += p.stored().InHand()
	p.commit(marking.State{}.Fenced(max(p.now.UnixNano(), p.highest)))
}

// pass lets time go by in steps of the embedder, which are shorter than an outage of the gateway.
func (p *plant) pass(d time.Duration) {
	for d > 0 {
		step := min(d, max(100*ms, min(p.device.Duration(16), time.Second)))
		p.now, p.quiet, d = p.now.Add(step), p.quiet+step, d-step
		p.step()
	}
}

func (p *plant) step() {
	if p.stream != nil {
		for ; p.memory.read < len(p.raw); p.memory.read, p.quiet = p.memory.read+1, 0 {
			_, err := p.stream.Push(p.raw[p.memory.read], bounds)
			p.must(err)
		}
		p.stream.Idle(p.quiet, bounds)
		if due := p.stream.Due(p.now.UnixNano()); len(due) > 0 {
			p.commit(p.stream.State())
			p.publish(due)
		}
	}
	p.judge.Tick(p.now)
	out := p.judge.Take()
	for _, alarm := range out.Alarms {
		p.alarms = append(p.alarms, alarm.Data)
	}
	for _, entry := range out.Trusted {
		p.export(entry.Window)
	}
}

func (p *plant) publish(due []marking.Window) {
	for _, w := range due {
		name := [2]int64{int64(w.Channel), w.Start}
		if p.starts[name] {
			p.t.Fatalf("channel %d uses start %d twice", w.Channel, w.Start)
		}
		p.starts[name], p.highest = true, max(p.highest, w.Start)
		_, err := p.markers[w.Channel].Mark(w.Start, w.Samples, nil)
		p.must(err)
		frame, err := schemas.EncodeFrame([]schemas.Window{{
			Device: p.device.ID, Channel: uint16(w.Channel), Start: w.Start, Scheme: uint8(p.device.Scheme), KeyVersion: 1,
			Samples: schemas.NewSamples(schemas.Float64, w.Samples),
		}})
		p.must(err)
		p.frames++
		_, err = p.judge.Judge([]judge.Frame{{Seq: p.frames, Received: p.now, Data: frame}}, 1)
		p.must(err)
	}
}

func (p *plant) export(w schemas.Window) {
	for i, v := range w.Samples.Floats(nil) {
		s, at := &p.samples[int(math.Round(v))], time.Unix(0, w.Start).Add(p.device.Duration(i))
		if s.exported {
			p.t.Fatalf("sample %.0f is exported twice", v)
		}
		if s.exported = true; !s.stated.IsZero() && at.Sub(s.stated).Abs() > p.device.Duration(1)/2+5 {
			p.t.Fatalf("sample %.0f is exported %v from its stated time", v, at.Sub(s.stated))
		}
	}
}

// send stores a message of n samples, and returns them. at is zero if it states no time.
func (p *plant) send(at time.Time, n int, null func() bool) [][]float64 {
	m := marking.Message{Raw: schemas.Raw{Time: at, Channels: make([][]float64, len(p.device.Channels))}, Received: p.now}
	for c := range m.Channels {
		for i := range n {
			v, s := float64(len(p.samples)), sample{}
			if null() {
				v = math.NaN()
			}
			if !at.IsZero() {
				s.stated = at.Add(p.device.Duration(i))
			}
			m.Channels[c], p.samples = append(m.Channels[c], v), append(p.samples, s)
		}
	}
	p.raw = append(p.raw, m)
	return m.Channels
}

// runs follows, for each channel, the samples since the last gap, null or pause.
type runs struct {
	*plant
	of [][]float64
}

func (r *runs) add(channels [][]float64) {
	for c, values := range channels {
		for _, v := range values {
			if math.IsNaN(v) {
				r.end(c)
			} else {
				r.of[c] = append(r.of[c], v)
			}
		}
	}
}

func (r *runs) end(c int) {
	for _, v := range r.of[c] {
		r.samples[int(v)].owed = len(r.of[c]) >= 64
	}
	r.of[c] = nil
}

func (r *runs) endAll() {
	for c := range r.of {
		r.end(c)
	}
}

// simulate plays one plant. In a calm one no clock steps and no state is lost,
// so every run of 64 must be protected.
func simulate(t *testing.T, seed uint64) (exported, counted int) {
	rng := rand.New(rand.NewPCG(seed, 14))
	pick := func(of ...int) int { return of[rng.IntN(len(of))] }
	chance := func(share float64) bool { return rng.Float64() < share }
	rate := math.Pow(10, rng.Float64()*5-0.5)
	d := newDevice(rate, pick(64, 100, 100, 250, 1000), pick(1, 1, 3))
	p := newPlant(t, d)
	stated, calm, nulls := chance(0.75), chance(0.4), []float64{0, 0, 0.0005, 0.01}[rng.IntN(4)]
	r := runs{p, make([][]float64, len(d.Channels))}
	upTo := func(samples int, least time.Duration) time.Duration {
		return time.Duration(rng.Int64N(int64(max(d.Duration(samples), least))))
	}

	next := p.now            // the time of the next sample, by the gateway's clock
	var offset time.Duration // of the sensor's clock
	var backlog, downFor int // messages
	most := pick(1, 10, 100, 3000)
	for range 60 {
		switch event := rng.IntN(30); {
		case event == 0:
			next = next.Add(upTo(200, 10*time.Second) + 4*time.Second + d.Duration(2*most+4))
			r.endAll()
		case event == 1 && stated:
			next = next.Add(d.Duration(1 + rng.IntN(300)))
			r.endAll()
		case event == 2 && stated:
			backlog = rng.IntN(20)
		case event == 3 && p.stream != nil: // a clean stop
			p.commit(p.stream.State())
			fallthrough
		case event == 4: // a crash
			p.stream, downFor = nil, rng.IntN(4)
		case calm:
		case event == 5:
			offset += upTo(500, 10*time.Second) * time.Duration(pick(-1, 1))
		case event == 6:
			step := upTo(500, 10*time.Minute) * time.Duration(pick(-1, 1))
			p.now, next = p.now.Add(step), next.Add(step)
		case event == 7:
			offset = 0
		case event == 8: // the sensor sends some samples' times again
			next = next.Add(-d.Duration(rng.IntN(2 * most)))
		case event == 9 && chance(0.3):
			p.loseState()
		}
		n, at := 1+rng.IntN(most), time.Time{}
		if most < 64 && chance(0.2) {
			n += 100
		}
		if stated {
			at = next.Add(offset + time.Duration((rng.Float64()-0.5)*0.4*float64(d.Duration(1))))
		}
		next = next.Add(d.Duration(n))
		wait := next.Sub(p.now)
		if backlog > 0 { // it has been away for as long as all these will take
			wait, backlog = wait+d.Duration(backlog*most), 0
		}
		if wait >= time.Second {
			r.endAll()
		}
		p.pass(wait)
		r.add(p.send(at, n, func() bool { return chance(nulls) }))
		if p.stream == nil {
			if downFor--; downFor < 0 {
				p.start()
			}
		}
		p.step()
	}
	r.endAll()
	if p.stream == nil {
		p.start()
	}
	for p.step(); p.stream.State().InHand() > 0; {
		p.pass(time.Second)
	}

	for i, s := range p.samples {
		if s.exported {
			exported++
		} else if calm && s.owed {
			t.Fatalf("sample %d lies in a run of 64, and is not exported", i)
		}
	}
	if exported+p.memory.counted != len(p.samples) {
		t.Fatalf("of %d samples %d are exported and %d counted", len(p.samples), exported, p.memory.counted)
	}
	if i := slices.IndexFunc(p.alarms, func(a schemas.AlarmData) bool { return a.Severity == schemas.Critical }); i >= 0 {
		t.Fatalf("a critical alarm: %s", cmp.Or(p.alarms[i].Summary, string(p.alarms[i].Kind)))
	}
	return exported, p.memory.counted
}

func TestEverySampleIsExportedAtItsTimeOrCounted(t *testing.T) {
	var exported, counted int
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			e, c := simulate(t, seed)
			exported, counted = exported+e, counted+c
		})
	}
	t.Logf("%d samples exported and %d counted", exported, counted)
}

// The wait for 64 more samples, and for the end of a run, must fit the verifier's patience.
func TestSensorsThatKeepTheirScheduleRaiseNoAlarm(t *testing.T) {
	for _, c := range []struct {
		rate          float64
		batch         int
		every, report time.Duration
	}{
		{1000, 37, 37 * ms, 0},
		{1000, 2000, 2 * time.Second, 0},
		{10, 1, 100 * ms, 0},
		{0.1, 1, 10 * time.Second, 0},
		{0.1, 60, 10 * time.Minute, 10 * time.Minute},
		{1000, 2048, 10 * time.Minute, 10 * time.Minute},
	} {
		for _, stated := range []bool{true, false} {
			d := newDevice(c.rate, 100, 1)
			d.ReportEvery = c.report
			p := newPlant(t, d)
			for sent := 0; sent < 5 || len(p.samples) < 600 || p.now.Sub(noon) < time.Minute; sent++ {
				var at time.Time
				if p.pass(c.every); stated {
					at = p.now.Add(-d.Duration(c.batch))
				}
				p.send(at, c.batch, func() bool { return false })
			}
			if len(p.alarms) > 0 || p.memory.counted > 0 || p.frames < 4 {
				t.Errorf("%+v, stated %v: %d windows, %d samples not protected, alarms %+v", c, stated, p.frames, p.memory.counted, p.alarms)
			}
		}
	}
}

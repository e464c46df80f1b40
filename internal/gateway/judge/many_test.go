package judge_test

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// crowd is a partition of many devices, none of which is checked.
type crowd struct {
	t       *testing.T
	p       *judge.Partition
	devices []fleet.Device
	seq     uint64
	history [][]byte
	notable []bool
}

func newCrowd(t *testing.T, n int) *crowd {
	c := &crowd{t: t}
	channels := []fleet.Channel{{Encoding: schemas.Int16, Sensitivity: 5}}
	for i := range n {
		c.devices = append(c.devices, fleet.Device{ID: fmt.Sprint("d", i), Rate: 100, Window: 100, Scheme: watermark.Lattice, KeyVersion: 1, Channels: channels})
	}
	return c
}

// resume makes the partition anew from its checkpoints.
func (c *crowd) resume() *crowd {
	c.p = judge.New(judge.Config{
		Partitions: 1, Checker: judge.NewMarks(watermark.MasterKeyFromSeed(1), nil),
		Planned: func(string, time.Time) (bool, bool) { return false, true },
	})
	for _, data := range c.history {
		if err := c.p.Restore(data); err != nil {
			c.t.Fatal(err)
		}
	}
	c.p.SetFleet(fleet.DefaultVerifier(), c.devices)
	return c
}

func (c *crowd) checkpoint(keep int) (size int) {
	data, reach, err := c.p.Checkpoint(keep)
	if err != nil {
		c.t.Fatal(err)
	}
	c.history = append(c.history, data)[len(c.history)+1-reach:]
	c.notable = append(c.notable, c.p.Notable())[len(c.notable)+1-reach:]
	return len(data)
}

func (c *crowd) send(now time.Time, id string, start time.Time) {
	data, err := schemas.EncodeFrame([]schemas.Window{{
		Device: id, Start: start.UnixNano(), Scheme: uint8(watermark.Lattice), KeyVersion: 1, Samples: schemas.NewSamples(schemas.Int16, make([]float64, 100)),
	}})
	if c.seq++; err == nil {
		_, err = c.p.Judge([]judge.Frame{{Seq: c.seq, Received: now, Data: data}}, 1)
	}
	if err != nil {
		c.t.Fatal(err)
	}
}

func sameIncident(a, b schemas.AlarmData) bool { return a.Incident == b.Incident }

// The one partition looks at every device in every sweep. The other has timers,
// and is made anew from its checkpoints now and then.
func TestTimersAndChainsChangeNoAlarm(t *testing.T) {
	const n = 40
	eager, lazy := newCrowd(t, n), newCrowd(t, n)
	for i := 0; i < n; i += 4 {
		eager.devices[i].ReportEvery, eager.devices[i+1].Silence = 3*time.Second, 5*time.Second
	}
	all := eager.devices
	lazy.devices = all
	both := []*crowd{eager.resume(), lazy.resume()}
	random, loss, fired := rand.New(rand.NewPCG(1, 2)), make([]float64, n), 0
	for step := range 1500 {
		now := epoch.Add(time.Duration(step) * 200 * time.Millisecond)
		if step%200 == 150 {
			listed := slices.DeleteFunc(slices.Clone(all), func(fleet.Device) bool { return random.IntN(8) == 0 })
			for _, c := range both {
				c.devices = listed
				c.p.SetFleet(fleet.DefaultVerifier(), listed)
			}
		}
		eager.p.WakeAll()
		eager.p.Tick(now)
		lazy.p.Tick(now)
		for i := step % 5; i < n; i += 5 {
			if random.IntN(25) == 0 {
				loss[i] = []float64{0, 0, 0.05, 0.3, 1}[random.IntN(5)]
			}
			start := now.Add(-time.Second)
			if random.IntN(20) == 0 {
				start = start.Add(-time.Duration(random.IntN(12)) * time.Second)
			}
			if random.Float64() >= loss[i] {
				eager.send(now, all[i].ID, start)
				lazy.send(now, all[i].ID, start)
			}
		}
		want, got := eager.p.Take().Alarms, lazy.p.Take().Alarms
		if fired += len(want); !slices.EqualFunc(want, got, func(a, b schemas.Alarm) bool {
			return a.ID == b.ID && a.Data.Onset.Equal(b.Data.Onset) && a.Time.Equal(b.Time)
		}) {
			t.Fatalf("step %d gives\n%+v, want\n%+v", step, got, want)
		}
		if lazy.checkpoint(20); step%97 == 0 {
			var summary judge.Summary
			for i, data := range lazy.history {
				if !lazy.notable[i] && i < len(lazy.history)-1 {
					continue
				}
				if err := summary.Restore(data); err != nil {
					t.Fatal(err)
				}
			}
			if lazy.resume(); len(lazy.history) > 21 || !slices.EqualFunc(summary.Open(), eager.p.Open(), sameIncident) {
				t.Fatalf("%d checkpoints hold %d incidents of %d", len(lazy.history), len(summary.Open()), len(eager.p.Open()))
			}
		}
	}
	if fired < 100 {
		t.Errorf("only %d alarms were compared", fired)
	}
}

func TestTheCostOfAPartitionFollowsItsTraffic(t *testing.T) {
	const n = 10_000
	c, now := newCrowd(t, n).resume(), epoch
	c.p.Tick(now)
	whole := c.checkpoint(0)
	for range 20 {
		now = now.Add(time.Second)
		c.send(now, "d7", now.Add(-time.Second))
		if touched, size := c.p.Touched(), c.checkpoint(100); touched != 1 || size > whole/100 {
			t.Fatalf("one window touched %d devices, and saved %d bytes of %d", touched, size, whole)
		}
	}
	c.p.FramesBeginAt(c.seq - 2)
	c.p.Tick(now.Add(time.Second))
	if c.send(now, "d7", now); c.p.Blind("d7") != 4 {
		t.Errorf("%d windows are kept for look-back, and the stream has 4", c.p.Blind("d7"))
	}
	for first := &c.history[0][0]; first == &c.history[0][0]; {
		if size := c.checkpoint(0); size > whole/4 {
			t.Fatalf("shortening the chain saved %d bytes of %d at once", size, whole)
		}
	}
	// All fall silent at one moment, and their alarms come in parts.
	silent := map[string]bool{}
	for c.resume(); len(silent) < n && now.Sub(epoch) < time.Minute; {
		now = now.Add(time.Second)
		c.p.Tick(now)
		alarms := c.p.Take().Alarms
		if len(alarms) > n/4 {
			t.Fatalf("%d alarms at once", len(alarms))
		}
		for _, alarm := range alarms {
			silent[alarm.Data.Device] = true
		}
	}
	if len(silent) != n {
		t.Errorf("%d devices of %d were found silent", len(silent), n)
	}
}

// The chain holds "stays", which has been heard and is silent, and "leaves", which then left the fleet.
func TestTheGoldenChainCarriesOn(t *testing.T) {
	c := newCrowd(t, 2)
	c.devices[0].ID, c.devices[1].ID = "stays", "leaves"
	for i := range 2 {
		data, err := os.ReadFile(fmt.Sprintf("testdata/chain-v2-%d.bin", i))
		if err != nil {
			t.Fatal(err)
		}
		c.history = append(c.history, data)
	}
	c.devices = c.devices[:1]
	c.resume()
	c.send(c.p.Time(), "leaves", c.p.Time().Add(-time.Second))
	out, open := c.p.Take(), c.p.Open()
	if len(out.Alarms) > 0 || out.Verdicts[0].Outcome != schemas.Unchecked || len(open) != 1 || open[0].Device != "stays" || open[0].Kind != schemas.AlarmSilent {
		t.Errorf("%+v, with %+v open", out, open)
	}
}

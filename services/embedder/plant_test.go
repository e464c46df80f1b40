package embedder_test

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/embedder"
)

const other = "dev-0002"

// plant has two raw sensors at 1 kHz on one partition. The value of a sample is
// given by its time, so a window shows whether its samples are in their places.
type plant struct {
	*testbed.Bed
	t        *testing.T
	origin   time.Time // of sample 0
	operator *bus.Client
	sensors  map[string]*nats.Conn

	read    uint64 // of the frames
	starts  map[string]bool
	covered map[string][]stretch
}

// stretch is the samples from one number up to another.
type stretch struct{ from, to int }

func newPlant(t *testing.T, age time.Duration, edits ...func(*fleet.Fleet)) *plant {
	f := testbed.Fleet(2)
	f.Partitions, f.Devices[0].Source, f.Devices[1].Source = 1, fleet.Raw, fleet.Raw
	for _, edit := range edits {
		edit(&f)
	}
	bed := testbed.New(t, f)
	return &plant{
		Bed: bed, t: t, origin: time.Now().Add(-age).Truncate(time.Millisecond), operator: bed.Client(bus.Operator),
		sensors: map[string]*nats.Conn{}, starts: map[string]bool{}, covered: map[string][]stretch{},
	}
}

func (p *plant) start() (stop func()) { return p.Start(bus.Embedder, embedder.Run) }

func valueOf(sample int) int { return sample % 997 }

// present returns the number of the sample that is taken now.
func (p *plant) present() int { return int(time.Since(p.origin) / time.Millisecond) }

// message holds the n samples from a number on, with their time.
func (p *plant) message(from, n int) []byte {
	data := fmt.Appendf(nil, `{"time":%q,"samples":[`, p.origin.Add(time.Duration(from)*time.Millisecond).Format(time.RFC3339Nano))
	for i := range n {
		data = append(strconv.AppendInt(data, int64(valueOf(from+i)), 10), ".0000,"...)
	}
	return append(data[:len(data)-1], "]}"...)
}

func (p *plant) send(id string, from, n int) { p.publish(id, p.message(from, n), nil) }

func (p *plant) publish(id string, data []byte, header nats.Header) {
	p.t.Helper()
	if p.sensors[id] == nil {
		password, err := p.Dir.SensorPassword(id)
		must(p.t, err)
		testbed.Eventually(p.t, id+" to be let in", func() bool {
			p.sensors[id], err = nats.Connect(p.Address.URL, nats.UserInfo(id, password))
			return err == nil
		})
		p.t.Cleanup(p.sensors[id].Close)
	}
	reply, err := p.sensors[id].RequestMsg(&nats.Msg{Subject: schemas.RawSubject(id), Data: data, Header: header}, testbed.Patience)
	if must(p.t, err); strings.Contains(string(reply.Data), "error") {
		p.t.Fatalf("the broker answers %s", reply.Data)
	}
}

// published reads the new frames, and returns the samples of a device that have come so far.
func (p *plant) published(id string) []stretch {
	p.t.Helper()
	// After a fault the next call reads on.
	_ = p.operator.Scan(p.t.Context(), bus.Embed(0), bus.Selection{FromSeq: p.read + 1}, func(batch []bus.Message) error {
		for _, msg := range batch {
			windows, err := schemas.DecodeFrame(msg.Data)
			must(p.t, err)
			for _, w := range windows {
				p.cover(w)
			}
			p.read = msg.Seq
		}
		return nil
	})
	return p.covered[id]
}

func (p *plant) cover(w schemas.Window) {
	name := fmt.Sprint(w.Device, w.Channel, w.Start)
	if p.starts[name] {
		p.t.Fatalf("%s uses start %d twice", w.Device, w.Start)
	}
	if p.starts[name] = true; p.Fleet.Current().Device(w.Device).Source != fleet.Raw {
		return
	}
	from := int(math.Round(float64(w.Start-p.origin.UnixNano()) / 1e6))
	for i, v := range w.Samples.Floats(nil) {
		if math.Abs(v-float64(valueOf(from+i))) > 0.1 {
			p.t.Fatalf("%s has %v in the place of sample %d", w.Device, v, from+i)
		}
	}
	all := p.covered[w.Device]
	if n := len(all); n > 0 && all[n-1].to == from {
		all[n-1].to += w.Samples.Len()
	} else {
		p.covered[w.Device] = append(all, stretch{from, from + w.Samples.Len()})
	}
}

// expect waits until a device's samples reach the end of want, and must be just those.
func (p *plant) expect(id string, want ...stretch) {
	p.t.Helper()
	testbed.Eventually(p.t, fmt.Sprint("samples ", want, " of ", id), func() bool {
		got := p.published(id)
		return len(got) > 0 && got[len(got)-1].to >= want[len(want)-1].to
	})
	if got := p.covered[id]; fmt.Sprint(got) != fmt.Sprint(want) {
		p.t.Fatalf("%s has samples %v, want %v", id, got, want)
	}
}

// expectReport waits until the operator can read an entry that begins as given.
func (p *plant) expectReport(id, begins, cause string) {
	p.t.Helper()
	testbed.Eventually(p.t, fmt.Sprintf("the report %s: %s ... %s", id, begins, cause), func() bool {
		entries, _ := report.Read(p.t.Context(), p.operator)
		for _, e := range entries {
			if e.Device == id && strings.HasPrefix(e.String(), begins) && strings.Contains(e.Cause, cause) {
				return true
			}
		}
		return false
	})
}

package firmware

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"math"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/cheader"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// The requests of testdata/driver.c.
const (
	requestBoot uint32 = iota + 1
	requestMark
	requestVector
	requestCutPower
	requestDamage
	requestMisuse
)

// The values of sigmark_status.
const (
	ok = iota
	_
	badLength
	badSample
	tooCoarse
	badClock
	noStart
	flashFailed
)

var (
	testKey = watermark.MasterKeyFromSeed(1).Device("dev-0001", 1) // also that of the vectors
	morning = time.Unix(1_800_000_000, 0)
)

func bareDevice(window int, ch fleet.Channel) *fleet.Device {
	return &fleet.Device{
		ID: "board", Source: fleet.Self, Rate: 1000, Scheme: watermark.Lattice, Window: window, KeyVersion: 1,
		Bare: &fleet.Bare{}, Channels: []fleet.Channel{ch},
	}
}

type replyHead struct {
	Status, Score, Saves, FrameBytes uint32
	Start                            int64
	Stream                           [32]byte
	Flash                            [160]byte
}

// A call is a window given to the library and, once the script has run, the reply.
type call struct {
	device  *fleet.Device
	channel uint16
	at      time.Time
	input   schemas.Samples

	replyHead
	output []float64
	same   bool // the output is the input, bit for bit
	frame  []byte
}

// check gives the Go checker's verdict on samples, in the place of the call's window.
func (c *call) check(t *testing.T, samples []float64) watermark.Result {
	t.Helper()
	params := c.device.Params(0)
	params.Window = len(samples)
	checker, err := watermark.NewChecker(testKey, params)
	must(t, err)
	return checker.Check(c.channel, c.Start, samples)
}

// A script is a life of one board, whose flash is blank at first.
type script struct {
	t      *testing.T
	in     bytes.Buffer
	device *fleet.Device
	calls  []*call
}

func (s *script) send(words ...uint32) { must(s.t, binary.Write(&s.in, binary.LittleEndian, words)) }

func (s *script) boot(d *fleet.Device) {
	settings, err := cheader.New(d, testKey)
	must(s.t, err)
	s.device = d
	s.send(requestBoot, d.KeyVersion)
	s.in.Write(settings.Key[:])
	s.send(uint32(d.Window), settings.EraSeconds, settings.SlackSeconds)
	ch := settings.Channels[0]
	s.in.Write(ch.StreamKey[:])
	bits := math.Float64bits(ch.Sensitivity)
	s.send(uint32(bits), uint32(bits>>32), uint32(ch.IntMin), uint32(ch.IntMax), math.Float32bits(ch.FloatMin), math.Float32bits(ch.FloatMax), ch.Soft)
}

func (s *script) window(request uint32, channel uint16, high, low uint32, samples []float64) *call {
	c := &call{device: s.device, channel: channel, input: schemas.NewSamples(s.device.Channels[0].Encoding, samples)}
	s.send(request, uint32(channel), uint32(c.input.Encoding), uint32(len(samples)), high, low)
	s.in.Write(c.input.Data)
	s.calls = append(s.calls, c)
	return c
}

func (s *script) mark(channel uint16, at time.Time, samples []float64) {
	s.window(requestMark, channel, uint32(at.Unix()), uint32(at.Nanosecond()), samples).at = at
}

// A driver is testdata/driver.c, built for a target.
type driver struct {
	target
	dir string
}

func newDriver(t *testing.T, g target) driver {
	d := driver{g, workshop(t)}
	g.link(t, d.dir, abs(t, "testdata/driver.c"))
	return d
}

// play runs the script, and completes its calls.
func (d driver) play(s *script) {
	t := s.t
	t.Helper()
	write(t, d.dir, "in", s.in.Bytes())
	d.run(t, d.dir)
	file, err := os.Open(filepath.Join(d.dir, "out"))
	must(t, err)
	defer file.Close()
	out := bufio.NewReader(file)
	for _, c := range s.calls {
		must(t, binary.Read(out, binary.LittleEndian, &c.replyHead))
		size := len(c.input.Data)
		data := make([]byte, size+int(c.FrameBytes))
		_, err := io.ReadFull(out, data)
		must(t, err)
		c.output, c.frame = schemas.Samples{Encoding: c.input.Encoding, Data: data[:size]}.Floats(nil), data[size:]
		if c.same = bytes.Equal(data[:size], c.input.Data); c.Status != ok && !c.same {
			t.Fatalf("status %d, and the samples have changed", c.Status)
		}
	}
}

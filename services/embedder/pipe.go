package embedder

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/schemas"
)

const (
	maxLineBytes = 1 << 20
	pipeBatch    = 4096 // lines
)

// pipeInput reads the standard input. It holds the writer back while its device is busy.
type pipeInput struct {
	*feed
	device atomic.Pointer[string] // the one whose source is the pipe, or that last was
}

func newPipeInput(e *embedder) input {
	return &pipeInput{feed: &feed{live: e.live, parse: parseLine, where: "line %d of the pipe", patient: true}}
}

func (*pipeInput) serves(d *fleet.Device) bool { return framed(d, fleet.Pipe) }

func (p *pipeInput) changeDevices(touched []string, devices []keyed) error {
	for _, d := range devices {
		p.device.Store(&d.config.ID)
	}
	return p.feed.changeDevices(touched, devices)
}

func (p *pipeInput) run(ctx context.Context) error {
	var batches chan []delivery
	for {
		for p.device.Load() == nil || p.busy(*p.device.Load()) {
			if !bus.Sleep(ctx, tick) {
				return nil
			}
		}
		// Standard input is left alone until a device asks for it.
		if batches == nil && p.env.Stdin != nil {
			batches = make(chan []delivery)
			// A read cannot be interrupted, so nothing waits for this goroutine.
			go p.read(ctx, p.env.Stdin, batches)
		}
		select {
		case asked := <-time.After(5 * tick):
			p.caughtUp(asked.Add(-5 * tick))
		case batch := <-batches:
			for i := range batch {
				batch[i].device, batch[i].received = *p.device.Load(), time.Now()
			}
			p.deliver(batch, nil)
		case <-ctx.Done():
			return nil
		}
	}
}

// read sends on together the lines that have come together.
func (p *pipeInput) read(ctx context.Context, from io.Reader, batches chan<- []delivery) {
	reader := bufio.NewReaderSize(from, maxLineBytes)
	var (
		batch []delivery
		size  int
	)
	for number := uint64(1); ; number++ {
		line, tooLong, err := reader.ReadLine()
		line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("\ufeff")))
		for more := tooLong; more && err == nil; {
			_, more, err = reader.ReadLine()
		}
		if tooLong {
			p.refuse(*p.device.Load(), report.Malformed, 1, fmt.Errorf(p.where+": it is longer than %d bytes", number, maxLineBytes))
		} else if len(line) > 0 {
			batch, size = append(batch, delivery{seq: number, data: bytes.Clone(line)}), size+len(line)
		}
		rest, _ := reader.Peek(reader.Buffered())
		if len(batch) > 0 && (len(batch) == pipeBatch || size >= maxLineBytes || bytes.IndexByte(rest, '\n') < 0) {
			select {
			case batches <- batch:
				batch, size = nil, 0
			case <-ctx.Done():
				return
			}
		}
		if err != nil {
			p.env.Log.Info("the pipe has ended", "lines", number-1, "cause", err)
			return
		}
	}
}

// parseLine reads a raw message, or one sample for each channel. A cell that is empty, null or NaN is a gap.
func parseLine(data []byte) (schemas.Raw, error) {
	line := string(data)
	if strings.HasPrefix(line, "{") || strings.HasPrefix(line, "[") {
		return schemas.ParseRawWithGaps(data)
	}
	fields := strings.Fields(line)
	if i := strings.IndexAny(line, ",;"); i >= 0 {
		fields = strings.Split(line, line[i:i+1])
	}
	if len(fields) == 0 {
		return schemas.Raw{}, errors.New("it is empty")
	}
	var raw schemas.Raw
	for _, field := range fields {
		v, err := math.NaN(), error(nil)
		if field = strings.TrimSpace(field); field != "" && field != "null" {
			v, err = strconv.ParseFloat(field, 64)
		}
		if err != nil || math.IsInf(v, 0) {
			return schemas.Raw{}, fmt.Errorf("%.32q is not a finite number", field)
		}
		raw.Channels = append(raw.Channels, []float64{v})
	}
	return raw, nil
}

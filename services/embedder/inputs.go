package embedder

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const maxLineBytes = 1 << 20

// input is a message from a sensor, or a line from the pipe.
type input struct {
	schemas.Raw
	device   string // empty for the pipe
	seq      uint64 // or line number
	received time.Time
}

func (in input) where() string {
	if in.device == "" {
		return fmt.Sprintf("line %d of the pipe", in.seq)
	}
	return fmt.Sprintf("raw message %d", in.seq)
}

// inputs reads the live sources.
type inputs struct {
	env    *service.Env
	report *reporter
	raw    chan []input

	openPipe sync.Once
	pipe     chan input
}

func newInputs(env *service.Env, report *reporter) *inputs {
	return &inputs{env: env, report: report, raw: make(chan []input), pipe: make(chan input, 64)}
}

func (ins *inputs) followRaw(ctx context.Context, from bus.Selection) {
	_ = ins.env.Bus.Follow(ctx, bus.RawSamples, from, func(msgs []bus.Message) error {
		var batch []input
		for _, msg := range msgs {
			in := input{device: strings.TrimPrefix(msg.Subject, schemas.RawSubject("")), seq: msg.Seq, received: msg.Time}
			var err error
			if in.Raw, err = schemas.ParseRaw(msg.Data); err == nil && time.Since(msg.Time) > maxAge {
				err = fmt.Errorf("it has waited more than %v for the embedder", maxAge)
			}
			if err != nil {
				ins.report.refused(in.device, fmt.Errorf("%s: %w", in.where(), err))
				continue
			}
			batch = append(batch, in)
		}
		if len(batch) > 0 {
			select {
			case ins.raw <- batch:
			case <-ctx.Done():
			}
		}
		return nil
	})
}

// lines returns the pipe's inputs. Standard input is left alone until a device asks for it.
func (ins *inputs) lines(ctx context.Context) <-chan input {
	ins.openPipe.Do(func() {
		if ins.env.Stdin != nil {
			// A read cannot be interrupted, so nothing waits for this goroutine.
			go ins.readPipe(ctx, ins.env.Stdin)
		}
	})
	return ins.pipe
}

func (ins *inputs) readPipe(ctx context.Context, from io.Reader) {
	reader := bufio.NewReaderSize(from, maxLineBytes)
	for in := (input{seq: 1}); ctx.Err() == nil; in.seq++ {
		line, tooLong, err := reader.ReadLine()
		text := strings.TrimSpace(strings.TrimPrefix(string(line), "\ufeff"))
		for more := tooLong; more && err == nil; {
			_, more, err = reader.ReadLine()
		}
		if err != nil {
			ins.env.Log.Info("the pipe has ended; samples that do not fill a window are not sent", "lines", in.seq-1, "cause", err)
			return
		}
		if text == "" && !tooLong {
			continue
		}
		if in.Raw, err = parseLine(text); tooLong {
			err = fmt.Errorf("it is longer than %d bytes", maxLineBytes)
		}
		if err != nil {
			ins.report.refused("pipe", fmt.Errorf("%s: %w", in.where(), err))
			continue
		}
		in.received = time.Now()
		select {
		case ins.pipe <- in:
		case <-ctx.Done():
		}
	}
}

// parseLine reads a raw message, or one sample for each channel.
func parseLine(line string) (schemas.Raw, error) {
	if strings.HasPrefix(line, "{") || strings.HasPrefix(line, "[") {
		return schemas.ParseRaw([]byte(line))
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
		v, err := strconv.ParseFloat(strings.TrimSpace(field), 64)
		if err != nil || math.IsNaN(v) || math.IsInf(v, 0) {
			return schemas.Raw{}, fmt.Errorf("%.32q is not a finite number", field)
		}
		raw.Channels = append(raw.Channels, []float64{v})
	}
	return raw, nil
}

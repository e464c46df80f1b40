package releaser

import (
	"context"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
)

// archiveWait is how long the archive may lag behind a verdict: long enough for
// another verifier to take over and send what is owed.
const archiveWait = 30 * time.Second

// archive reads a partition's trusted windows, in step with its verdicts. Each
// message follows its verdict batch, and has that batch's sequence as its origin.
type archive struct {
	client    *bus.Client
	partition int
	reader    *bus.Reader
	unread    []bus.Message
}

type windowID struct {
	device  string
	channel uint16
	start   int64
}

// fill gives the authentic results of a verdict batch their values. One whose
// window the archive no longer has stays without.
func (a *archive) fill(ctx context.Context, commit bus.Message, results []result) error {
	// A path with coarse times can give two windows one start.
	wanted := map[windowID][]*result{}
	for i, r := range results {
		if r.Outcome == schemas.Authentic {
			id := windowID{r.Device, r.Channel, r.Start.UnixNano()}
			wanted[id] = append(wanted[id], &results[i])
		}
	}
	for deadline := time.Now().Add(archiveWait); len(wanted) > 0; {
		if len(a.unread) == 0 {
			if err := a.read(ctx, commit.Time); err != nil || len(a.unread) == 0 && time.Now().After(deadline) {
				return err
			}
			continue
		}
		msg := a.unread[0]
		if msg.Origin() > commit.Seq {
			break
		}
		if a.unread = a.unread[1:]; msg.Origin() < commit.Seq {
			continue
		}
		windows, _ := trusted.Decode(msg.Data)
		for _, w := range windows {
			if id := (windowID{w.Device, w.Channel, w.Start}); len(wanted[id]) > 0 {
				wanted[id][0].Values = w.Samples.Floats(nil)
				if wanted[id] = wanted[id][1:]; len(wanted[id]) == 0 {
					delete(wanted, id)
				}
			}
		}
	}
	return nil
}

func (a *archive) read(ctx context.Context, from time.Time) (err error) {
	if a.reader == nil {
		// In a cluster, the two streams may be stamped by different clocks.
		a.reader = a.client.NewReader(bus.Trusted, bus.Selection{Subject: schemas.TrustedSubject(a.partition), FromTime: from.Add(-5 * time.Second)})
	}
	a.unread, err = a.reader.Next(ctx, time.Second)
	a.reader.Hold() // until a verdict calls for more
	return err
}

func (a *archive) close() {
	if a.reader != nil {
		a.reader.Close()
	}
}

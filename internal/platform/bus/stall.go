package bus

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

const (
	// StallAfter is how long a message may wait for a reader that reads nothing.
	StallAfter = 30 * time.Second
	// stallChecks is how often in that time the readers are looked at.
	stallChecks = 6
	// stallReportAge is how long a report outlives the last check that made it.
	stallReportAge = 15 * time.Second
)

// Stall is a service's reader that reads nothing while messages wait for it.
type Stall struct {
	Version int       `json:"version"`
	Service Role      `json:"service"`
	Stream  string    `json:"stream"`
	Since   time.Time `json:"since"`
}

func (s Stall) String() string {
	return fmt.Sprintf("the %s has read nothing from %s since %s, though messages wait: see its log", s.Service, s.Stream, s.Since.Local().Format(time.DateTime))
}

// stallStreams hold the reports. Every service can enter one of their accounts.
var stallStreams = []Stream{{Gateway, "STALLS"}, {Models, "MARKER_STALLS"}}

// StallSubject is where the services of an account report their stalled readers.
func StallSubject(account Account) string { return "stall." + string(account) + ".>" }

// ReportedStalls returns the stalled readers of all services. It needs the operator's or the console's credentials.
func (c *Client) ReportedStalls(ctx context.Context) ([]Stall, error) {
	var all []Stall
	for _, s := range stallStreams {
		stream, err := c.Open(ctx, s)
		if errors.Is(err, jetstream.ErrStreamNotFound) || err == nil && stream.CachedInfo().State.Msgs == 0 {
			continue // an earlier release made no such stream
		}
		if err == nil {
			err = c.Scan(ctx, s, Selection{Subject: StallSubject(s.Account)}, func(batch []Message) error {
				for _, msg := range batch {
					if stall := (Stall{}); json.Unmarshal(msg.Data, &stall) == nil && stall.Version == 1 {
						all = append(all, stall)
					}
				}
				return nil
			})
		}
		if err != nil {
			return nil, err
		}
	}
	return sortStalls(all), nil
}

func sortStalls(stalls []Stall) []Stall {
	slices.SortFunc(stalls, func(a, b Stall) int {
		return cmp.Or(cmp.Compare(a.Service, b.Service), cmp.Compare(a.Stream, b.Stream), a.Since.Compare(b.Since))
	})
	return slices.CompactFunc(stalls, func(a, b Stall) bool { return a.Service == b.Service && a.Stream == b.Stream })
}

// Stalls returns this client's stalled readers.
func (c *Client) Stalls() []Stall {
	c.watch.mu.Lock()
	defer c.watch.mu.Unlock()
	return c.watch.stalls
}

// place is how far a Reader has come.
type place struct {
	stream  Stream
	subject string
	from    time.Time     // where it starts, while next is 0
	next    atomic.Uint64 // the sequence that it waits for
	holding atomic.Bool   // it has handed over a batch, and has not been asked for the next

	// These belong to the watch.
	seen    uint64
	waiting time.Time // since when a message has been seen to wait
}

// stallWatch looks at a client's readers from outside, so it also finds one whose service has hung.
type stallWatch struct {
	start  sync.Once
	mu     sync.Mutex
	places map[*place]bool
	stalls []Stall
}

func (c *Client) watchReader(p *place) {
	c.watch.mu.Lock()
	defer c.watch.mu.Unlock()
	c.watch.places[p] = true
	c.watch.start.Do(func() { go c.watchReaders(c.life) })
}

func (c *Client) forgetReader(p *place) {
	c.watch.mu.Lock()
	defer c.watch.mu.Unlock()
	delete(c.watch.places, p)
}

func (c *Client) watchReaders(ctx context.Context) {
	patience := cmp.Or(c.opts.StallAfter, StallAfter)
	for Sleep(ctx, patience/stallChecks) {
		c.watch.mu.Lock()
		places, before := slices.Collect(maps.Keys(c.watch.places)), c.watch.stalls
		c.watch.mu.Unlock()
		var stalls []Stall
		for _, p := range places {
			if c.checkReader(ctx, p); !p.waiting.IsZero() && time.Since(p.waiting) >= patience {
				stalls = append(stalls, Stall{1, c.opts.Role, p.stream.Name, p.waiting.UTC().Truncate(time.Second)})
			}
		}
		stalls = sortStalls(stalls)
		c.watch.mu.Lock()
		c.watch.stalls = stalls
		c.watch.mu.Unlock()
		for _, stall := range stalls {
			if err := c.reportStall(ctx, stall); !slices.Contains(before, stall) && ctx.Err() == nil {
				c.opts.Log.Error("a reader makes no progress while messages wait", "stream", stall.Stream, "reported", err == nil)
			}
		}
	}
}

// checkReader asks the broker only about a reader that has not moved since the last check.
func (c *Client) checkReader(ctx context.Context, p *place) {
	next := p.next.Load()
	// These two keep messages on purpose: until the epoch ends, and until a receiver is back.
	holds := p.holding.Load() && (c.opts.Role == Releaser || c.opts.Role == Notifier)
	if next != p.seen || holds {
		p.seen, p.waiting = next, time.Time{}
		return
	}
	last, err := c.newest(ctx, p.stream, p.subject)
	switch {
	case err != nil && c.Connected(): // a busy broker's silence says nothing
	case err != nil || last.Seq < max(next, 1) || next == 0 && last.Time.Before(p.from):
		p.waiting = time.Time{}
	case p.waiting.IsZero():
		p.waiting = time.Now()
	}
}

// newest returns the sequence and time of the last message on a subject, or in the stream, or zeros.
func (c *Client) newest(ctx context.Context, s Stream, subject string) (Message, error) {
	if subject != "" {
		msg, _, err := c.Last(ctx, s, subject)
		return msg, err
	}
	stream, err := c.Open(ctx, s)
	if err != nil || stream.CachedInfo().State.Msgs == 0 {
		return Message{}, err
	}
	state := stream.CachedInfo().State
	return Message{Seq: state.LastSeq, Time: state.LastTime}, nil
}

func (c *Client) reportStall(ctx context.Context, stall Stall) error {
	data, err := json.Marshal(stall)
	if err != nil {
		return err
	}
	for _, s := range stallStreams {
		if slices.ContainsFunc(Grants(), func(g Grant) bool { return g.Role == stall.Service && g.Account == s.Account }) {
			subject := strings.TrimSuffix(StallSubject(s.Account), ">") + string(stall.Service) + "." + stall.Stream
			_, err := c.Publish(ctx, s.Account, &nats.Msg{Subject: subject, Data: data})
			return err
		}
	}
	return fmt.Errorf("the %s has no account to report in", stall.Service)
}

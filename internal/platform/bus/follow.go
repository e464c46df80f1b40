package bus

import (
	"context"
	"errors"
	"time"
)

// Scan hands the stored messages to handle, in batches, and returns when it has
// reached what was the end of the stream when it began, or at the first error.
func (c *Client) Scan(ctx context.Context, s Stream, read Selection, handle func([]Message) error) error {
	stream, err := c.Open(ctx, s)
	if err != nil {
		return err
	}
	end := stream.CachedInfo().State
	r := c.newReader(s, read)
	defer r.Close()
	for wait := time.Duration(0); ; {
		batch, err := r.Next(ctx, wait)
		switch {
		case err != nil:
			return err
		case len(batch) > 0:
			if err := handle(batch); err != nil || r.past(end) {
				return err
			}
		case read.Subject != "" || r.past(end):
			return nil
		case wait > 0:
			return s.fault(errors.New("the replica that answers lags behind its leader"))
		default:
			wait = requestTimeout
		}
	}
}

// Follow hands messages to handle, in batches, until ctx ends (it then returns
// nil) or handle fails. It rides out every fault of the broker. handle also gets
// an empty batch about every second while there is nothing to read.
func (c *Client) Follow(ctx context.Context, s Stream, read Selection, handle func([]Message) error) error {
	r := c.NewReader(s, read)
	defer r.Close()
	for wait := time.Duration(0); ; wait = time.Second {
		var batch []Message
		Retry(ctx, c.opts.Log, func() (err error) {
			batch, err = r.Next(ctx, wait)
			return err
		})
		if ctx.Err() != nil {
			return nil
		}
		if err := handle(batch); err != nil {
			return err
		}
	}
}

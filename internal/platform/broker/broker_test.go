package broker

import (
	"context"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

// On a starved machine the broker's login to its own server can time out. That is no reason to exit.
func TestASlowLoginIsTriedAgain(t *testing.T) {
	pipe, other := net.Pipe()
	defer other.Close()
	_ = pipe.SetDeadline(time.Now())
	_, slow := pipe.Read(make([]byte, 1))
	for err, want := range map[error]bool{slow: true, context.DeadlineExceeded: true, bus.ErrPartitions: false} {
		if timedOut(fmt.Errorf("stream DRILL: %w", err)) != want {
			t.Errorf("%v: want %v", err, want)
		}
	}
}

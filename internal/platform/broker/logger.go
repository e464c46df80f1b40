package broker

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

// serverLog passes the server's log to slog, and its fatal errors to the broker.
type serverLog struct {
	log   *slog.Logger
	store string
	fatal chan error
	// Any client can make the server log a line with each message that it sends.
	limit   *rate.Limiter
	dropped atomic.Int64
}

func newServerLog(log *slog.Logger, store string) *serverLog {
	return &serverLog{log: log, store: store, fatal: make(chan error, 1), limit: rate.NewLimiter(rate.Every(time.Second), 100)}
}

func (l *serverLog) printf(level slog.Level, format string, args []any) {
	if !l.log.Enabled(context.Background(), level) {
		return
	}
	if level > slog.LevelDebug && !l.limit.Allow() {
		l.dropped.Add(1)
		return
	}
	log := l.log
	if dropped := l.dropped.Swap(0); dropped > 0 {
		log = log.With("lines_left_out", dropped)
	}
	log.Log(context.Background(), level, fmt.Sprintf(format, args...))
}

func (l *serverLog) Tracef(string, ...any)              {}
func (l *serverLog) Debugf(string, ...any)              {}
func (l *serverLog) Noticef(format string, args ...any) { l.printf(slog.LevelDebug, format, args) }

func (l *serverLog) Warnf(format string, args ...any) {
	level := slog.LevelWarn
	if strings.HasPrefix(format, "Plaintext passwords") { // the route password, which is not in a file of the server's
		level = slog.LevelDebug
	}
	l.printf(level, format, args)
}

func (l *serverLog) Errorf(format string, args ...any) {
	// After such an error the server keeps running, and the stream refuses every write until a restart.
	if strings.HasSuffix(format, "ritical write error: %v") {
		l.fail(cannotStore(l.store, fmt.Sprintf(format, args...)))
	}
	level := slog.LevelError
	// Each node's login account is its own, so the others rightly drop what it subscribes to.
	if strings.Contains(format, "Unknown account") && strings.Contains(fmt.Sprintf(format, args...), `"`+loginAccountPrefix) {
		level = slog.LevelDebug
	}
	l.printf(level, format, args)
}

func (l *serverLog) Fatalf(format string, args ...any) {
	l.fail(fmt.Errorf("the broker failed: %s", fmt.Sprintf(format, args...)))
}

func (l *serverLog) fail(err error) {
	select {
	case l.fatal <- err:
	default:
	}
}

// failure returns the first fatal error, once.
func (l *serverLog) failure() error {
	select {
	case err := <-l.fatal:
		return err
	default:
		return nil
	}
}

func cannotStore(store, cause string) error {
	return fmt.Errorf("the broker cannot write to %s: if its disk is full, free some space, lower the storage limits in fleet.yaml, and start it again (%s)", store, cause)
}

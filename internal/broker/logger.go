package broker

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
)

// serverLog passes the server's log to slog, and its fatal errors to the broker.
type serverLog struct {
	log   *slog.Logger
	fatal chan<- error
}

func (l serverLog) printf(level slog.Level, format string, args []any) {
	if l.log.Enabled(context.Background(), level) {
		l.log.Log(context.Background(), level, fmt.Sprintf(format, args...))
	}
}

func (l serverLog) Tracef(string, ...any)              {}
func (l serverLog) Debugf(string, ...any)              {}
func (l serverLog) Noticef(format string, args ...any) { l.printf(slog.LevelDebug, format, args) }
func (l serverLog) Errorf(format string, args ...any)  { l.printf(slog.LevelError, format, args) }

func (l serverLog) Warnf(format string, args ...any) {
	level := slog.LevelWarn
	if strings.HasPrefix(format, "Plaintext passwords") { // the route password, which is not in a file of the server's
		level = slog.LevelDebug
	}
	l.printf(level, format, args)
}

func (l serverLog) Fatalf(format string, args ...any) {
	select {
	case l.fatal <- fmt.Errorf("the broker failed: %s", fmt.Sprintf(format, args...)):
	default:
	}
}

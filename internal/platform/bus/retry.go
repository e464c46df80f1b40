package bus

import (
	"context"
	"log/slog"
	"time"
)

// Retry calls try until it succeeds or ctx ends, with pauses of up to a second,
// and reports whether it succeeded. The first failure is expected now and then
// and is not logged; later ones are, at most every 10 seconds.
func Retry(ctx context.Context, log *slog.Logger, try func() error) bool {
	const firstPause = 50 * time.Millisecond
	var logged, began time.Time
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, time.Second) {
		began = time.Now()
		err := try()
		if err == nil {
			return true
		}
		if pause > firstPause && ctx.Err() == nil && time.Since(logged) > 10*time.Second {
			log.Warn("retrying after a fault", "err", err)
			logged = time.Now()
		}
		// A try that took longer than the pause has already waited.
		Sleep(ctx, pause-time.Since(began))
	}
	return false
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
	return ctx.Err() == nil
}

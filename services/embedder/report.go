package embedder

import (
	"log/slog"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sigmark/sigmark/internal/platform/service"
)

const (
	reportEvery = 10 * time.Second
	// maxComplaints bounds the sources whose faults are logged one by one.
	maxComplaints = 32
)

// reporter counts what the embedder drops or refuses, and logs it without
// flooding the log. It is safe for concurrent use.
type reporter struct {
	log       *slog.Logger
	published prometheus.Counter
	buffered  prometheus.Gauge
	drops     *prometheus.CounterVec
	refusals  prometheus.Counter

	mu         sync.Mutex
	since      time.Time
	complaints map[string]*complaint
}

// complaint is a fault that has been logged, and its repeats since.
type complaint struct {
	message, unit string
	cause         error
	more          int
}

func newReporter(env *service.Env) *reporter {
	with := promauto.With(prometheus.WrapRegistererWithPrefix("sigmark_embedder_", env.Metrics))
	r := &reporter{
		log:        env.Log,
		published:  with.NewCounter(prometheus.CounterOpts{Name: "windows_total", Help: "Windows that the broker has acknowledged."}),
		buffered:   with.NewGauge(prometheus.GaugeOpts{Name: "buffered_bytes", Help: "Frames that wait for the broker."}),
		drops:      with.NewCounterVec(prometheus.CounterOpts{Name: "dropped_windows_total", Help: "Windows that were given up."}, []string{"cause"}),
		refusals:   with.NewCounter(prometheus.CounterOpts{Name: "refused_inputs_total", Help: "Raw messages and piped lines that were refused."}),
		complaints: map[string]*complaint{},
	}
	for _, cause := range []string{"unmarkable", "too-fast", "buffer-full", "expired", "stopped"} {
		r.drops.WithLabelValues(cause)
	}
	return r
}

func (r *reporter) dropped(cause string, windows int, err error) {
	r.drops.WithLabelValues(cause).Add(float64(windows))
	r.complain(cause, complaint{"windows were dropped", "windows", err, windows})
}

func (r *reporter) refused(source string, err error) {
	r.refusals.Inc()
	r.complain("from "+source, complaint{"input from " + source[:min(len(source), 64)] + " was refused", "inputs", err, 1})
}

func (r *reporter) complain(key string, c complaint) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.complaints) >= maxComplaints && r.complaints[key] == nil {
		key = c.unit
	}
	if known := r.complaints[key]; known != nil {
		known.cause, known.more = c.cause, known.more+c.more
		return
	}
	if len(r.complaints) == 0 {
		r.since = time.Now()
	}
	r.log.Warn(c.message, c.unit, c.more, "err", c.cause)
	c.more = 0
	r.complaints[key] = &c
}

// tick logs the repeats now and then.
func (r *reporter) tick() {
	r.mu.Lock()
	due := len(r.complaints) > 0 && time.Since(r.since) >= reportEvery
	r.mu.Unlock()
	if due {
		r.flush()
	}
}

func (r *reporter) flush() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.complaints {
		if c.more > 0 {
			r.log.Warn(c.message+" again", c.unit, c.more, "err", c.cause)
		}
	}
	clear(r.complaints)
}

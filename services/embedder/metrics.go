package embedder

import (
	"sync/atomic"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/internal/platform/report"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

type metrics struct {
	published prometheus.Counter
	buffered  prometheus.Gauge
	backlog   prometheus.Gauge
	drops     *prometheus.CounterVec
	refusals  prometheus.Counter
	samples   *prometheus.CounterVec
	// faults counts the parts that cannot do their work just now.
	faults atomic.Int64
}

func newMetrics(env *service.Env) *metrics {
	with := promauto.With(prometheus.WrapRegistererWithPrefix("sigmark_embedder_", env.Metrics))
	m := &metrics{
		published: with.NewCounter(prometheus.CounterOpts{Name: "windows_total", Help: "Windows that the broker has acknowledged."}),
		buffered:  with.NewGauge(prometheus.GaugeOpts{Name: "buffered_bytes", Help: "Frames that wait for the broker."}),
		backlog:   with.NewGauge(prometheus.GaugeOpts{Name: "backlog_bytes", Help: "Sensors' messages that wait on disk."}),
		drops:     with.NewCounterVec(prometheus.CounterOpts{Name: "dropped_windows_total", Help: "Windows that were given up."}, []string{"cause"}),
		refusals:  with.NewCounter(prometheus.CounterOpts{Name: "refused_inputs_total", Help: "Raw messages and piped lines that were refused."}),
		samples:   with.NewCounterVec(prometheus.CounterOpts{Name: "unprotected_samples_total", Help: "Samples that are in no published window."}, []string{"kind"}),
	}
	for _, cause := range []string{"unmarkable", "too-fast", "buffer-full", "expired", "stopped"} {
		m.drops.WithLabelValues(cause)
	}
	for _, kind := range []report.Kind{report.Null, report.Short, report.Refused, report.Unmarked, report.Lost} {
		m.samples.WithLabelValues(string(kind))
	}
	return m
}

// health is whether one part can do its work. It belongs to one goroutine.
type health struct{ failing bool }

// note takes the outcome of the part's latest try, and returns it.
func (h *health) note(m *metrics, err error) error {
	switch was := h.failing; {
	case err != nil && !was:
		m.faults.Add(1)
	case err == nil && was:
		m.faults.Add(-1)
	}
	h.failing = err != nil
	return err
}

// refuse counts whole messages.
func (e *embedder) refuse(device string, kind report.Kind, messages int, cause error) {
	e.metrics.refusals.Add(float64(messages))
	e.tally.Add(device, kind, messages, cause)
}

// unprotected counts samples.
func (e *embedder) unprotected(device string, kind report.Kind, samples int, cause error) {
	e.metrics.samples.WithLabelValues(string(kind)).Add(float64(samples))
	e.tally.Add(device, kind, samples, cause)
}

// countLoss counts what the core could not put in a window.
func (e *embedder) countLoss(d keyed, loss marking.Loss) {
	kind := report.Refused
	switch loss.Fault {
	case marking.Null:
		kind = report.Null
	case marking.Short:
		kind = report.Short
	case marking.TooFast:
		e.metrics.drops.WithLabelValues("too-fast").Add(float64(loss.Samples) / float64(d.config.Window))
	case marking.BadTime:
	}
	e.unprotected(d.config.ID, kind, loss.Samples, loss.Cause)
}

// dropFrame counts the windows of a frame that is given up.
func (e *embedder) dropFrame(f frame, label string, cause error) {
	e.metrics.drops.WithLabelValues(label).Add(float64(f.Windows))
	windows, _ := schemas.DecodeFrame(f.Data)
	for _, w := range windows {
		e.unprotected(w.Device, report.Lost, w.Samples.Len(), cause)
	}
}

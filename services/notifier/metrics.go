package notifier

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

type metrics struct {
	receivers                    prometheus.Gauge
	delivered, failures, dropped *prometheus.CounterVec
	failing                      *prometheus.GaugeVec
}

// meters are the metrics of one receiver.
type meters struct {
	delivered, failures          prometheus.Counter
	refused, expired, unreadable prometheus.Counter
	failing                      prometheus.Gauge
}

func newMetrics(registry prometheus.Registerer) *metrics {
	with := promauto.With(prometheus.WrapRegistererWithPrefix("sigmark_notifier_", registry))
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return with.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, append([]string{"receiver"}, labels...))
	}
	return &metrics{
		receivers: with.NewGauge(prometheus.GaugeOpts{Name: "receivers", Help: "Receivers that are configured."}),
		delivered: counter("delivered_total", "Alarms that the receiver took, re-sent ones included."),
		failures:  counter("failures_total", "Posts that failed."),
		dropped:   counter("dropped_total", "Alarms that the receiver did not get. Refused ones are kept, and can be sent again.", "cause"),
		failing:   with.NewGaugeVec(prometheus.GaugeOpts{Name: "failing", Help: "1 while alarms wait for a receiver that does not take them."}, []string{"receiver"}),
	}
}

func (m *metrics) of(receiver string) meters {
	return meters{
		delivered: m.delivered.WithLabelValues(receiver), failures: m.failures.WithLabelValues(receiver),
		refused: m.dropped.WithLabelValues(receiver, "refused"), expired: m.dropped.WithLabelValues(receiver, "expired"),
		unreadable: m.dropped.WithLabelValues(receiver, "unreadable"), failing: m.failing.WithLabelValues(receiver),
	}
}

func (m *metrics) release(receiver string) {
	for _, vec := range []*prometheus.MetricVec{m.delivered.MetricVec, m.failures.MetricVec, m.dropped.MetricVec, m.failing.MetricVec} {
		vec.DeletePartialMatch(prometheus.Labels{"receiver": receiver})
	}
}

package verifier

import (
	"strconv"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sigmark/sigmark/schemas"
)

type metrics struct {
	windows, alarms      *prometheus.CounterVec
	lag, unplanned, open *prometheus.GaugeVec
	committed            *prometheus.GaugeVec
	checking, archived   prometheus.Counter
	detection            prometheus.Histogram
}

func newMetrics(registry prometheus.Registerer) *metrics {
	with := promauto.With(prometheus.WrapRegistererWithPrefix("sigmark_verifier_", registry))
	gauge := func(name, help string, labels ...string) *prometheus.GaugeVec {
		return with.NewGaugeVec(prometheus.GaugeOpts{Name: name, Help: help}, append([]string{"partition"}, labels...))
	}
	m := &metrics{
		windows:   with.NewCounterVec(prometheus.CounterOpts{Name: "windows_total", Help: "Windows judged."}, []string{"verdict"}),
		alarms:    with.NewCounterVec(prometheus.CounterOpts{Name: "alarms_total", Help: "Alarm events raised."}, []string{"kind", "state"}),
		checking:  with.NewCounter(prometheus.CounterOpts{Name: "check_seconds_total", Help: "Time spent checking marks."}),
		archived:  with.NewCounter(prometheus.CounterOpts{Name: "archived_windows_total", Help: "Windows stored in the archive."}),
		lag:       gauge("lag_seconds", "Time from the broker's receipt of a frame to its verdict."),
		unplanned: gauge("unplanned", "1 while there is no valid plan and every window is checked."),
		open:      gauge("open_incidents", "Incidents that have fired and not resolved.", "kind"),
		committed: gauge("last_commit_timestamp_seconds", "When the partition last committed a batch."),
		detection: with.NewHistogram(prometheus.HistogramOpts{
			Name: "detection_delay_seconds", Help: "Time from an incident's onset to its detection.",
			Buckets: []float64{0.01, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60},
		}),
	}
	// A counter that first appears at 1 shows no increase.
	for _, outcome := range schemas.Outcomes() {
		m.windows.WithLabelValues(string(outcome))
	}
	for _, kind := range schemas.AlarmKinds() {
		m.alarms.WithLabelValues(string(kind), string(schemas.Firing))
	}
	return m
}

func (m *metrics) observe(batch *schemas.VerdictBatch, alarms []schemas.Alarm) {
	var counts schemas.Counts
	for i := range batch.Verdicts {
		*counts.Of(batch.Verdicts[i].Outcome)++
	}
	for _, outcome := range schemas.Outcomes() {
		m.windows.WithLabelValues(string(outcome)).Add(float64(*counts.Of(outcome)))
	}
	for _, alarm := range alarms {
		m.alarms.WithLabelValues(string(alarm.Data.Kind), string(alarm.Data.State)).Inc()
		if alarm.Data.State == schemas.Firing {
			m.detection.Observe(alarm.Data.Detected.Sub(alarm.Data.Onset).Seconds())
		}
	}
	partition, unplanned := strconv.Itoa(batch.Partition), 0.0
	if batch.Unplanned {
		unplanned = 1
	}
	m.checking.Add(batch.Load.CheckMS / 1000)
	m.lag.WithLabelValues(partition).Set(batch.Load.LagMS / 1000)
	m.unplanned.WithLabelValues(partition).Set(unplanned)
	m.committed.WithLabelValues(partition).SetToCurrentTime()
}

func (m *metrics) setOpen(partition int, open []schemas.AlarmData) {
	counts := map[schemas.AlarmKind]float64{}
	for _, incident := range open {
		counts[incident.Kind]++
	}
	for _, kind := range schemas.AlarmKinds() {
		m.open.WithLabelValues(strconv.Itoa(partition), string(kind)).Set(counts[kind])
	}
}

// followOpen keeps up what setOpen has set.
func (m *metrics) followOpen(partition int, alarms []schemas.Alarm) {
	for _, alarm := range alarms {
		if open := m.open.WithLabelValues(strconv.Itoa(partition), string(alarm.Data.Kind)); alarm.Data.State == schemas.Firing {
			open.Inc()
		} else {
			open.Dec()
		}
	}
}

// release drops the gauges of a partition that another replica now reports.
func (m *metrics) release(partition int) {
	for _, gauge := range []*prometheus.GaugeVec{m.lag, m.unplanned, m.open, m.committed} {
		gauge.DeletePartialMatch(prometheus.Labels{"partition": strconv.Itoa(partition)})
	}
}

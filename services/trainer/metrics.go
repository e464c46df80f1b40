package trainer

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/modelstore"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// No metric has a label for the class, because by default every device is one.
type metrics struct {
	outcomes *prometheus.CounterVec
	classes  *prometheus.GaugeVec
	version  prometheus.Gauge
}

func newMetrics(registry prometheus.Registerer) (*metrics, error) {
	m := &metrics{
		outcomes: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "sigmark_trainer_trainings_total", Help: "Scheduled trainings, by outcome.",
		}, []string{"outcome"}),
		classes: prometheus.NewGaugeVec(prometheus.GaugeOpts{
			Name: "sigmark_trainer_classes", Help: "Classes of lstm devices, on version 0 (initial) or on a trained model.",
		}, []string{"model"}),
		version: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "sigmark_trainer_model_version", Help: "The highest model version that any class is on.",
		}),
	}
	for _, result := range []Result{Promoted, Rejected, Waiting, Failed} {
		m.outcomes.WithLabelValues(string(result))
	}
	m.show(nil)
	return m, errors.Join(registry.Register(m.outcomes), registry.Register(m.classes), registry.Register(m.version))
}

func (m *metrics) show(classes []modelstore.Class) {
	var highest uint32
	trained := 0
	for _, c := range classes {
		if highest = max(highest, c.Current); c.Current > 0 {
			trained++
		}
	}
	m.version.Set(float64(highest))
	m.classes.WithLabelValues("initial").Set(float64(len(classes) - trained))
	m.classes.WithLabelValues("trained").Set(float64(trained))
}

// follow keeps the gauges true until ctx ends. The operator promotes and rolls back too, so it asks the broker.
func (m *metrics) follow(ctx context.Context, env *service.Env, store *modelstore.Store) {
	var shown uint64
	var shownFleet *fleet.Fleet
	refresh := func() error {
		f := env.Fleet.Current()
		revision, err := store.Revision(ctx)
		if err != nil || revision == shown && f == shownFleet {
			return err
		}
		classes, err := store.Classes(ctx)
		if err == nil {
			m.show(classes)
			shown, shownFleet = revision, f
		}
		return err
	}
	for bus.Retry(ctx, env.Log, refresh) {
		bus.Sleep(ctx, 2*time.Second)
	}
}

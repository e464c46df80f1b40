package planner

import (
	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"

	"github.com/sigmark/sigmark/schemas"
)

type metrics struct {
	plans, saveFailures                               prometheus.Counter
	budget, spent, worstCase, optimum, overdue, until prometheus.Gauge
}

func newMetrics(registry prometheus.Registerer) *metrics {
	with := promauto.With(registry)
	counter := func(name, help string) prometheus.Counter {
		return with.NewCounter(prometheus.CounterOpts{Name: "sigmark_planner_" + name, Help: help})
	}
	gauge := func(name, help string) prometheus.Gauge {
		return with.NewGauge(prometheus.GaugeOpts{Name: "sigmark_planner_" + name, Help: help})
	}
	return &metrics{
		plans:        counter("plans_total", "Plans that this planner has published."),
		saveFailures: counter("save_failures_total", "Times that the planner could not store its state."),
		budget:       gauge("budget_ratio", "The latest plan's budget, as a share of checking the whole fleet."),
		spent:        gauge("spent_ratio", "What the latest plan's set costs, as a share of checking the whole fleet."),
		worstCase:    gauge("worst_case_loss_ratio", "The share of the fleet's value that the best attacker expects under the latest plan."),
		optimum:      gauge("optimum_loss_ratio", "The least worst-case loss that the budget allows."),
		overdue:      gauge("overdue_devices", "Devices that the latest plan leaves unchecked past max_blind."),
		until:        gauge("planned_until_timestamp_seconds", "When the latest plan ends."),
	}
}

func (m *metrics) show(plan schemas.Plan) {
	m.budget.Set(plan.Budget)
	m.spent.Set(plan.Spent)
	m.worstCase.Set(plan.WorstCaseLoss)
	m.optimum.Set(plan.OptimumLoss)
	m.overdue.Set(float64(plan.Overdue))
	m.until.Set(float64(plan.Until.UnixMilli()) / 1000)
}

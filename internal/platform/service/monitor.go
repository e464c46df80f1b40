package service

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// NewRegistry returns a registry with the process's own metrics.
func NewRegistry() *prometheus.Registry {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return registry
}

// Monitor serves /healthz (the process answers), /readyz (every service in it
// is ready) and /metrics.
func Monitor(metrics prometheus.Gatherer, envs ...*Env) http.Handler {
	stalls := prometheus.NewRegistry()
	for _, env := range envs {
		stalls.MustRegister(prometheus.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "sigmark_service_stalled_readers", Help: "Streams from which the service reads nothing while messages wait.",
			ConstLabels: prometheus.Labels{"service": string(env.Role)},
		}, func() float64 { return float64(len(env.Bus.Stalls())) }))
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(prometheus.Gatherers{metrics, stalls}, promhttp.HandlerOpts{MaxRequestsInFlight: 4}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		for _, env := range envs {
			if !env.Ready() {
				http.Error(w, string(env.Role)+" is not ready", http.StatusServiceUnavailable)
				for _, stall := range env.Bus.Stalls() {
					fmt.Fprintln(w, stall)
				}
				return
			}
		}
		fmt.Fprintln(w, "ok")
	})
	return mux
}

// Serve answers requests on listener until ctx ends.
func Serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    32 << 10,
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

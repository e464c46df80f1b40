package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/sigmark/sigmark/cmd/internal/stack"
	"github.com/sigmark/sigmark/internal/fleet/distribute"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/services/console"
)

const connectionHelp = `It finds the broker through --dir, or at NATS_URL. Credentials come from the
directory, or from NATS_CREDS_<ACCOUNT>, NATS_CREDS, NATS_NKEY, NATS_USER with
NATS_PASSWORD, or NATS_TOKEN. NATS_CA, NATS_CERT and NATS_KEY set up TLS.`

func serviceCommands() []*cobra.Command {
	commands := []*cobra.Command{brokerCommand(), provisionCommand(), healthCommand()}
	for _, svc := range stack.Services() {
		commands = append(commands, serviceCommand(svc))
	}
	return commands
}

func serviceCommand(svc stack.Service) *cobra.Command {
	cmd := &cobra.Command{
		Use:     string(svc.Role),
		Short:   svc.Summary,
		Long:    svc.Summary + ".\n\n" + connectionHelp,
		Example: fmt.Sprintf("  sigmark %s --dir fleet\n  NATS_URL=nats://127.0.0.1:4222 sigmark %[1]s --dir fleet --monitor 127.0.0.1:9464", svc.Role),
		Args:    cobra.NoArgs,
	}
	dir, monitorAddress, drill := dirFlag(cmd), addMonitorFlag(cmd), new(bool)
	if svc.Role == bus.Verifier || svc.Role == bus.Console || svc.Role == bus.Embedder {
		drill = addDrillFlag(cmd)
	}
	var listenConsole func() (*console.Listener, error)
	if svc.Role == bus.Console {
		listenConsole = addConsoleFlag(cmd, "listen")
		cmd.Example = "  sigmark console --dir fleet --listen 127.0.0.1:8470"
	}
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		process, err := joinProcess(*dir, newLogger(cmd, slog.LevelInfo))
		if err != nil {
			return err
		}
		process.Drill, process.Stdin = *drill, cmd.InOrStdin()
		if listenConsole != nil {
			page, err := listenConsole()
			if err != nil {
				return err
			}
			defer page.Close()
			defer announceConsole(*dir, page.URL)()
			process.Console = page
			fmt.Fprintln(cmd.OutOrStdout(), "The console is at", consoleLine(cmd.OutOrStdout(), *dir, page.URL))
		}
		return runMonitored(cmd.Context(), process, svc.Role, *monitorAddress, svc.Run)
	}
	return cmd
}

// runMonitored runs one service beside its health and metrics endpoint.
func runMonitored(ctx context.Context, process service.Process, role bus.Role, address string, run service.Run) error {
	monitor, err := listen("--monitor", address)
	if err != nil {
		return err
	}
	registry := service.NewRegistry()
	process.Metrics = registry
	env := process.Env(role)
	defer env.Bus.Close()
	describeProcess(registry, env)
	env.Log.Info("starting", "version", version(), "metrics", fmt.Sprintf("http://%s/metrics", monitor.Addr()))
	group, running := errgroup.WithContext(ctx)
	if role != bus.Broker { // which follows once it listens
		follower := distribute.NewFollower(env)
		group.Go(func() error { follower.Run(running); return nil })
		follower.CatchUp(running)
	}
	group.Go(func() error { return run(running, env) })
	group.Go(func() error { return service.Serve(running, monitor, service.Monitor(registry, env)) })
	return group.Wait()
}

// describeProcess adds the metrics that every process has: its release, and what /readyz says of each service.
func describeProcess(registry prometheus.Registerer, envs ...*service.Env) {
	with := promauto.With(registry)
	with.NewGauge(prometheus.GaugeOpts{Name: "sigmark_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": version()}}).Set(1)
	for _, env := range envs {
		with.NewGaugeFunc(prometheus.GaugeOpts{
			Name: "sigmark_service_ready", Help: "1 while the service does its work and can reach the broker.",
			ConstLabels: prometheus.Labels{"service": string(env.Role)},
		}, func() float64 {
			if env.Ready() {
				return 1
			}
			return 0
		})
	}
}

func addDrillFlag(cmd *cobra.Command) *bool {
	set := strings.ToLower(os.Getenv("SIGMARK_DRILL"))
	return cmd.Flags().Bool("drill", set == "1" || set == "true", "a drill: frames pass through attacker-sim (or set SIGMARK_DRILL=true)")
}

func addMonitorFlag(cmd *cobra.Command) *string {
	return cmd.Flags().String("monitor", cmp.Or(os.Getenv("SIGMARK_MONITOR"), "127.0.0.1:0"),
		"`ADDRESS` of /healthz, /readyz and /metrics; port 0 is any free one (or set SIGMARK_MONITOR)")
}

func listen(flag, address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", flag, err)
	}
	return listener, nil
}

func healthCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "health",
		Short:   "Ask a service on this host whether it is ready, for a container's health check",
		Example: "  sigmark health --monitor 127.0.0.1:9464",
		Args:    cobra.NoArgs,
	}
	address := addMonitorFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		host, port, err := net.SplitHostPort(*address)
		if err != nil || port == "0" {
			return fmt.Errorf("--monitor is %q, and must be the host:port that the service was given", *address)
		}
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		client := http.Client{Timeout: 3 * time.Second, Transport: &http.Transport{}}
		resp, err := client.Get("http://" + net.JoinHostPort(host, port) + "/readyz")
		if err != nil {
			fmt.Fprintln(cmd.OutOrStdout(), err)
			return errFinding
		}
		defer resp.Body.Close()
		if _, err := io.Copy(cmd.OutOrStdout(), io.LimitReader(resp.Body, 1<<10)); err != nil || resp.StatusCode != http.StatusOK {
			return errFinding
		}
		return nil
	}
	return cmd
}

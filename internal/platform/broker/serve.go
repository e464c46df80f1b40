package broker

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"golang.org/x/time/rate"

	"github.com/sigmark/sigmark/internal/fleet/distribute"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// Service returns the broker as a service of its own, which commands find through the fleet's directory.
func Service(opts Options) service.Run {
	return func(ctx context.Context, env *service.Env) error {
		service.AllowForDisk()
		b, err := Start(ctx, env.Dir, env.Fleet, opts, env.Log)
		if err != nil {
			if ctx.Err() != nil {
				err = nil // it was told to stop
			}
			return err
		}
		defer b.Stop()
		withdraw, err := env.Dir.Announce(fleetdir.Running{Address: b.Address()})
		if err != nil {
			return err
		}
		defer withdraw()
		promauto.With(env.Metrics).NewGaugeFunc(prometheus.GaugeOpts{
			Name: "sigmark_broker_missing_nodes", Help: "Nodes that storage.replicas calls for, and that this one does not reach.",
		}, func() float64 { return float64(max(0, env.Fleet.Current().Storage.Replicas-1-b.server.NumRemotes())) })
		defer b.distribute(ctx, env.Process)()
		env.Log.Info("ready", "url", b.Address().URL)
		return b.run(ctx, func() { env.SetReady(!b.Alone()) })
	}
}

// distribute follows the published configuration, and publishes that of the operator's own directory.
func (b *Broker) distribute(ctx context.Context, process service.Process) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	process.Address, process.Getenv, process.InProcess, process.Log = bus.Address{}, nil, b.server, b.log
	own, operator := &service.Env{Process: process, Role: bus.Broker}, process.Env(bus.Operator)
	follower := distribute.NewFollower(own)
	var running sync.WaitGroup
	running.Go(func() { follower.Run(ctx) })
	running.Go(func() { distribute.KeepPublished(ctx, b.dir, operator.Bus, b.log) })
	return func() {
		cancel()
		running.Wait()
		operator.Bus.Close()
	}
}

// openGate starts to take MQTT clients.
func (b *Broker) openGate(certificate *tls.Config) error {
	secret, err := b.dir.RoutePassword()
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(b.opts.host(), strconv.Itoa(max(b.opts.MQTTPort, 0))))
	if err != nil {
		return fmt.Errorf("the broker cannot use port %d: %w", b.opts.MQTTPort, err)
	}
	b.mqttPort = listener.Addr().(*net.TCPAddr).Port
	if certificate != nil {
		listener = tls.NewListener(listener, certificate)
	}
	g := &gate{
		server: net.JoinHostPort(loopback, strconv.Itoa(b.innerMQTTPort())), secret: []byte(secret),
		room: func() int { return connectionRoom(b.fleet.Current()) },
		log:  b.log, complaints: rate.Sometimes{First: 10, Interval: time.Second},
	}
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { g.serve(ctx, listener) })
	b.closeGate = func() {
		cancel()
		serving.Wait()
	}
	return nil
}

func (b *Broker) innerMQTTPort() int {
	vars, err := b.server.Varz(nil)
	if err != nil {
		return 0
	}
	return vars.MQTT.Port
}

// provision makes the streams, or brings them in line with the fleet.
func (b *Broker) provision(ctx context.Context) error {
	if err := b.admin.Provision(ctx); err != nil || b.opts.MQTTPort == 0 {
		return err
	}
	return b.admin.ProvisionMQTT(ctx)
}

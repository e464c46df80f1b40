// Package broker runs the embedded NATS server, with a fleet's accounts and streams.
package broker

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// Broker is a running server.
type Broker struct {
	dir    fleetdir.Dir
	fleet  *fleet.Watcher
	opts   Options
	log    *slog.Logger
	server *server.Server
	admin  *bus.Client
	events *serverLog
	logins *logins
	unlock func()

	mqttPort  int
	closeGate func()

	accounts    []byte       // as the server has them
	provisioned *fleet.Fleet // the configuration that the streams follow
	retryAt     time.Time    // when to provision again after a failure
	shed        time.Time    // when clients were last sent away; zero unless the node is alone
}

// Start starts the server, and returns once the streams exist. On a cluster that
// takes until a majority of the nodes is up, and at the first start all of them.
// Call Run next, and Stop at the end.
func Start(ctx context.Context, dir fleetdir.Dir, watcher *fleet.Watcher, opts Options, log *slog.Logger) (*Broker, error) {
	unlock, err := dir.Lock(bus.Broker)
	if err != nil {
		return nil, err
	}
	b := &Broker{dir: dir, fleet: watcher, opts: opts, log: log, unlock: unlock}
	if err := b.start(ctx); err != nil {
		b.Stop()
		return nil, err
	}
	return b, nil
}

func (b *Broker) start(ctx context.Context) error {
	if err := b.opts.checkPorts(); err != nil {
		return err
	}
	f := b.fleet.Current()
	if f.Storage.Replicas > 1 && !b.opts.clustered() {
		return fmt.Errorf("storage.replicas is %d, and this broker is not in a cluster", f.Storage.Replicas)
	}
	if f.Storage.Replicas == 1 && b.opts.clustered() {
		b.log.Warn("storage.replicas is 1, so a stream is lost with its node: set it to 3")
	}
	var err error
	if b.logins, err = newLogins(); err != nil {
		return err
	}
	users, err := b.users()
	if err != nil {
		return err
	}
	if b.accounts, err = b.ownAccounts(f, users); err != nil {
		return err
	}
	opts, err := b.serverOptions(f, b.accounts)
	if err != nil {
		return err
	}
	if b.server, err = server.NewServer(opts); err != nil {
		return err
	}
	b.events = newServerLog(b.log, opts.StoreDir)
	b.server.SetLogger(b.events, false, false)
	b.server.Start()
	for !b.server.ReadyForConnections(25 * time.Millisecond) {
		if err := errors.Join(b.failure(), ctx.Err()); err != nil {
			return err
		}
	}
	if err := b.answerLogins(); err != nil {
		return err
	}
	b.admin = bus.NewClient(bus.Options{
		Role: bus.Broker, Credentials: b.dir.Secrets(bus.Broker),
		Fleet: b.fleet.Current, Log: b.log, InProcess: b.server,
	})
	bus.Retry(ctx, b.log, func() error {
		err = b.provision(ctx)
		// The reasons to wait are a cluster's election, and a busy machine.
		passing := b.opts.clustered() && !errors.Is(err, bus.ErrPartitions) || timedOut(err)
		if failure := b.failure(); failure != nil || !passing {
			err = cmp.Or(failure, err)
			return nil
		}
		if ctx.Err() == nil {
			b.shedClients()
		}
		return err
	})
	var api *jetstream.APIError
	if errors.As(err, &api) && strings.HasSuffix(api.Description, syscall.ENOSPC.Error()) {
		err = cannotStore(opts.StoreDir, api.Description)
	}
	if b.provisioned = f; err == nil {
		b.catchUp(ctx)
	}
	if err == nil && b.opts.MQTTPort != 0 {
		err = b.openGate(opts.TLSConfig)
	}
	return errors.Join(err, ctx.Err())
}

// timedOut reports that a request, or the login before it, took too long.
func timedOut(err error) bool {
	var slow net.Error
	return errors.As(err, &slow) && slow.Timeout() || errors.Is(err, nats.ErrTimeout)
}

// Address returns where clients on this host reach the broker.
func (b *Broker) Address() bus.Address {
	host, scheme := b.opts.host(), "nats://"
	if ip := net.ParseIP(host); ip != nil && ip.IsUnspecified() {
		host = loopback
	}
	var ca string
	if b.opts.TLSCert != "" {
		scheme = "tls://"
		if b.opts.TLSCA != "" {
			ca, _ = filepath.Abs(b.opts.TLSCA)
		}
	}
	return bus.Address{URL: scheme + net.JoinHostPort(host, strconv.Itoa(b.Port())), CA: ca}
}

// InProcess returns the way to the broker for clients in its own process.
func (b *Broker) InProcess() nats.InProcessConnProvider { return b.server }

// Port returns the port on which the broker takes NATS clients.
func (b *Broker) Port() int { return b.server.Addr().(*net.TCPAddr).Port }

// MQTTPort returns the port on which the broker takes MQTT clients, or 0.
func (b *Broker) MQTTPort() int { return b.mqttPort }

// Run follows changes to the fleet and its users until ctx ends or the server fails.
func (b *Broker) Run(ctx context.Context) error { return b.run(ctx, func() {}) }

func (b *Broker) run(ctx context.Context, tick func()) error {
	var upkeep sync.WaitGroup
	defer upkeep.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	upkeep.Go(func() { paceCollector(ctx) })
	upkeep.Go(func() {
		e := evictor{store: b.events.store, evict: evictFile, fetch: fetchFile}
		if err := e.run(ctx); err != nil {
			b.events.fail(cannotStore(e.store, err.Error()))
		}
	})
	var (
		loaded   *fleet.Fleet
		admitted *fleetdir.Users
	)
	for tick(); bus.Sleep(ctx, 250*time.Millisecond); tick() {
		if err := b.failure(); err != nil {
			return err
		}
		b.shedClients()
		f := b.fleet.Current()
		if users, err := b.users(); err == nil && (users != admitted || f != loaded) {
			loaded, admitted = f, users
			if err := b.reload(f, users); err != nil {
				b.log.Error("the changed users are refused, and the last good ones stay", "err", err)
			}
		}
		if f != b.provisioned && time.Now().After(b.retryAt) {
			if err := b.provision(ctx); err == nil {
				b.provisioned = f
			} else if ctx.Err() == nil {
				b.log.Error("the streams do not follow the changed configuration yet", "err", err)
				b.retryAt = time.Now().Add(5 * time.Second)
			}
		}
	}
	return nil
}

// Stop shuts the server down and waits for it.
func (b *Broker) Stop() {
	if b.closeGate != nil {
		b.closeGate()
	}
	if b.admin != nil {
		b.admin.Close()
	}
	if b.logins != nil {
		b.logins.close()
	}
	if b.server != nil {
		b.server.Shutdown()
		b.server.WaitForShutdown()
	}
	b.unlock()
}

func (b *Broker) failure() error {
	err := b.events.failure()
	if err == nil && b.provisioned != nil && !b.server.JetStreamEnabled() {
		err = cannotStore(b.events.store, "JetStream has stopped")
	}
	return err
}

// reload gives the server the present users. It disconnects those that are gone.
func (b *Broker) reload(f *fleet.Fleet, users *fleetdir.Users) error {
	b.sweepSensors(f)
	accounts, err := b.ownAccounts(f, users)
	if err != nil || bytes.Equal(accounts, b.accounts) {
		return err
	}
	opts, err := b.serverOptions(f, accounts)
	if err != nil {
		return err
	}
	if opts.MQTT.Port == AnyPort {
		opts.MQTT.Port = b.innerMQTTPort()
	}
	if err := b.server.ReloadOptions(opts); err != nil {
		return err
	}
	b.accounts = accounts
	return nil
}

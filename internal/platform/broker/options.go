package broker

import (
	"cmp"
	"crypto/tls"
	"fmt"
	"net"
	"strconv"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// AnyPort asks for a free port.
const AnyPort = -1

const loopback = "127.0.0.1"

// Options say where a broker listens. The zero value listens on NATS's usual port, on loopback.
type Options struct {
	Host     string
	Port     int
	MQTTPort int // 0 turns MQTT off

	// TLSCert and TLSKey turn on TLS for clients, MQTT and routes. TLSCA is the
	// authority that signed the certificate, if the system does not trust it.
	TLSCert, TLSKey, TLSCA string

	// SyncAlways makes every acknowledged message survive a power cut.
	SyncAlways bool

	// Name, ClusterPort and Routes (host:port of every node) make the broker a node of a cluster.
	Name        string
	ClusterPort int
	Routes      []string
	// Advertise is the host:port at which the other nodes reach this one, if that is not where it listens.
	Advertise string
}

func (o Options) host() string { return cmp.Or(o.Host, loopback) }

// checkPorts names a port that is in use, which the server would only log.
func (o Options) checkPorts() error {
	for _, port := range []int{cmp.Or(o.Port, server.DEFAULT_PORT), o.MQTTPort, o.ClusterPort} {
		if port == 0 || port == AnyPort {
			continue
		}
		listener, err := net.Listen("tcp", net.JoinHostPort(o.host(), strconv.Itoa(port)))
		if err != nil {
			return fmt.Errorf("the broker cannot use port %d: %w", port, err)
		}
		if err := listener.Close(); err != nil {
			return err
		}
	}
	return nil
}

// serverOptions returns fresh options, since the server keeps and changes those it is given.
func (b *Broker) serverOptions(f *fleet.Fleet, accounts []byte) (*server.Options, error) {
	o := b.opts
	opts := &server.Options{}
	if err := opts.ProcessConfigString(string(accounts)); err != nil {
		return nil, fmt.Errorf("the broker's accounts are not valid: %w", err)
	}
	store, err := b.dir.State(bus.Broker)
	if err != nil {
		return nil, err
	}
	opts.ServerName = cmp.Or(o.Name, "sigmark")
	opts.Host, opts.Port = o.host(), o.Port
	opts.NoSigs, opts.AuthCallout, opts.MaxConn = true, b.logins.callout(), connectionRoom(f)
	opts.AuthTimeout = gateTimeout.Seconds() // the default of 2 s locks the services out of a busy machine
	opts.JetStream, opts.StoreDir, opts.SyncAlways = true, store, o.SyncAlways
	// Each stream has its own bound. By default the server would also refuse
	// streams whose bounds add up to more than the disk has free today.
	opts.JetStreamMaxStore = 1 << 60
	if o.MQTTPort != 0 {
		opts.MQTT = server.MQTTOpts{Host: loopback, Port: AnyPort} // behind the gate
	}
	if err := b.joinCluster(opts); err != nil {
		return nil, err
	}
	if o.TLSCert == "" && o.TLSKey == "" {
		return opts, nil
	}
	config, err := server.GenTLSConfig(&server.TLSConfigOpts{CertFile: o.TLSCert, KeyFile: o.TLSKey, CaFile: o.TLSCA})
	if err != nil {
		return nil, fmt.Errorf("the broker's TLS certificate: %w", err)
	}
	const handshakeSeconds = 5
	opts.TLS, opts.TLSConfig, opts.TLSTimeout = true, config, handshakeSeconds
	if o.ClusterPort != 0 {
		routes := config.Clone()
		routes.RootCAs, routes.ClientAuth = config.ClientCAs, tls.RequireAndVerifyClientCert
		opts.Cluster.TLSConfig, opts.Cluster.TLSTimeout = routes, handshakeSeconds
	}
	return opts, nil
}

package broker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	// A route is given up after about routePings times routePing of silence.
	routePing  = time.Second
	routePings = 3
	// shedEvery is how often a node that is alone sends its clients away.
	shedEvery = time.Second
	// catchUpTime bounds how long a node that starts waits for its copies to be current.
	catchUpTime = 30 * time.Second
)

func (o Options) clustered() bool { return o.ClusterPort != 0 || len(o.Routes) > 0 }

func (b *Broker) joinCluster(opts *server.Options) error {
	o := b.opts
	if !o.clustered() {
		return nil
	}
	if o.Name == "" || o.ClusterPort == 0 || len(o.Routes) == 0 {
		return errors.New("a node of a cluster needs a name, a cluster port and routes")
	}
	password, err := b.dir.RoutePassword()
	if err != nil {
		return err
	}
	const user = "route"
	opts.Cluster = server.ClusterOpts{
		Name: "sigmark", Host: o.host(), Port: o.ClusterPort, Advertise: o.Advertise, Username: user, Password: password,
		PingInterval: routePing, MaxPingsOut: routePings,
	}
	for _, route := range o.Routes {
		route = strings.TrimPrefix(route, "nats://")
		if _, _, err := net.SplitHostPort(route); err != nil {
			return fmt.Errorf("a route must be host:port: %w", err)
		}
		opts.Routes = append(opts.Routes, &url.URL{Scheme: "nats", User: url.UserPassword(user, password), Host: route})
	}
	return nil
}

// Alone reports that this node of a cluster reaches no other, and so can store nothing.
func (b *Broker) Alone() bool { return b.opts.clustered() && b.server.NumRemotes() == 0 }

// catchUp holds a starting node back, so that in a rolling restart the next one is not stopped too soon.
func (b *Broker) catchUp(ctx context.Context) {
	for deadline := time.Now().Add(catchUpTime); b.opts.clustered(); {
		health := b.server.Healthz(nil)
		if health.Error == "" || !bus.Sleep(ctx, 500*time.Millisecond) {
			return
		}
		if time.Now().After(deadline) {
			b.log.Warn("this node has not caught up with the others yet: do not stop another", "err", health.Error)
			return
		}
	}
}

// shedClients disconnects the clients of a node that is alone. Their
// connections are sound, so they would never try another node by themselves.
func (b *Broker) shedClients() {
	if !b.Alone() {
		if !b.shed.IsZero() {
			b.log.Info("this node reaches the cluster again")
		}
		b.shed = time.Time{}
		return
	}
	if b.shed.IsZero() {
		b.log.Error("this node reaches no other, and sends its clients to them")
	}
	if time.Since(b.shed) < shedEvery {
		return
	}
	b.shed = time.Now()
	if clients, err := b.server.Connz(&server.ConnzOptions{Limit: connectionRoom(b.fleet.Current())}); err == nil {
		for _, client := range clients.Conns {
			if client.IP != "" { // not in this process
				_ = b.server.DisconnectClientByID(client.Cid) // it may have left
			}
		}
	}
}

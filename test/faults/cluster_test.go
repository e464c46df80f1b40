//go:build unix

package faults

import (
	"io"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sigmark/sigmark/test/host"
)

const nodes = 3

// network carries the routes between the nodes, through a proxy for each pair.
// A node that is cut off hears nothing from the others, and no connection
// closes. Its clients still reach it, which is the hard case.
type network struct {
	t   *testing.T
	cut [nodes]atomic.Bool
}

// proxy returns an address that leads to target while blocked is false.
func (n *network) proxy(target string, blocked func() bool) string {
	listener, err := net.Listen("tcp", host.Address(0))
	must(n.t, err)
	n.t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go n.carry(near, target, blocked)
		}
	}()
	return listener.Addr().String()
}

func (n *network) carry(near net.Conn, target string, blocked func() bool) {
	defer near.Close()
	if blocked() {
		return
	}
	far, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	var both sync.WaitGroup
	for from, to := range map[net.Conn]net.Conn{near: far, far: near} {
		both.Go(func() {
			held := heldReader{from, func() bool { return blocked() && n.t.Context().Err() == nil }}
			_, _ = io.Copy(to, held)
			to.Close()
		})
	}
	both.Wait()
}

// heldReader keeps back what it has read, and the end of it, while blocked.
type heldReader struct {
	io.Reader
	blocked func() bool
}

func (r heldReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	for r.blocked() {
		time.Sleep(50 * time.Millisecond)
	}
	return n, err
}

// startCluster starts three brokers, and returns their URLs.
func (p *pipeline) startCluster() (string, *network) {
	n, clientPorts, routePorts := &network{t: p.t}, host.Ports(p.t, nodes), host.Ports(p.t, nodes)
	// What the nodes tell each other of their addresses must not lead past the proxies.
	nowhere := n.proxy("", func() bool { return true })
	var urls []string
	for i := range nodes {
		var routes []string
		for j := range nodes {
			routes = append(routes, n.proxy(host.Address(routePorts[j]), func() bool { return n.cut[i].Load() || n.cut[j].Load() }))
		}
		name := "node-" + strconv.Itoa(i)
		urls = append(urls, "nats://"+host.Address(clientPorts[i]))
		p.brokers = append(p.brokers, newProcess(p.t, name, host.NodeDir(p.t, p.dir), nil, "broker", "--name", name,
			"--port", strconv.Itoa(clientPorts[i]), "--cluster-port", strconv.Itoa(routePorts[i]), "--routes", strings.Join(routes, ","), "--advertise", nowhere))
	}
	startAll(p.brokers...)
	return strings.Join(urls, ","), n
}

func TestACluster(t *testing.T) {
	p := newPipeline(t, nodes)
	urls, network := p.startCluster()
	p.start(urls, nil)
	for round, i := range p.rng.Perm(nodes)[:rounds(1, nodes)] {
		node := p.brokers[i]
		network.cut[i].Store(true)
		t.Logf("verdicts flow again %v after %s was cut off", p.awaitProgress(time.Now().Add(time.Second))+time.Second, node.name)
		node.awaitLog("this node reaches no other")
		network.cut[i].Store(false)
		node.awaitReady()
		p.awaitProgress(time.Now().Add(3 * time.Second))

		node = p.brokers[(i+1)%nodes]
		node.kill()
		t.Logf("verdicts flow again %v after %s was killed", p.awaitProgress(time.Now()), node.name)
		startAll(node)
		p.awaitProgress(time.Now().Add(3 * time.Second))
		p.failVerifier(round)
	}
	if long {
		p.killAtRandom(24, slices.Concat(p.services, p.brokers)...)
	}
	p.audit()
}

package console

import (
	"errors"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync"
)

// maxConnections bounds the open connections. Further ones wait to be accepted.
const maxConnections = 128

// Listener is where the console listens. Give it to the service as Process.Console.
type Listener struct {
	net.Listener
	// URL is the address at which people reach the console, without the token.
	URL string

	slots  chan struct{}
	closed chan struct{}
	close  func()
}

// Listen listens on address. publicURL, if not empty, is the address that people
// use instead, as behind a proxy or a container's published port.
func Listen(address, publicURL string) (*Listener, error) {
	if publicURL != "" {
		u, err := url.Parse(publicURL)
		if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" || u.User != nil || strings.ContainsAny(publicURL, "?#") {
			return nil, errors.New("SIGMARK_CONSOLE_URL must be like http://host:port, with no password, query or fragment")
		}
	}
	inner, err := net.Listen("tcp", address)
	if err != nil {
		return nil, err
	}
	if publicURL == "" {
		bound := inner.Addr().(*net.TCPAddr)
		host := bound.IP
		if host.IsUnspecified() {
			host = net.IPv4(127, 0, 0, 1)
		}
		publicURL = "http://" + net.JoinHostPort(host.String(), strconv.Itoa(bound.Port))
	}
	l := &Listener{Listener: inner, URL: withSlash(publicURL), slots: make(chan struct{}, maxConnections), closed: make(chan struct{})}
	l.close = sync.OnceFunc(func() { close(l.closed) })
	return l, nil
}

// Link returns the address that opens the console at base with its token.
func Link(base, token string) string { return withSlash(base) + "?token=" + url.QueryEscape(token) }

func withSlash(base string) string { return strings.TrimSuffix(base, "/") + "/" }

// Accept waits for a free slot, and then for a connection.
func (l *Listener) Accept() (net.Conn, error) {
	select {
	case l.slots <- struct{}{}:
	case <-l.closed:
		return nil, net.ErrClosed
	}
	conn, err := l.Listener.Accept()
	if err != nil {
		<-l.slots
		return nil, err
	}
	return &slotConn{conn, sync.OnceFunc(func() { <-l.slots })}, nil
}

// Close stops listening.
func (l *Listener) Close() error {
	l.close()
	return l.Listener.Close()
}

type slotConn struct {
	net.Conn
	release func()
}

func (c *slotConn) Close() error {
	defer c.release()
	return c.Conn.Close()
}

package broker

import (
	"bufio"
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

// gateTimeout bounds a login, and each write.
const gateTimeout = 10 * time.Second

// gate stands between MQTT clients and the server. The server gives a session
// to whoever names its client id, and stores a message of QoS 2 before it looks
// at the sender's rights. So the gate makes each client id its user's own, and
// bounds what each user leaves unfinished. The server still checks the password.
type gate struct {
	server     string     // the address of its MQTT listener, on loopback
	secret     []byte     // the same on every node, and after a restart
	room       func() int // for connections
	log        *slog.Logger
	complaints rate.Sometimes
	unfinished unfinished
}

// serve relays the listener's clients until ctx ends.
func (g *gate) serve(ctx context.Context, listener net.Listener) {
	defer context.AfterFunc(ctx, func() { _ = listener.Close() })()
	var (
		clients sync.WaitGroup
		open    atomic.Int64
	)
	for ctx.Err() == nil {
		client, err := listener.Accept()
		if err != nil {
			bus.Sleep(ctx, 50*time.Millisecond) // out of file descriptors, perhaps
			continue
		}
		if open.Load() >= int64(g.room()) {
			_ = client.Close()
			continue
		}
		open.Add(1)
		clients.Go(func() {
			defer open.Add(-1)
			defer client.Close()
			defer context.AfterFunc(ctx, func() { _ = client.Close() })()
			if err := g.admit(ctx, client); err != nil && !errors.Is(err, io.EOF) && ctx.Err() == nil {
				g.complaints.Do(func() { g.log.Warn("an MQTT client is sent away", "address", client.RemoteAddr(), "err", err) })
			}
		})
	}
	clients.Wait()
}

// session returns the server's name for a user's client id. It cannot be guessed,
// so the server's own port is no way round. Only 16 bits of the client id count,
// which bounds the sessions that one user can leave in the server's memory.
func (g *gate) session(user, clientID string) string {
	mac := hmac.New(sha256.New, g.secret)
	mac.Write([]byte("sigmark mqtt session v1\x00" + user))
	own := sha256.Sum256([]byte(clientID))
	return fmt.Sprintf("%x-%x", mac.Sum(nil)[:16], own[:2])
}

func (g *gate) admit(ctx context.Context, client net.Conn) error {
	deadline := time.Now().Add(gateTimeout)
	_ = client.SetDeadline(deadline)
	hello, err := readConnect(client)
	if err != nil {
		return err
	}
	session := g.session(hello.user, hello.clientID)
	if hello.clientID == "" {
		if session = ""; hello.clean { // else the server refuses it
			session = rand.Text()
		}
	}
	inner, err := (&net.Dialer{Deadline: deadline}).DialContext(ctx, "tcp", g.server)
	if err != nil {
		return err
	}
	defer inner.Close()
	defer context.AfterFunc(ctx, func() { _ = inner.Close() })()
	_ = inner.SetDeadline(deadline.Add(gateTimeout)) // a cluster may be electing
	if _, err := inner.Write(hello.withClientID(session)); err != nil {
		return err
	}
	var connack [4]byte
	if _, err := io.ReadFull(inner, connack[:]); err != nil {
		return err
	}
	if _, err := (timedWriter{client}).Write(connack[:]); err != nil {
		return err
	}
	if code := connack[3]; code != 0 {
		return fmt.Errorf("its login is refused with MQTT's code %d", code)
	}
	_, _ = client.SetDeadline(time.Time{}), inner.SetDeadline(time.Time{})
	return g.relay(client, inner.(*net.TCPConn), hello.user, session)
}

// relay passes packets both ways until the server closes the connection.
func (g *gate) relay(client net.Conn, inner *net.TCPConn, user, session string) (refusal error) {
	var finishing sync.Map // packet ids between PUBREL and PUBCOMP
	var sending sync.WaitGroup
	sending.Go(func() {
		_ = copyPackets(inner, client, func(kind byte, id uint16, size int) error {
			switch _, early := finishing.Load(id); {
			case kind == packetPubrel:
				finishing.Store(id, true)
			case kind != packetPublish:
			case early:
				refusal = fmt.Errorf("%s uses packet id %d again before it is complete", user, id)
			case !g.unfinished.add(user, exchange{session, id}, size, time.Now()):
				refusal = fmt.Errorf("%s has left more than %v of messages at QoS 2 unfinished", user, maxUnfinished)
			}
			return refusal
		})
		_ = inner.CloseWrite()
	})
	_ = copyPackets(timedWriter{client}, inner, func(kind byte, id uint16, _ int) error {
		if kind == packetPubcomp {
			g.unfinished.remove(user, exchange{session, id})
			finishing.Delete(id)
		}
		return nil
	})
	// If it is the client that has gone, the server still gets all that it sent.
	_ = client.SetReadDeadline(time.Now().Add(gateTimeout))
	_, _ = io.Copy(io.Discard, inner)
	_ = client.Close()
	sending.Wait()
	return refusal
}

type timedWriter struct{ conn net.Conn }

func (w timedWriter) Write(p []byte) (int, error) {
	_ = w.conn.SetWriteDeadline(time.Now().Add(gateTimeout))
	return w.conn.Write(p)
}

// flushFirst sends what has been gathered before it waits for more.
type flushFirst struct {
	io.Reader
	gathered *bufio.Writer
}

func (f flushFirst) Read(p []byte) (int, error) {
	if err := f.gathered.Flush(); err != nil {
		return 0, err
	}
	return f.Reader.Read(p)
}

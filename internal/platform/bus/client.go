package bus

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
	"golang.org/x/time/rate"

	"github.com/sigmark/sigmark/internal/fleet"
)

const (
	// InboxPrefix keeps the services' deliveries away from the _INBOX subjects
	// that devices may subscribe to.
	InboxPrefix = "_SIGMARK"

	// requestTimeout applies where the caller's context has no deadline. A
	// request that is sent during an election gets no answer, so waiting longer
	// only delays the retry.
	requestTimeout = 3 * time.Second
)

// Address says how to reach a NATS server.
type Address struct {
	URL string `json:"url"`          // one or more, separated by commas
	CA  string `json:"ca,omitempty"` // a PEM file
}

// Options configure a Client.
type Options struct {
	Address Address
	Role    Role
	// Credentials is the directory of the role's <account>.nk files.
	Credentials string
	Fleet       func() *fleet.Fleet
	Log         *slog.Logger
	// Getenv, if set, gives the NATS_* variables, which override Credentials.
	Getenv func(string) string
	// InProcess, if set, is a server to reach without the network.
	InProcess nats.InProcessConnProvider
	// StallAfter, if set, replaces the constant of that name.
	StallAfter time.Duration
}

// Client holds a role's connections, one for each account that it uses. They
// reconnect for ever; while one is down, calls on it fail at once. A Client is
// safe for concurrent use.
type Client struct {
	opts  Options
	fleet func() *fleet.Fleet
	watch stallWatch
	life  context.Context // ends with Close
	end   context.CancelFunc

	mu    sync.Mutex
	conns map[Account]jetstream.JetStream
}

// NewClient returns a client. It connects to an account when that is first used.
func NewClient(opts Options) *Client {
	if opts.Getenv == nil {
		opts.Getenv = func(string) string { return "" }
	}
	c := &Client{opts: opts, fleet: opts.Fleet, conns: map[Account]jetstream.JetStream{}}
	c.watch.places = map[*place]bool{}
	c.life, c.end = context.WithCancel(context.Background())
	return c
}

// JetStream returns the connection to an account. Its Conn method gives core NATS.
func (c *Client) JetStream(account Account) (jetstream.JetStream, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.life.Err() != nil {
		return nil, nats.ErrConnectionClosed
	}
	if js := c.conns[account]; js != nil && !js.Conn().IsClosed() {
		return js, nil
	}
	conn, err := c.dial(account)
	if err != nil {
		return nil, fmt.Errorf("cannot reach the broker at %s as %s in the %s account: %w", redact(c.opts.Address.URL), c.opts.Role, account, err)
	}
	if version := conn.ConnectedServerVersion(); tooOld(version) {
		conn.Close()
		return nil, fmt.Errorf("the server at %s is NATS %s, and Sigmark needs 2.10 or later", redact(c.opts.Address.URL), version)
	}
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(requestTimeout), jetstream.WithPublishAsyncTimeout(requestTimeout))
	if err != nil {
		conn.Close()
		return nil, err
	}
	c.conns[account] = js
	return js, nil
}

// tooOld reports that a server lacks the streams' metadata and subject transforms.
func tooOld(version string) bool {
	var major, minor int
	_, err := fmt.Sscanf(version, "%d.%d", &major, &minor)
	return err == nil && (major < 2 || major == 2 && minor < 10)
}

// Fleet returns the configuration in force.
func (c *Client) Fleet() *fleet.Fleet { return c.fleet() }

// Connected reports that every connection made so far is up.
func (c *Client) Connected() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, js := range c.conns {
		if !js.Conn().IsConnected() {
			return false
		}
	}
	return true
}

// Close ends all connections.
func (c *Client) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.end()
	for _, js := range c.conns {
		js.Conn().Close()
	}
}

// Publish stores a message in the account's stream for its subject, and returns its sequence.
func (c *Client) Publish(ctx context.Context, account Account, msg *nats.Msg, opts ...jetstream.PublishOpt) (uint64, error) {
	js, err := c.JetStream(account)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	ack, err := js.PublishMsg(ctx, msg, opts...)
	if err != nil {
		return 0, fmt.Errorf("publish on %s: %w", msg.Subject, explain(err))
	}
	return ack.Sequence, nil
}

// Fenced reports that a publish failed because its expected last sequence was
// stale: another writer came first.
func Fenced(err error) bool {
	// The second code is a cluster's answer while the other write is in flight.
	const wrongLastSequenceInFlight jetstream.ErrorCode = 10164
	var api *jetstream.APIError
	return errors.As(err, &api) && (api.ErrorCode == jetstream.JSErrCodeStreamWrongLastSequence || api.ErrorCode == wrongLastSequenceInFlight)
}

func (c *Client) dial(account Account) (*nats.Conn, error) {
	log := c.opts.Log.With("account", account)
	faults := rate.Sometimes{First: 3, Interval: 10 * time.Second} // the field can cause one with each frame
	opts := []nats.Option{
		nats.Name(fmt.Sprintf("sigmark %s", c.opts.Role)),
		nats.CustomInboxPrefix(InboxPrefix),
		nats.MaxReconnects(-1),
		nats.IgnoreAuthErrorAbort(),
		nats.ReconnectWait(200 * time.Millisecond),
		nats.ReconnectBufSize(-1),
		nats.PingInterval(2 * time.Second),
		nats.FlusherTimeout(2 * requestTimeout),
		nats.NoCallbacksAfterClientClose(),
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) { log.Warn("lost the broker, and reconnecting", "err", err) }),
		nats.ReconnectHandler(func(*nats.Conn) { log.Info("reconnected to the broker") }),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			faults.Do(func() { log.Warn("the broker reports a fault", "err", err) })
		}),
	}
	env := c.opts.Getenv
	if ca := cmp.Or(env("NATS_CA"), c.opts.Address.CA); ca != "" {
		opts = append(opts, nats.RootCAs(ca))
	}
	if cert := env("NATS_CERT"); cert != "" {
		opts = append(opts, nats.ClientCert(cert, env("NATS_KEY")))
	}
	if c.opts.InProcess != nil {
		opts = append(opts, nats.InProcessServer(c.opts.InProcess))
	}
	auth, err := c.credential(account)
	if err != nil {
		return nil, err
	}
	conn, err := nats.Connect(c.opts.Address.URL, append(opts, auth)...)
	if errors.Is(err, nats.ErrNkeysNotSupported) {
		if conn, err = nats.Connect(c.opts.Address.URL, opts...); err == nil {
			log.Warn("the server asks for no key, so the accounts are not isolated")
		}
	}
	if invalid := new(url.Error); errors.As(err, &invalid) {
		err = errors.New("its URL is not valid") // the error quotes it, password and all
	}
	return conn, err
}

// credential picks the first of: NATS_CREDS_<ACCOUNT>, NATS_CREDS, NATS_NKEY,
// NATS_USER with NATS_PASSWORD, NATS_TOKEN, and the role's own file.
func (c *Client) credential(account Account) (nats.Option, error) {
	env := c.opts.Getenv
	path := cmp.Or(env("NATS_CREDS_"+strings.ToUpper(string(account))), env("NATS_CREDS"), env("NATS_NKEY"))
	switch {
	case path != "":
	case env("NATS_USER") != "":
		return nats.UserInfo(env("NATS_USER"), env("NATS_PASSWORD")), nil
	case env("NATS_TOKEN") != "":
		return nats.Token(env("NATS_TOKEN")), nil
	default:
		path = filepath.Join(c.opts.Credentials, string(account)+".nk")
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if bytes.Contains(text, []byte("BEGIN NATS USER JWT")) {
		return nats.UserCredentials(path), nil
	}
	return nats.NkeyOptionFromSeed(path)
}

// redact drops the passwords and tokens that URLs may hold.
func redact(urls string) string {
	var shown []string
	for address := range strings.SplitSeq(urls, ",") {
		if !strings.Contains(address, "://") {
			address = "nats://" + address
		}
		scheme, rest, _ := strings.Cut(strings.TrimSpace(address), "://")
		shown = append(shown, scheme+"://"+rest[strings.LastIndexByte(rest, '@')+1:])
	}
	return strings.Join(shown, ",")
}

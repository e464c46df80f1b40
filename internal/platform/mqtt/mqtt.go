// Package mqtt is a client of the user's own MQTT brokers, at QoS 1. Each
// connection is a new Paho client, because Paho's own reconnecting sends what was
// in flight again in any order.
package mqtt

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	paho "github.com/eclipse/paho.mqtt.golang"

	"github.com/sigmark/sigmark/internal/fleet"
)

const (
	atLeastOnce = 1
	timeout     = 10 * time.Second
	keepAlive   = 10 * time.Second
	// quiesce is how long a closing connection may take to say so, in milliseconds.
	quiesce = 250
)

// Endpoint is a topic, and the way into its broker.
type Endpoint struct {
	Topic fleet.Topic
	// Secrets is called for each connection, so that a changed password needs no restart.
	Secrets func() (Secrets, error)
}

// At returns the endpoint of a topic, for the role whose secrets are in dir.
func At(t fleet.Topic, dir string) Endpoint {
	return Endpoint{t, func() (Secrets, error) { return LoadSecrets(dir, t) }}
}

type connection struct {
	paho.Client
	lost context.Context // ends with the connection, and has the cause
}

// connect resumes the named session, or without a name starts one that ends with the connection.
func (e Endpoint) connect(ctx context.Context, session string, receive paho.MessageHandler) (*connection, error) {
	secrets, err := e.Secrets()
	if err != nil {
		return nil, err
	}
	config, err := secrets.tlsConfig()
	if err != nil {
		return nil, err
	}
	opts := paho.NewClientOptions().AddBroker(fleet.Topic{TLS: e.Topic.TLS, Host: e.Topic.Host}.Broker()).SetTLSConfig(config)
	if opts.SetCleanSession(session == ""); session == "" {
		session = rand.Text()
	}
	// Every broker takes an id of 23 letters and digits.
	opts.SetClientID(fmt.Sprintf("sigmark%.8x", sha256.Sum256([]byte(session+e.Topic.String()))))
	opts.SetUsername(e.Topic.User).SetPassword(string(secrets.Password)).SetProtocolVersion(4)
	opts.SetAutoReconnect(false).SetConnectTimeout(timeout).SetWriteTimeout(timeout).SetKeepAlive(keepAlive)
	opts.SetAutoAckDisabled(true).SetDefaultPublishHandler(receive)
	lost, lose := context.WithCancelCause(context.Background())
	opts.SetConnectionLostHandler(func(_ paho.Client, err error) { lose(fmt.Errorf("the connection was lost: %w", err)) })
	c := &connection{paho.NewClient(opts), lost}
	if err := c.await(ctx, c.Connect()); err != nil {
		c.Disconnect(0)
		return nil, err
	}
	return c, nil
}

func (c *connection) await(ctx context.Context, token paho.Token) error {
	select {
	case <-token.Done():
		return token.Error()
	case <-c.lost.Done():
		return context.Cause(c.lost)
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(timeout):
		return fmt.Errorf("the broker has not answered for %v", timeout)
	}
}

func (e Endpoint) fault(err error) error { return fmt.Errorf("%s: %w", e.Topic, err) }

// Message is a message as the broker delivered it.
type Message struct {
	Payload []byte
	Arrived time.Time
	// ID numbers it in its session. If Again is set, the broker may have delivered it before, under that ID.
	ID    uint16
	Again bool
	// Ack tells the broker not to deliver it again. A broker sends only so many before it waits for that.
	Ack func()
}

// Subscribe sends the topic's messages to into, in order, until the connection
// fails or ctx ends. It calls ready once it is subscribed. Under a session's name,
// the broker keeps what is not acknowledged, and what comes in the meantime. A
// retained message is an old one, and is left out.
func (e Endpoint) Subscribe(ctx context.Context, session string, into chan<- Message, ready func()) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	c, err := e.connect(ctx, session, func(_ paho.Client, m paho.Message) {
		if m.Retained() {
			m.Ack()
			return
		}
		// Once a message has been left out, so must every later one be.
		if ctx.Err() == nil {
			select {
			case into <- Message{m.Payload(), time.Now(), m.MessageID(), m.Duplicate(), m.Ack}:
			case <-ctx.Done():
			}
		}
	})
	if err != nil {
		return e.fault(err)
	}
	defer c.Disconnect(quiesce)
	defer cancel()
	token := c.Subscribe(e.Topic.Name, atLeastOnce, nil)
	if err := c.await(ctx, token); err != nil {
		return e.fault(err)
	}
	for _, granted := range token.(*paho.SubscribeToken).Result() {
		if granted > 2 {
			return e.fault(errors.New("the broker refuses the subscription"))
		}
	}
	ready()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-c.lost.Done():
		return e.fault(context.Cause(c.lost))
	}
}

// Publisher publishes on its endpoint's broker. It connects when it has to, and is not safe for concurrent use.
type Publisher struct {
	Endpoint
	conn *connection
}

// Publish sends the payloads to the endpoint's topic in order, and returns how many the
// broker has confirmed. After an error it may have got more. With none, it only connects.
func (p *Publisher) Publish(ctx context.Context, payloads ...[]byte) (sent int, err error) {
	return p.PublishOn(ctx, p.Topic.Name, payloads...)
}

// PublishOn is Publish for any topic of the broker.
func (p *Publisher) PublishOn(ctx context.Context, topic string, payloads ...[]byte) (sent int, err error) {
	if p.conn == nil || p.conn.lost.Err() != nil {
		if p.conn, err = p.connect(ctx, "", nil); err != nil {
			return 0, p.fault(err)
		}
	}
	var tokens []paho.Token
	for _, payload := range payloads {
		token := p.conn.Publish(topic, atLeastOnce, false, payload)
		if tokens = append(tokens, token); token.Error() != nil || ctx.Err() != nil {
			break
		}
	}
	for sent < len(payloads) && err == nil {
		if sent == len(tokens) {
			err = ctx.Err()
		} else if err = p.conn.await(ctx, tokens[sent]); err == nil {
			sent++
		}
	}
	if err != nil {
		p.Close()
		return sent, p.fault(err)
	}
	return sent, nil
}

// Close ends the connection, if there is one.
func (p *Publisher) Close() {
	if p.conn != nil {
		p.conn.Disconnect(quiesce)
		p.conn = nil
	}
}

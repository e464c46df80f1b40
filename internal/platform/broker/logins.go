package broker

import (
	"crypto/rand"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nkeys"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

const loginAccountPrefix = "sigmark-login-"

// maxWaitingLogins bounds the logins in line. One beyond it times out.
const maxWaitingLogins = 1 << 14

// logins admits sensors, when the server asks through its auth callout. Were
// they in its configuration, each change would reload them all, and check the
// password of every open connection again.
type logins struct {
	// The account is this node's own, so that no password crosses a route.
	account      string
	issuer, user nkeys.KeyPair
	issuerKey    string
	userKey      string
	conn         *nats.Conn
	stop         chan struct{}
	workers      sync.WaitGroup

	mu    sync.Mutex
	stamp fleet.Stamp
	users *fleetdir.Users
	open  map[string]sessions // by sensor
}

// sessions are a sensor's connections, oldest first, and the hash that admitted them. Some may have closed.
type sessions struct {
	hash string
	ids  []uint64
}

func newLogins() (l *logins, err error) {
	l = &logins{account: loginAccountPrefix + rand.Text(), open: map[string]sessions{}, stop: make(chan struct{})}
	if l.issuer, err = nkeys.CreateAccount(); err != nil {
		return nil, err
	}
	if l.user, err = nkeys.CreateUser(); err != nil {
		return nil, err
	}
	if l.issuerKey, err = l.issuer.PublicKey(); err != nil {
		return nil, err
	}
	l.userKey, err = l.user.PublicKey()
	return l, err
}

// callout sends the logins of unknown users here, and no others.
func (l *logins) callout() *server.AuthCallout {
	return &server.AuthCallout{Issuer: l.issuerKey, Account: l.account, AuthUsers: []string{l.userKey}, AllowedAccounts: []string{l.account}}
}

// users returns the newest valid list of users. The pointer changes only when the file does.
func (b *Broker) users() (*fleetdir.Users, error) {
	l := b.logins
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stamp.Changed(b.dir.UsersFile()) && l.users != nil {
		return l.users, nil
	}
	next, err := b.dir.Users()
	switch {
	case err == nil:
		l.users = &next
	case l.users == nil:
		return nil, err
	default:
		b.log.Error("the changed users are refused, and the last good ones stay", "err", err)
	}
	return l.users, nil
}

func (b *Broker) answerLogins() (err error) {
	l := b.logins
	l.conn, err = nats.Connect("", nats.InProcessServer(b.server), nats.Nkey(l.userKey, l.user.Sign),
		nats.Name("sigmark logins"), nats.Timeout(gateTimeout), nats.MaxReconnects(-1), nats.IgnoreAuthErrorAbort(), nats.ReconnectWait(100*time.Millisecond),
		nats.ErrorHandler(func(_ *nats.Conn, _ *nats.Subscription, err error) {
			b.events.Warnf("some logins get no answer: %v", err)
		}))
	if err != nil {
		return fmt.Errorf("the broker cannot take logins: %w", err)
	}
	requests := make(chan *nats.Msg, maxWaitingLogins)
	if _, err := l.conn.ChanSubscribe(server.AuthCalloutSubject, requests); err != nil {
		return err
	}
	for range runtime.GOMAXPROCS(0) {
		l.workers.Go(func() {
			for {
				select {
				case <-l.stop:
					return
				case msg := <-requests:
					if answer, err := b.answerLogin(msg.Data); err == nil {
						_ = msg.Respond([]byte(answer)) // without an answer the login fails
					}
				}
			}
		})
	}
	return l.conn.FlushTimeout(gateTimeout)
}

func (l *logins) close() {
	if l.conn != nil {
		l.conn.Close()
		l.conn = nil
		close(l.stop)
		l.workers.Wait()
	}
}

func (b *Broker) answerLogin(text []byte) (string, error) {
	request, err := jwt.DecodeAuthorizationRequestClaims(string(text))
	if err != nil {
		return "", err
	}
	if request.Expires < time.Now().Unix() {
		return "", errors.New("the server has stopped waiting")
	}
	answer, id := jwt.NewAuthorizationResponseClaims(request.UserNkey), request.ConnectOptions.Username
	answer.Audience = request.Server.ID
	if !b.admit(id, request.ConnectOptions.Password, request.ClientInformation.ID) {
		answer.Error = "the user is unknown, or its password is wrong"
		return answer.Encode(b.logins.issuer)
	}
	user, allowed := jwt.NewUserClaims(request.UserNkey), sensorPermissions(id)
	user.Name, user.Audience = id, accountName(bus.Raw)
	user.Pub.Allow, user.Sub.Allow = allowed.Publish, allowed.Subscribe
	if answer.Jwt, err = user.Encode(b.logins.issuer); err != nil {
		return "", err
	}
	return answer.Encode(b.logins.issuer)
}

// sensorHash returns the hash of an active sensor's password, or "".
func sensorHash(f *fleet.Fleet, users *fleetdir.Users, id string) string {
	if d := f.Device(id); d != nil && d.Active() {
		return users.Sensors[id]
	}
	return ""
}

// admit checks a password, and closes the sensor's oldest connection beyond its share. The server has no limit for a user.
func (b *Broker) admit(id, password string, connection uint64) bool {
	users, err := b.users()
	if err != nil {
		return false
	}
	hash := sensorHash(b.fleet.Current(), users, id)
	if !fleetdir.PasswordMatches(hash, password) {
		return false
	}
	l := b.logins
	l.mu.Lock()
	s := l.open[id]
	s.ids = slices.DeleteFunc(s.ids, func(id uint64) bool { return b.server.GetClient(id) == nil })
	excess := max(0, len(s.ids)+1-maxSensorConnections)
	if excess > 0 {
		b.events.Warnf("%s has more than %d connections, and its oldest is closed", id, maxSensorConnections)
	}
	if s.hash != hash {
		excess = len(s.ids)
	}
	closing := slices.Clone(s.ids[:excess])
	l.open[id] = sessions{hash, append(s.ids[excess:], connection)}
	l.mu.Unlock()
	b.disconnect(closing)
	// A sweep that ran meanwhile has missed this connection.
	users, err = b.users()
	return err == nil && sensorHash(b.fleet.Current(), users, id) == hash
}

// sweepSensors closes the connections of sensors that are gone, or have another password now.
func (b *Broker) sweepSensors(f *fleet.Fleet) {
	var closing []uint64
	l := b.logins
	l.mu.Lock()
	for id, s := range l.open {
		// One that a newer fleet has just admitted stays.
		if sensorHash(f, l.users, id) != s.hash && sensorHash(b.fleet.Current(), l.users, id) != s.hash {
			closing = append(closing, s.ids...)
			delete(l.open, id)
		}
	}
	l.mu.Unlock()
	b.disconnect(closing)
}

func (b *Broker) disconnect(connections []uint64) {
	for _, id := range connections {
		_ = b.server.DisconnectClientByID(id) // it may have left
	}
}

// Package isolation tests what each credential can reach on our own broker.
package isolation

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

// target is a stream, and a subject that it stores.
type target struct {
	bus.Stream
	subject string
}

func targets() []target {
	return []target{
		{bus.RawSamples, "raw.dev-0002"},
		{bus.Embed(0), "embed.0"},
		{bus.ReplayAttack(0), "replay-attack.0"},
		{bus.Drills, "drill.truth"},
		{bus.Plans, "plan"},
		{bus.Verdicts, "verify.0"},
		{bus.Checkpoints, "checkpoint.0"},
		{bus.Trusted, "trusted.0"},
		{bus.Layouts, "layout.dev-0001"},
		{bus.Notes, bus.NoteSubject},
		{bus.CriticalEvidence, "evidence.critical.1"},
		{bus.Reports, bus.WitnessSubject},
		{bus.Alarms, "alarm.dev-0001"},
		{bus.ReleasedVerdicts, "released.verify.0"},
		{bus.ReleasedTrusted, "released.trusted.0"},
		{bus.Stream{Account: bus.Gateway, Name: "KV_" + bus.StateBucket}, "$KV." + bus.StateBucket + ".planner"},
		{bus.Stream{Account: bus.Models, Name: "KV_" + bus.ModelIndex}, "$KV." + bus.ModelIndex + ".class"},
		{bus.Stream{Account: bus.Models, Name: "OBJ_" + bus.ModelStore}, "$O." + bus.ModelStore + ".C.model"},
	}
}

func (t target) secret() []byte { return []byte("the secret of " + t.Name + ".") }

// client sends without waiting for answers, because a refusal is often silence.
type client struct {
	conn     *nats.Conn
	inbox    string
	arrivals chan *nats.Msg
	// asks are requests that this client may make and that the broker answers.
	asks []string
}

var serial atomic.Int64

func newClient(t *testing.T, conn *nats.Conn, asks ...string) *client {
	c := &client{conn: conn, inbox: conn.NewInbox(), arrivals: make(chan *nats.Msg, 10_000), asks: asks}
	for _, subject := range []string{c.inbox, c.inbox + ".>"} {
		_, err := conn.ChanSubscribe(subject, c.arrivals)
		must(t, err)
	}
	return c
}

func (c *client) api(subject, body string, args ...any) {
	_ = c.conn.PublishRequest(jetstream.DefaultAPIPrefix+subject, c.inbox, fmt.Appendf(nil, body, args...))
}

// learned returns the streams whose secret has arrived since the last call.
func (c *client) learned() map[string]bool {
	names := map[string]bool{}
	for len(c.arrivals) > 0 {
		data := (<-c.arrivals).Data
		for _, t := range targets() {
			if bytes.Contains(data, t.secret()) || bytes.Contains(data, []byte(base64.StdEncoding.EncodeToString(t.secret()))) {
				names[t.Name] = true
			}
		}
	}
	return names
}

type probe func(*client, target)

const existingConsumer = "existing"

var reads = map[string]probe{
	"subscribe": func(c *client, t target) {
		for _, subject := range []string{t.subject, bus.LivePrefix + ">", bus.InboxPrefix + ".>", "_INBOX.>", ">"} {
			_, _ = c.conn.ChanSubscribe(subject, c.arrivals)
		}
	},
	"get":        func(c *client, t target) { c.api("STREAM.MSG.GET."+t.Name, `{"last_by_subj":">"}`) },
	"direct get": func(c *client, t target) { c.api("DIRECT.GET."+t.Name, `{"seq":1,"batch":100}`) },
	"pull":       func(c *client, t target) { c.api("CONSUMER.MSG.NEXT."+t.Name+"."+existingConsumer, `{"batch":100}`) },
	"create a consumer": func(c *client, t target) {
		c.api("CONSUMER.CREATE."+t.Name, `{"stream_name":%q,"config":{"deliver_subject":%q,"ack_policy":"none"}}`, t.Name, c.inbox)
	},
	"source": func(c *client, t target) {
		name := fmt.Sprint("COPY", serial.Add(1))
		c.api("STREAM.CREATE."+name, `{"name":%q,"storage":"memory","sources":[{"name":%q}],"republish":{"src":">","dest":%q}}`, name, t.Name, c.inbox+".>")
	},
}

var writes = map[string]probe{
	"publish": func(c *client, t target) { _ = c.conn.Publish(t.subject, []byte("1")) },
	"reply subject": func(c *client, t target) {
		for _, ask := range c.asks {
			_ = c.conn.PublishRequest(ask, t.subject, nil)
		}
	},
	"trace": func(c *client, t target) {
		for _, ask := range c.asks {
			_ = c.conn.PublishMsg(&nats.Msg{Subject: ask, Header: nats.Header{"Nats-Trace-Dest": {t.subject}}})
		}
	},
	"purge":  func(c *client, t target) { c.api("STREAM.PURGE."+t.Name, "") },
	"delete": func(c *client, t target) { c.api("STREAM.DELETE."+t.Name, "") },
}

// vault is a broker whose streams each hold a secret. They also allow direct
// gets and have a pull consumer, so that every probe has something to find.
type vault struct {
	*testbed.Bed
	t     *testing.T
	admin *bus.Client
}

func newVault(t *testing.T) *vault {
	t.Parallel()
	v := &vault{Bed: newBed(t), t: t}
	v.admin = v.Client(bus.Broker)
	for _, target := range targets() {
		stream, err := v.admin.Open(t.Context(), target.Stream)
		must(t, err)
		config := stream.CachedInfo().Config
		config.AllowDirect = true
		_, err = v.js(target.Account).UpdateStream(t.Context(), config)
		must(t, err)
		_, err = stream.CreateConsumer(t.Context(), jetstream.ConsumerConfig{Durable: existingConsumer})
		must(t, err)
		v.store(target)
	}
	return v
}

func (v *vault) js(account bus.Account) jetstream.JetStream {
	js, err := v.admin.JetStream(account)
	must(v.t, err)
	return js
}

func (v *vault) store(t target) {
	_, err := v.admin.Publish(v.t.Context(), t.Account, &nats.Msg{Subject: t.subject, Data: t.secret()})
	must(v.t, err)
}

// state sums up each stream of each account.
func (v *vault) state() map[string]string {
	all := map[string]string{}
	for _, account := range []bus.Account{bus.Raw, bus.Link, bus.Drill, bus.Models, bus.Gateway} {
		list := v.js(account).ListStreams(v.t.Context())
		for info := range list.Info() {
			all[info.Config.Name] = fmt.Sprintf("messages %d to %d", info.State.FirstSeq, info.State.LastSeq)
			all[info.Config.Name+"'s consumers"] = fmt.Sprint(info.State.Consumers)
		}
		must(v.t, list.Err())
	}
	return all
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The positive control: each probe works for a client with full rights in the stream's account.
func TestTheProbesWorkFromInside(t *testing.T) {
	v := newVault(t)
	for _, target := range targets() {
		for name, read := range reads {
			conn := connect(t, v.Bed, nkey(t, v.Dir.Secrets(bus.Broker), string(target.Account)+".nk"))
			c := newClient(t, conn)
			read(c, target)
			must(t, conn.Flush())
			if name == "subscribe" {
				v.store(target)
			}
			testbed.Eventually(t, name+" to read "+target.Name, func() bool { return c.learned()[target.Name] })
			conn.Close()
		}
	}
	for _, name := range []string{"publish", "reply subject", "trace", "purge", "delete"} {
		for _, target := range targets() {
			before := v.state()[target.Name]
			writes[name](newClient(t, v.js(target.Account).Conn(), "$JS.API.INFO"), target)
			testbed.Eventually(t, name+" to change "+target.Name, func() bool { return v.state()[target.Name] != before })
		}
	}
}

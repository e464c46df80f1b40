package broker

import (
	"bytes"
	"encoding/json"
	"maps"
	"math/bits"
	"slices"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

// These types mirror the NATS server's configuration file, which may be JSON.
type (
	account struct {
		JetStream string        `json:"jetstream,omitempty"`
		Limits    limits        `json:"limits"`
		Users     []user        `json:"users"`
		Exports   []exportEntry `json:"exports,omitempty"`
		Imports   []importEntry `json:"imports,omitempty"`
	}
	limits struct {
		Connections int `json:"max_connections"`
	}
	user struct {
		Nkey        string       `json:"nkey,omitempty"`
		User        string       `json:"user,omitempty"`
		Password    string       `json:"password,omitempty"`
		Permissions *permissions `json:"permissions,omitempty"`
	}
	permissions struct {
		Publish   []string `json:"publish"`
		Subscribe []string `json:"subscribe"`
		// Forbidden, in place of the two lists, allows all else.
		Forbidden []string `json:"-"`
	}
	exportEntry struct {
		Stream       string   `json:"stream,omitempty"`
		Service      string   `json:"service,omitempty"`
		ResponseType string   `json:"response_type,omitempty"`
		Accounts     []string `json:"accounts"`
	}
	importEntry struct {
		Stream  *source `json:"stream,omitempty"`
		Service *source `json:"service,omitempty"`
		To      string  `json:"to,omitempty"`
	}
	source struct {
		Account string `json:"account"`
		Subject string `json:"subject"`
	}
)

const (
	deviceInboxes  = "_INBOX.>"
	serviceInboxes = bus.InboxPrefix + ".>"

	// maxConnections bounds each account on each node, beside its devices' own connections.
	maxConnections = 1024
)

// MarshalJSON writes either form.
func (p permissions) MarshalJSON() ([]byte, error) {
	var text bytes.Buffer
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false)
	if p.Forbidden != nil {
		err := enc.Encode(map[string]map[string][]string{"publish": {"deny": p.Forbidden}})
		return text.Bytes(), err
	}
	type lists permissions
	err := enc.Encode(lists(p))
	return text.Bytes(), err
}

type accounts map[string]*account

func accountName(a bus.Account) string { return "sigmark-" + string(a) }

// Accounts returns the "accounts" block of a NATS server's configuration. It
// holds public keys and password hashes, and no secret.
func Accounts(f *fleet.Fleet, users fleetdir.Users) ([]byte, error) {
	all := newAccounts(f, users)
	raw := all[accountName(bus.Raw)]
	for _, id := range slices.Sorted(maps.Keys(users.Sensors)) {
		if hash := sensorHash(f, &users, id); hash != "" {
			raw.Users = append(raw.Users, user{User: id, Password: hash, Permissions: sensorPermissions(id)})
		}
	}
	all.makeRoom(len(users.Sensors), len(f.Active()))
	return all.text()
}

// ownAccounts is Accounts for the embedded server, which asks logins about sensors.
// The room for connections grows in steps, so that one more device changes nothing.
func (b *Broker) ownAccounts(f *fleet.Fleet, users *fleetdir.Users) ([]byte, error) {
	all, step := newAccounts(f, *users), func(n int) int { return 1 << bits.Len(uint(n)) }
	all.makeRoom(step(len(users.Sensors)), step(len(f.Active())))
	all[b.logins.account] = &account{Users: []user{{Nkey: b.logins.userKey}}, Limits: limits{maxConnections}}
	return all.text()
}

// connectionRoom is how many connections a node takes, before their logins too.
func connectionRoom(f *fleet.Fleet) int {
	return server.DEFAULT_MAX_CONNECTIONS + 2<<bits.Len(uint(len(f.Active())))
}

func sensorPermissions(id string) *permissions {
	return &permissions{Publish: []string{schemas.RawSubject(id)}, Subscribe: []string{deviceInboxes}}
}

func newAccounts(f *fleet.Fleet, users fleetdir.Users) accounts {
	all := accounts{accountName(bus.Field): {}}
	for _, a := range []bus.Account{bus.Raw, bus.Link, bus.Drill, bus.Models, bus.Gateway} {
		all[accountName(a)] = &account{JetStream: "enabled"}
	}
	for _, grant := range bus.Grants() {
		if key := users.Services[grant.Role][grant.Account]; key != "" {
			a := all[accountName(grant.Account)]
			a.Users = append(a.Users, user{Nkey: key, Permissions: grantPermissions(grant)})
		}
	}
	all.shareService(bus.Link, accountName(bus.Field), "embed.*", "singleton")
	for _, r := range f.Readers {
		if key := users.Readers[r.Name]; key != "" {
			all.addReader(r, key)
		}
	}
	return all
}

func (all accounts) makeRoom(sensors, devices int) {
	for _, a := range all {
		a.Limits.Connections = maxConnections
	}
	all[accountName(bus.Raw)].Limits.Connections += maxSensorConnections * sensors
	all[accountName(bus.Field)].Limits.Connections += maxSensorConnections * devices
}

func (all accounts) text() ([]byte, error) {
	var text bytes.Buffer
	text.WriteString("accounts: ")
	enc := json.NewEncoder(&text)
	enc.SetEscapeHTML(false)
	enc.SetIndent("", "  ")
	err := enc.Encode(all)
	return text.Bytes(), err
}

func grantPermissions(grant bus.Grant) *permissions {
	switch {
	case grant.Role == bus.Publisher:
		return &permissions{Publish: []string{"embed.*"}, Subscribe: []string{deviceInboxes}}
	case grant.Account == bus.Field:
		return &permissions{Publish: []string{"embed.*"}, Subscribe: []string{serviceInboxes}}
	case grant.ReadOnly:
		allowed := &permissions{
			Publish: []string{
				bus.ProgressOf(grant.Role), "$JS.API.INFO", "$JS.API.STREAM.INFO.*", "$JS.API.STREAM.MSG.GET.*", "$JS.API.DIRECT.GET.>",
				"$JS.API.CONSUMER.>", "$JS.ACK.>", "$JS.FC.>", bus.StallSubject(grant.Account), bus.ConfigReportSubject(grant.Role, "*"),
			},
			Subscribe: []string{serviceInboxes},
		}
		if grant.Reports {
			allowed.Publish = append(allowed.Publish, bus.RefusalSubject(string(grant.Role)))
		}
		if grant.Role == bus.Embedder {
			allowed.Publish, allowed.Subscribe = append(allowed.Publish, bus.WitnessSubject), append(allowed.Subscribe, bus.ProgressSubjects)
		}
		return allowed
	case grant.Account == bus.Models && grant.Role != bus.Operator && grant.Role != bus.Broker:
		forbidden := []string{bus.ConfigSubjects}
		for _, verb := range []string{"PURGE", "DELETE", "UPDATE"} {
			forbidden = append(forbidden, "$JS.API.STREAM."+verb+"."+bus.Config.Name)
		}
		return &permissions{Forbidden: forbidden}
	default:
		return nil
	}
}

// addReader gives a reader an account of its own, with no streams. Whatever
// reply subject it names, the answer stays in that account. It cannot create a
// consumer, because a push consumer's deliver subject would lie in the gateway's.
func (all accounts) addReader(r fleet.Reader, key string) {
	name := "sigmark-reader-" + r.Name
	all[name] = &account{}
	allowed := &permissions{Subscribe: []string{">"}}
	share := func(subject, response string) {
		all.shareService(bus.Gateway, name, subject, response)
		allowed.Publish = append(allowed.Publish, subject)
	}
	// Without this import the server itself answers each request, that the account
	// has no JetStream. It is not allowed, as the gateway's sizes follow the plan.
	all.shareService(bus.Gateway, name, "$JS.API.INFO", "singleton")
	subjects := map[bus.Stream]string{bus.Alarms: "alarm.>", bus.ReleasedVerdicts: "verify.>", bus.ReleasedTrusted: "trusted.>"}
	for _, s := range bus.ReaderStreams(r) {
		consumer := s.Name + "." + r.Name
		share("$JS.API.STREAM.INFO."+s.Name, "singleton")
		share("$JS.API.DIRECT.GET."+s.Name, "stream")
		share("$JS.API.DIRECT.GET."+s.Name+".>", "singleton")
		share("$JS.API.CONSUMER.INFO."+consumer, "singleton")
		share("$JS.API.CONSUMER.MSG.NEXT."+consumer, "stream")
		// The second form is the server's js_ack_fc_v2. Their lengths differ, so neither fits another consumer's.
		share("$JS.ACK."+consumer+".*.*.*.*.*", "singleton")
		share("$JS.ACK.*.*."+consumer+".*.*.*.*.>", "singleton")

		live := bus.LivePrefix + subjects[s]
		all.export(bus.Gateway, name, exportEntry{Stream: live})
		all[name].Imports = append(all[name].Imports, importEntry{Stream: &source{accountName(bus.Gateway), live}, To: subjects[s]})
	}
	all[name].Users = []user{{Nkey: key, Permissions: allowed}}
}

func (all accounts) shareService(from bus.Account, to, subject, response string) {
	all.export(from, to, exportEntry{Service: subject, ResponseType: response})
	all[to].Imports = append(all[to].Imports, importEntry{Service: &source{accountName(from), subject}})
}

func (all accounts) export(from bus.Account, to string, entry exportEntry) {
	a := all[accountName(from)]
	i := slices.IndexFunc(a.Exports, func(e exportEntry) bool { return e.Stream == entry.Stream && e.Service == entry.Service })
	if i < 0 {
		i, a.Exports = len(a.Exports), append(a.Exports, entry)
	}
	a.Exports[i].Accounts = append(a.Exports[i].Accounts, to)
}

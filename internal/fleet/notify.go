package fleet

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/mail"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const (
	maxReceivers  = 16
	defaultResend = 30 * time.Second
	defaultGather = 5 * time.Second
)

// Notify lists the receivers of alarms. Each is a URL, or "secret:NAME" for one
// that stands in the notifier's secret file NAME.
type Notify struct {
	Webhooks      []string `yaml:"webhooks"`
	Alertmanagers []string `yaml:"alertmanagers"`
	Slack         []string `yaml:"slack"`
	Teams         []string `yaml:"teams"`
	Ntfy          []string `yaml:"ntfy"`
	Email         []string `yaml:"email"`
	MQTT          []string `yaml:"mqtt"`
	// Resend is zero for its default; see ResendEvery.
	Resend time.Duration `yaml:"resend"`
	// Hold is the least time for which an alert fires in Alertmanager. Zero takes it from Alertmanager's routes.
	Hold time.Duration `yaml:"hold"`
	// Gather is zero for its default; see GatherFor.
	Gather time.Duration `yaml:"gather"`
}

// ReceiverList is the receivers of one kind.
type ReceiverList struct {
	Kind    string // as the notifier registers it
	Key     string // in fleet.yaml
	Entries []string
	About   string
	// Check never repeats the address, which may hold a secret.
	Check func(address string) error
}

// Lists has a line for each kind of receiver.
func (n Notify) Lists() []ReceiverList {
	return []ReceiverList{
		{"webhook", "webhooks", n.Webhooks, "URLs that get each alarm as a CloudEvent", checkHTTP},
		{"alertmanager", "alertmanagers", n.Alertmanagers, "the base URL of every instance, not of a balancer", checkHTTP},
		{"slack", "slack", n.Slack, "URLs of incoming webhooks", checkHTTP},
		{"teams", "teams", n.Teams, "URLs of Workflows webhooks", checkHTTP},
		{"ntfy", "ntfy", n.Ntfy, "URLs of topics", checkHTTP},
		{"email", "email", n.Email, "smtp://HOST:587?from=ADDRESS&to=ADDRESS", checkMail},
		{"mqtt", "mqtt", n.MQTT, "mqtt://HOST:1883/TOPIC, which gets each alarm as a CloudEvent", checkAlarmTopic},
	}
}

// notifyTemplate is this section of a new fleet.yaml. Past the first two lists, what is not set is a comment.
const notifyTemplate = `{{with .Notify}}# Where alarms go. Try it with "sigmark alarms --test". For a URL that is a secret,
# write "secret:NAME" here, and the URL into secrets/notifier/NAME.
notify:{{range $i, $_ := .Lists}}
  {{if and (gt $i 1) (not .Entries)}}# {{end}}{{.Key}}: {{flow .Entries}}  # {{.About}}{{end}}
  resend: {{.ResendEvery}}  # how often Alertmanager is told again of an open incident
  hold: {{.Hold}}  # an alert fires there at least this long; 0s is as long as its routes need to tell somebody
  {{if not .Gather}}# {{end}}gather: {{.GatherFor}}  # people hear of a silent or late device after this, so that many make one message
{{end}}`

// ResendEvery returns how often Alertmanager is told again of an open incident.
func (n Notify) ResendEvery() time.Duration { return cmp.Or(n.Resend, defaultResend) }

// GatherFor returns how long a message about a silent or late device waits for others.
func (n Notify) GatherFor() time.Duration { return cmp.Or(n.Gather, defaultGather) }

// Receiver is one destination of alarms.
type Receiver struct {
	Kind  string
	Entry string // as in fleet.yaml; it may hold a secret
	Check func(address string) error
}

// Receivers returns those of every kind.
func (n Notify) Receivers() []Receiver {
	var all []Receiver
	for _, list := range n.Lists() {
		for _, entry := range list.Entries {
			all = append(all, Receiver{list.Kind, entry, list.Check})
		}
	}
	return all
}

// ID changes with the receiver's entry.
func (r Receiver) ID() string {
	digest := sha256.Sum256([]byte(r.Kind + " " + r.Entry))
	return hex.EncodeToString(digest[:16])
}

// Name is for people, logs and metrics. It holds no secret.
func (r Receiver) Name() string {
	name, secret := SecretName(r.Entry)
	if !secret {
		name = ""
		if u, err := url.Parse(r.Entry); err == nil {
			name = u.Host
		}
	}
	return r.Kind + ":" + name + ":" + r.ID()[:4]
}

// SecretName returns the name of the file that holds a receiver's URL, if it has one.
func SecretName(receiver string) (name string, ok bool) {
	return strings.CutPrefix(receiver, "secret:")
}

// IsHTTP reports whether address is an http or https URL.
func IsHTTP(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https")
}

func checkHTTP(address string) error {
	if !IsHTTP(address) {
		return errors.New("is not an http or https URL")
	}
	return nil
}

// Mail is an e-mail receiver.
type Mail struct {
	Server *url.URL // smtp, which must offer STARTTLS unless Plain is set, or smtps
	From   string
	To     []string
	Plain  bool
}

// ParseMail reads an address like smtp://user:password@host:587?from=a@example.org&to=b@example.org,c@example.org.
func ParseMail(address string) (Mail, error) {
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" || u.Scheme != "smtp" && u.Scheme != "smtps" {
		return Mail{}, errors.New("is not an smtp or smtps URL")
	}
	// A plus is part of an e-mail address, and not a space.
	query, err := url.ParseQuery(strings.ReplaceAll(u.RawQuery, "+", "%2B"))
	m := Mail{Server: u, From: query.Get("from"), To: strings.Split(strings.Join(query["to"], ","), ","), Plain: query.Get("tls") == "none"}
	for key := range query {
		if key != "from" && key != "to" && (key != "tls" || !m.Plain || u.Scheme != "smtp") {
			return Mail{}, errors.New("takes only from, to and, with smtp, tls=none")
		}
	}
	if err != nil || slices.ContainsFunc(append([]string{m.From}, m.To...), func(address string) bool {
		_, err := mail.ParseAddress(address)
		return err != nil
	}) {
		return Mail{}, errors.New("needs ?from=ADDRESS&to=ADDRESS, with e-mail addresses")
	}
	if m.Plain && u.User != nil {
		return Mail{}, errors.New("would send its password without TLS")
	}
	return m, nil
}

func checkMail(address string) error {
	_, err := ParseMail(address)
	return err
}

func (n Notify) check() error {
	if resend := n.ResendEvery(); resend < 100*time.Millisecond || resend > time.Hour {
		return fmt.Errorf("resend is %v, and must be 100ms to 1h", resend)
	}
	if n.Hold < 0 || n.Hold > time.Hour {
		return fmt.Errorf("hold is %v, and must be 0s to 1h", n.Hold)
	}
	if gather := n.GatherFor(); gather < 10*time.Millisecond || gather > time.Minute {
		return fmt.Errorf("gather is %v, and must be 10ms to 1m", gather)
	}
	for _, list := range n.Lists() {
		if err := list.check(); err != nil {
			return within(list.Key, err)
		}
	}
	return nil
}

func (l ReceiverList) check() error {
	if len(l.Entries) > maxReceivers {
		return fmt.Errorf("there are %d, and the limit is %d", len(l.Entries), maxReceivers)
	}
	for i, entry := range l.Entries {
		name, secret := SecretName(entry)
		switch err := l.Check(entry); {
		case secret && schemas.CheckDeviceID(name) != nil:
			return fmt.Errorf(`entry %d: the name after "secret:" must start with a letter or digit and hold only letters, digits, '-' and '_'`, i+1)
		case !secret && err != nil:
			return fmt.Errorf(`entry %d %w (a secret one is written "secret:NAME")`, i+1, err)
		case slices.Contains(l.Entries[:i], entry):
			return fmt.Errorf("entry %d is listed twice", i+1)
		}
	}
	return nil
}

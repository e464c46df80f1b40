package fleet

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

const (
	maxReceivers  = 16
	defaultResend = 30 * time.Second
)

// Notify lists the receivers of alarms. Each is a URL, or "secret:NAME" for one
// that stands in the notifier's secret file NAME.
type Notify struct {
	Webhooks      []string `yaml:"webhooks"`
	Alertmanagers []string `yaml:"alertmanagers"`
	// Resend is zero for its default; see ResendEvery.
	Resend time.Duration `yaml:"resend"`
	// Hold is the least time for which an alert fires in Alertmanager. Zero takes it from Alertmanager's routes.
	Hold time.Duration `yaml:"hold"`
}

// notifyTemplate is this section of a new fleet.yaml.
const notifyTemplate = `{{with .Notify}}# Where alarms go. Try it with "sigmark alarms --test". For a URL that is a secret,
# write "secret:NAME" here, and the URL into secrets/notifier/NAME.
notify:
  webhooks: {{flow .Webhooks}}  # URLs that get each alarm as a CloudEvent
  alertmanagers: {{flow .Alertmanagers}}  # the base URL of every instance, not of a balancer
  resend: {{.ResendEvery}}  # how often Alertmanager is told again of an open incident
  hold: {{.Hold}}  # an alert fires there at least this long; 0s is as long as its routes need to tell somebody
{{end}}`

// ResendEvery returns how often Alertmanager is told again of an open incident.
func (n Notify) ResendEvery() time.Duration { return cmp.Or(n.Resend, defaultResend) }

// SecretName returns the name of the file that holds a receiver's URL, if it has one.
func SecretName(receiver string) (name string, ok bool) {
	return strings.CutPrefix(receiver, "secret:")
}

// IsHTTP reports whether address is an http or https URL.
func IsHTTP(address string) bool {
	u, err := url.Parse(address)
	return err == nil && u.Hostname() != "" && (u.Scheme == "http" || u.Scheme == "https")
}

func (n Notify) check() error {
	if resend := n.ResendEvery(); resend < 100*time.Millisecond || resend > time.Hour {
		return fmt.Errorf("resend is %v, and must be 100ms to 1h", resend)
	}
	if n.Hold < 0 || n.Hold > time.Hour {
		return fmt.Errorf("hold is %v, and must be 0s to 1h", n.Hold)
	}
	return cmp.Or(within("webhooks", checkReceivers(n.Webhooks)), within("alertmanagers", checkReceivers(n.Alertmanagers)))
}

// checkReceivers never repeats an address, which may hold a secret.
func checkReceivers(receivers []string) error {
	if len(receivers) > maxReceivers {
		return fmt.Errorf("there are %d, and the limit is %d", len(receivers), maxReceivers)
	}
	for i, receiver := range receivers {
		switch name, secret := SecretName(receiver); {
		case secret && schemas.CheckDeviceID(name) != nil:
			return fmt.Errorf(`entry %d: the name after "secret:" must start with a letter or digit and hold only letters, digits, '-' and '_'`, i+1)
		case !secret && !IsHTTP(receiver):
			return fmt.Errorf(`entry %d is not an http or https URL, nor "secret:NAME"`, i+1)
		case slices.Contains(receivers[:i], receiver):
			return fmt.Errorf("entry %d is listed twice", i+1)
		}
	}
	return nil
}

package fleet

import (
	"fmt"
	"net/url"
	"slices"
)

// Notify lists the receivers of alarms.
type Notify struct {
	Webhooks      []string `yaml:"webhooks"`
	Alertmanagers []string `yaml:"alertmanagers"`
}

// notifyTemplate is this section of a new fleet.yaml.
const notifyTemplate = `{{with .Notify}}notify:
  webhooks: {{flow .Webhooks}}  # URLs that get each alarm as a CloudEvent
  alertmanagers: {{flow .Alertmanagers}}  # the base URL of every instance, not of a balancer
{{end}}`

func (n Notify) check() error {
	for i, address := range slices.Concat(n.Webhooks, n.Alertmanagers) {
		// The address may hold a secret, so the error does not repeat it.
		if u, err := url.Parse(address); err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
			return fmt.Errorf("receiver %d is not an http or https URL", i+1)
		}
	}
	return nil
}

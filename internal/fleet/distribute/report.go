package distribute

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

const (
	reportEvery = 10 * time.Second
	// reportLife is how long a report counts, and so how long a service that has stopped is still named.
	reportLife = 3 * reportEvery
	// settle is how long a change may be on its way before it is warned of.
	settle = 3 * time.Second
)

// report says which configuration a service runs.
type report struct {
	Version int      `json:"version"`
	Service bus.Role `json:"service"`
	Host    string   `json:"host"`
	Fleet   string   `json:"fleet"` // the digest of its fleet.yaml
	Refusal string   `json:"refusal,omitempty"`
	Lack    string   `json:"lack,omitempty"` // what must be copied to it
}

type reporter struct {
	*Follower
	subject        string
	state, sent    report
	since, lastTry time.Time
}

func newReporter(f *Follower) *reporter {
	host, _ := os.Hostname() // without one, the directory tells services apart
	dir, _ := filepath.Abs(string(f.env.Dir))
	return &reporter{
		Follower: f, subject: bus.ConfigReportSubject(f.env.Role, fleet.Digest([]byte(host + ":" + dir))[:16]),
		state: report{Version: 1, Service: f.env.Role, Host: host},
	}
}

func (r *reporter) send(ctx context.Context) {
	now := r.state
	now.Fleet, _ = r.env.Fleet.Source()
	if now.Refusal, now.Lack = r.Refusal(), r.env.Lack(); now.Refusal != r.state.Refusal || now.Lack != r.state.Lack {
		r.since = time.Now()
	}
	if r.state = now; time.Since(r.since) < settle {
		now.Refusal, now.Lack = "", ""
	}
	if now == r.sent && time.Since(r.lastTry) < reportEvery {
		return
	}
	r.sent, r.lastTry = now, time.Now()
	if text, err := json.Marshal(now); err == nil {
		_, _ = r.bus.Publish(ctx, bus.Reports.Account, &nats.Msg{Subject: r.subject, Data: text}) // the next one follows soon
	}
}

// Warnings names the services that refuse the published configuration, run another than env's, or lack keys.
func Warnings(ctx context.Context, env *service.Env) (warnings []string, err error) {
	own, written := env.Fleet.Source()
	err = env.Bus.Scan(ctx, bus.Reports, bus.Selection{Subject: bus.ConfigReportSubject("*", "*")}, func(batch []bus.Message) error {
		for _, msg := range batch {
			var r report
			if json.Unmarshal(msg.Data, &r) != nil || r.Version != 1 || time.Since(msg.Time) > reportLife {
				continue
			}
			who := fmt.Sprintf("the %s on %s", r.Service, r.Host)
			switch {
			case r.Refusal != "":
				warnings = append(warnings, who+" refuses the published configuration: "+r.Refusal)
			case r.Fleet != own && msg.Time.Sub(written) > settle:
				warnings = append(warnings, who+` runs another fleet.yaml: run "sigmark issue" in the operator's directory, and see that the host has config-signing.pub`)
			}
			if r.Lack != "" {
				warnings = append(warnings, who+" lacks "+r.Lack)
			}
		}
		return nil
	})
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		err = nil // the streams were provisioned by an earlier release
	}
	slices.Sort(warnings)
	return slices.Compact(warnings), err
}

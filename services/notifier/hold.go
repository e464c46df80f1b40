package notifier

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/common/model"
	"go.yaml.in/yaml/v3"
)

const (
	statusPath = "/api/v2/status"
	// Alertmanager's defaults.
	groupWait, groupInterval = 30 * time.Second, 5 * time.Minute
	// blindHold is for an Alertmanager that does not show its routes.
	blindHold = groupWait + 15*time.Second
	// longestHold keeps a slow route, which may be for other alerts, from putting off every resolution.
	longestHold = 15 * time.Minute
	askEvery    = time.Minute
)

// holder knows for how long an alert must fire before Alertmanager has told somebody of it.
type holder struct {
	hold  time.Duration
	asked time.Time
	blind bool
}

// current returns the configured hold, or else the one that the receiver's routes call for.
func (h *holder) current(ctx context.Context, r *receiver, configured time.Duration) time.Duration {
	if configured != 0 {
		return configured
	}
	if time.Since(h.asked) < askEvery {
		return h.hold
	}
	_, status, err := r.request(ctx, http.MethodGet, statusPath, nil, nil)
	if err == nil {
		h.hold, err = holdOf(status)
	}
	if err != nil {
		if !h.blind && ctx.Err() == nil {
			r.log.Warn("Alertmanager's routes cannot be read: if they wait longer than this hold, set notify.hold", "hold", blindHold, "err", err)
		}
		h.hold = max(h.hold, blindHold)
	}
	h.asked, h.blind = time.Now(), err != nil
	return h.hold
}

// route is a node of Alertmanager's routing tree. It inherits what it leaves out.
type route struct {
	Receiver string          `yaml:"receiver"`
	GroupBy  []string        `yaml:"group_by"`
	Wait     *model.Duration `yaml:"group_wait"`
	Interval *model.Duration `yaml:"group_interval"`
	Routes   []route         `yaml:"routes"`

	Matchers []string          `yaml:"matchers"`
	Match    map[string]string `yaml:"match"`
	MatchRE  map[string]string `yaml:"match_re"`
	Continue bool              `yaml:"continue"`
}

// takesAll reports that the route is sure to match every incident.
func (r route) takesAll() bool {
	conditions := len(r.Matchers) + len(r.Match) + len(r.MatchRE)
	return conditions == 0 || conditions == 1 && (r.Match["alertname"] == alertName || slices.Contains(r.Matchers, `alertname="`+alertName+`"`))
}

// holdOf works the hold out from Alertmanager's status. Its errors never quote
// that, because a configuration may hold secrets.
func holdOf(status []byte) (time.Duration, error) {
	var (
		answer struct {
			Config struct{ Original string }
		}
		config struct {
			Route     *route                 `yaml:"route"`
			Receivers []map[string]yaml.Node `yaml:"receivers"`
		}
	)
	if json.Unmarshal(status, &answer) != nil || yaml.Unmarshal([]byte(answer.Config.Original), &config) != nil || config.Route == nil {
		return 0, errors.New("its status has no routing tree")
	}
	mute := map[string]bool{}
	for _, receiver := range config.Receivers {
		mute[receiver["name"].Value] = len(receiver) == 1
	}
	wait := config.Route.longestWait(route{Wait: new(model.Duration(groupWait)), Interval: new(model.Duration(groupInterval))}, mute)
	wait = min(wait, longestHold)
	return wait + min(wait/2+time.Second, 15*time.Second), nil
}

// longestWait returns how long an alert may sit in a group of this route, or of
// one below it, before a flush. Routes to mute receivers tell nobody anyway.
func (r route) longestWait(parent route, mute map[string]bool) (longest time.Duration) {
	r.Receiver, r.Wait, r.Interval = cmp.Or(r.Receiver, parent.Receiver), cmp.Or(r.Wait, parent.Wait), cmp.Or(r.Interval, parent.Interval)
	if r.GroupBy == nil {
		r.GroupBy = parent.GroupBy
	}
	staysHere := true
	for _, child := range r.Routes {
		longest, staysHere = max(longest, child.longestWait(r, mute)), staysHere && !child.takesAll()
		if child.takesAll() && !child.Continue {
			break
		}
	}
	switch {
	case !staysHere || mute[r.Receiver]:
		return longest
	case slices.Contains(r.GroupBy, "incident") || slices.Contains(r.GroupBy, "..."):
		return max(longest, time.Duration(*r.Wait))
	default: // an incident may join a group that has just been flushed
		return max(longest, time.Duration(*r.Wait), time.Duration(*r.Interval))
	}
}

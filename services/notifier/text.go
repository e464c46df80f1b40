package notifier

import (
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

// In characters. With the link they fit in ntfy's 4,096 bytes, the least of the services' limits.
const maxTitle, maxSummary = 140, 700

// text is a message for people. It is plain text: a sender must keep it from being read as markup.
type text struct {
	title    string // one line
	sentence string
	link     string // empty if the console's address is not known
	severity schemas.Severity
}

func (t text) withLink() string { return strings.TrimSpace(t.sentence + "\n" + t.link) }

func textOf(data schemas.AlarmData, console string) text {
	t := text{link: incidentLink(console, data), severity: data.Kind.Severity()}
	label, when := string(t.severity), "It began at "+stamp(data.Onset)
	switch {
	case data.Kind == schemas.AlarmTest:
		return text{"Sigmark test", data.Summary, console, schemas.Info}
	case data.State == schemas.Resolved:
		label, t.severity = "resolved", schemas.Info
	case t.severity == schemas.Critical:
		label = "CRITICAL"
	}
	t.title = oneLine(fmt.Sprintf("Sigmark %s: %s %s", label, data.Device, data.Kind), maxTitle)
	t.sentence = fmt.Sprintf("%s %s (incident %s).", oneLine(data.Summary, maxSummary), when, oneLine(data.Incident, 64))
	return t
}

// crowdText tells of many events, of silent and late devices, at once.
func crowdText(events []schemas.AlarmData, pace status.Pace, console string) text {
	var fired, resolved []schemas.AlarmData
	open := map[string]schemas.AlarmData{}
	for _, data := range events {
		if data.State == schemas.Firing {
			fired, open[data.Incident] = append(fired, data), data
		} else {
			resolved = append(resolved, data)
			delete(open, data.Incident)
		}
	}
	went, back, still := incident.CrowdOf(fired), incident.CrowdOf(resolved), incident.CrowdOf(slices.Collect(maps.Values(open)))
	if len(fired) == 0 {
		return text{
			fmt.Sprintf("Sigmark resolved: %d devices are back", back.Devices),
			fmt.Sprintf("The %s incidents of %d devices are over: %s.", back.Trouble(), back.Devices, back.Names), console, schemas.Info,
		}
	}
	headline := status.Plural(went.Devices, "device") + " went " + went.Trouble()
	sentence := fmt.Sprintf("%s from %s: %s.", headline, stamp(went.Onset), went.Names)
	if len(resolved) > 0 {
		sentence += fmt.Sprintf(" Still affected: %d. Meanwhile %s ended, on %s.", still.Devices, status.Plural(len(resolved), "incident"), status.Plural(back.Devices, "device"))
	}
	return text{"Sigmark warning: " + headline, sentence + " " + pace.String(), console, schemas.Warning}
}

func stamp(t time.Time) string { return t.Local().Format(time.DateTime + " MST") }

// oneLine makes outside text printable, and at most limit characters long.
func oneLine(text string, limit int) string {
	line := []rune(strings.Join(strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }), " "))
	if len(line) > limit {
		return string(line[:limit-1]) + "…"
	}
	return string(line)
}

// consoleURL returns the console's address, without its token, or "" if it is not known.
func consoleURL(env *service.Env) string {
	getenv := env.Getenv
	if getenv == nil {
		getenv = func(string) string { return "" }
	}
	running, _ := env.Dir.Find(getenv)
	if u, err := url.Parse(running.Console); err != nil || u.Host == "" {
		return "" // Alertmanager would refuse the alert
	}
	return strings.TrimSuffix(running.Console, "/") + "/"
}

func incidentLink(console string, data schemas.AlarmData) string {
	if console == "" {
		return ""
	}
	return console + "#" + url.Values{"device": {data.Device}, "incident": {data.Incident}}.Encode()
}

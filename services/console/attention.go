package console

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/gateway/status"
	"github.com/sigmark/sigmark/internal/platform/report"
)

const (
	maxNotices = 50
	// attentionTime keeps a broker that does not answer from holding up the page.
	attentionTime = 2 * time.Second
)

// standing is what "sigmark status" says beside the verdicts and incidents.
type standing struct {
	status.Attention
	problems []string
}

// notice is a line of the page's list of what needs attention. It has a text or a mute.
type notice struct {
	Device string         `json:"device,omitempty"`
	Text   string         `json:"text,omitempty"`
	Time   time.Time      `json:"time,omitzero"`
	Mute   *incident.Mute `json:"mute,omitempty"`
}

func (s *server) readAttention(ctx context.Context) standing {
	result, _ := s.standing.get(2*time.Second, func() (standing, error) {
		// The result is shared, so one page that goes away must not spoil it.
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), attentionTime)
		defer cancel()
		a, problems, err := status.ReadAttention(ctx, s.env, s.notes)
		if err != nil {
			problems = []string{"the state of the readers, inputs and receivers cannot be read: " + err.Error()}
		}
		for i := range problems {
			problems[i] = sentence(problems[i])
		}
		return standing{a, problems}, nil
	})
	return result
}

// sentence leaves a device's id, which ends in a colon, as it is.
func sentence(text string) string {
	if first, _, _ := strings.Cut(text, " "); first != "" && !strings.HasSuffix(first, ":") {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	return strings.TrimSuffix(text, ".") + "."
}

func (a standing) notices() []notice {
	notices := []notice{}
	for _, warning := range a.Warnings {
		notices = append(notices, notice{Text: sentence(warning)})
	}
	return append(notices, a.refusals(func(report.Entry) bool { return true })...)
}

// refusals returns the latest of those that match.
func (a standing) refusals(match func(report.Entry) bool) []notice {
	notices := []notice{}
	for _, e := range a.Refusals {
		if !match(e) {
			continue
		}
		n := notice{Device: e.Device, Text: sentence(e.String()), Time: e.Last}
		if e.Device == "" {
			n.Text = sentence(status.RefusalLine(e))
		}
		notices = append(notices, n)
	}
	if more := len(notices) - maxNotices; more > 0 {
		slices.SortStableFunc(notices, func(x, y notice) int { return y.Time.Compare(x.Time) })
		notices = append(notices[:maxNotices], notice{Text: fmt.Sprintf(`There are %d more, which "sigmark status --json" lists.`, more)})
	}
	return notices
}

// remarkNotices sums up the remarks that are not good news.
func (t *tiles) remarkNotices() (notices []notice) {
	for _, r := range []remark{remarkOutOfStep, remarkUnheard} {
		var ids []string
		for _, i := range t.remarks.find(r, 0, incident.NamesShown) {
			ids = append(ids, t.fleet.Devices[i].ID)
		}
		if n := t.remarks.count[r]; n > 0 {
			notices = append(notices, notice{Text: fmt.Sprintf("%s %s: %s.", status.Plural(n, "device"), remarkTexts[r], incident.FirstNames(ids, n))})
		}
	}
	return notices
}

func muteNotices(mutes []incident.Mute) (notices []notice) {
	for _, mute := range mutes[:min(len(mutes), maxNotices)] {
		notices = append(notices, notice{Device: mute.Device, Mute: &mute})
	}
	if more := len(mutes) - maxNotices; more > 0 {
		notices = append(notices, notice{Text: fmt.Sprintf(`%d more are muted. Search the fleet for "muted".`, more)})
	}
	return notices
}

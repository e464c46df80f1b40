package notifier

import (
	"context"
	"encoding/json"
	"errors"
	"mime"
	"net/http"
	"strings"

	"github.com/sigmark/sigmark/schemas"
)

func sendEvent(ctx context.Context, r *receiver, m message) (string, error) {
	return r.post(ctx, "", http.Header{"Content-Type": {schemas.AlarmContentType}}, m.body)
}

func postJSON[T any](ctx context.Context, r *receiver, payload T) (string, error) {
	body, err := json.Marshal(payload)
	if err != nil {
		return "", err
	}
	return r.post(ctx, "", http.Header{"Content-Type": {"application/json"}}, body)
}

// slackEscaper covers the three characters with which text could make a link or a mention.
var slackEscaper = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;")

func sendToSlack(ctx context.Context, r *receiver, m message) (string, error) {
	return postJSON(ctx, r, struct {
		Text     string `json:"text"`
		Markdown bool   `json:"mrkdwn"`
	}{Text: slackEscaper.Replace(m.title + "\n" + m.withLink())})
}

// cardPart is an Adaptive Card, or one of its elements or actions.
type cardPart struct {
	Type    string     `json:"type"`
	Schema  string     `json:"$schema,omitempty"`
	Version string     `json:"version,omitempty"`
	Body    []cardPart `json:"body,omitempty"`
	Actions []cardPart `json:"actions,omitempty"`
	Inlines []cardPart `json:"inlines,omitempty"`
	Text    string     `json:"text,omitempty"`
	Weight  string     `json:"weight,omitempty"`
	Color   string     `json:"color,omitempty"`
	Title   string     `json:"title,omitempty"`
	URL     string     `json:"url,omitempty"`
}

func sendToTeams(ctx context.Context, r *receiver, m message) (string, error) {
	// A TextBlock would read Markdown, and a TextRun does not.
	color := map[schemas.Severity]string{schemas.Critical: "Attention", schemas.Warning: "Warning"}[m.severity]
	card := cardPart{Type: "AdaptiveCard", Schema: "http://adaptivecards.io/schemas/adaptive-card.json", Version: "1.2", Body: []cardPart{
		{Type: "RichTextBlock", Inlines: []cardPart{{Type: "TextRun", Text: m.title, Weight: "Bolder", Color: color}}},
		{Type: "RichTextBlock", Inlines: []cardPart{{Type: "TextRun", Text: m.sentence}}},
	}}
	if m.link != "" {
		card.Actions = []cardPart{{Type: "Action.OpenUrl", Title: "Open the console", URL: m.link}}
	}
	type attachment struct {
		ContentType string   `json:"contentType"`
		Content     cardPart `json:"content"`
	}
	answer, err := postJSON(ctx, r, struct {
		Type        string       `json:"type"`
		Attachments []attachment `json:"attachments"`
	}{"message", []attachment{{"application/vnd.microsoft.card.adaptive", card}}})
	// The older connectors tell of a failure in the body of a 200.
	if err == nil && strings.Contains(answer, "returned HTTP error") {
		return "", errors.New("it answered " + answer)
	}
	return answer, err
}

func sendToNtfy(ctx context.Context, r *receiver, m message) (string, error) {
	header := http.Header{
		"Content-Type": {"text/plain; charset=utf-8"},
		"Title":        {mime.BEncoding.Encode("UTF-8", m.title)},
		"Priority":     {map[schemas.Severity]string{schemas.Critical: "5", schemas.Warning: "4", schemas.Info: "3"}[m.severity]},
	}
	if m.link != "" {
		header.Set("Click", m.link)
	}
	return r.post(ctx, "", header, []byte(m.withLink()))
}

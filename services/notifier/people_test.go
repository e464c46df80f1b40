package notifier

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"mime/quotedprintable"
	"net"
	"net/http"
	"net/http/httptest"
	"net/mail"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"unicode/utf8"

	"github.com/emersion/go-smtp"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// inbox holds what a person would read.
type inbox struct {
	url   string
	mu    sync.Mutex
	texts []string
}

func (in *inbox) put(text string) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.texts = append(in.texts, text)
}

// await returns all messages once one matches.
func (in *inbox) await(t *testing.T, pattern string) (texts []string) {
	t.Helper()
	testbed.Eventually(t, pattern, func() bool {
		in.mu.Lock()
		defer in.mu.Unlock()
		texts = slices.Clone(in.texts)
		return slices.ContainsFunc(texts, regexp.MustCompile(pattern).MatchString)
	})
	return texts
}

// mock answers 400 with the complaint, unless read takes the request.
func mock(t *testing.T, status int, reply string, read func(*http.Request, []byte) (text, complaint string)) *inbox {
	in := &inbox{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		text, complaint := read(r, body)
		if complaint != "" || r.Method != http.MethodPost {
			http.Error(w, complaint, http.StatusBadRequest)
			return
		}
		in.put(text)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, reply)
	}))
	t.Cleanup(server.Close)
	in.url = server.URL + "/hush"
	return in
}

func mockSlack(t *testing.T) *inbox {
	return mock(t, http.StatusOK, "ok", func(r *http.Request, body []byte) (string, string) {
		var payload struct {
			Text   string
			Mrkdwn *bool
		}
		switch {
		case r.Header.Get("Content-Type") != "application/json" || json.Unmarshal(body, &payload) != nil:
			return "", "invalid_payload"
		case payload.Text == "":
			return "", "no_text"
		case strings.ContainsAny(payload.Text, "<>") || payload.Mrkdwn == nil || *payload.Mrkdwn:
			t.Errorf("Slack would read markup in %s", body)
		}
		return strings.NewReplacer("&amp;", "&", "&lt;", "<", "&gt;", ">").Replace(payload.Text), ""
	})
}

func mockTeams(t *testing.T) *inbox {
	return mock(t, http.StatusAccepted, "", func(r *http.Request, body []byte) (text, _ string) {
		var payload struct {
			Type        string
			Attachments []struct {
				ContentType string
				Content     struct {
					Type, Version string
					Body          []struct {
						Type    string
						Inlines []struct{ Type, Text string }
					}
					Actions []struct{ Type, Title, URL string }
				}
			}
		}
		if r.Header.Get("Content-Type") != "application/json" || len(body) > 28_000 || json.Unmarshal(body, &payload) != nil || payload.Type != "message" || len(payload.Attachments) != 1 {
			return "", "TriggerInputSchemaMismatch"
		}
		card := payload.Attachments[0].Content
		if payload.Attachments[0].ContentType != "application/vnd.microsoft.card.adaptive" || card.Type != "AdaptiveCard" || card.Version < "1.2" {
			return "", "not a card that can hold a RichTextBlock"
		}
		for _, block := range card.Body {
			if block.Type != "RichTextBlock" || len(block.Inlines) != 1 || block.Inlines[0].Type != "TextRun" {
				return "", "an element that may read Markdown"
			}
			text += block.Inlines[0].Text + "\n"
		}
		for _, action := range card.Actions {
			if action.Type != "Action.OpenUrl" || action.Title == "" {
				return "", "a broken action"
			}
			text += action.URL
		}
		return text, ""
	})
}

func mockNtfy(t *testing.T) *inbox {
	return mock(t, http.StatusOK, `{"event":"message","topic":"hush"}`, func(r *http.Request, body []byte) (string, string) {
		title, err := new(mime.WordDecoder).DecodeHeader(r.Header.Get("Title"))
		switch {
		case len(body) > 4096 || !utf8.Valid(body):
			return "", "it would become an attachment"
		case err != nil || strings.ContainsFunc(r.Header.Get("Title"), func(r rune) bool { return r > '~' }):
			return "", "invalid title"
		case !regexp.MustCompile(`^[1-5]$`).MatchString(r.Header.Get("Priority")):
			return "", "invalid priority parameter"
		case !strings.HasSuffix(string(body), r.Header.Get("Click")):
			return "", "another link"
		}
		return title + "\n" + string(body), ""
	})
}

// mailbox is an SMTP session that takes mail for ops+plant@example.org only.
type mailbox struct{ *inbox }

func (mailbox) Reset()                               {}
func (mailbox) Logout() error                        { return nil }
func (mailbox) Mail(string, *smtp.MailOptions) error { return nil }

func (mailbox) Rcpt(to string, _ *smtp.RcptOptions) error {
	if to != "ops+plant@example.org" {
		return &smtp.SMTPError{Code: 550, Message: "no such user"}
	}
	return nil
}

func (m mailbox) Data(r io.Reader) error {
	msg, err := mail.ReadMessage(r)
	if err != nil {
		return err
	}
	subject, err := new(mime.WordDecoder).DecodeHeader(msg.Header.Get("Subject"))
	body, _ := io.ReadAll(quotedprintable.NewReader(msg.Body))
	if _, undated := msg.Header.Date(); err != nil || undated != nil || msg.Header.Get("From") == "" || msg.Header.Get("Bcc") != "" ||
		!strings.HasPrefix(msg.Header.Get("Content-Type"), "text/plain") || bytes.Contains(body, []byte("poison")) {
		return &smtp.SMTPError{Code: 554, Message: "message rejected"}
	}
	m.put(subject + "\n" + strings.TrimSpace(strings.ReplaceAll(string(body), "\r", "")))
	return nil
}

// mockMail offers STARTTLS if it is given a configuration.
func mockMail(t *testing.T, config *tls.Config) *inbox {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	in := &inbox{url: fmt.Sprintf("smtp://%s?from=sigmark@example.org&to=ops+plant@example.org", listener.Addr())}
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return mailbox{in}, nil }))
	server.TLSConfig = config
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return in
}

func TestPeopleGetASentenceAndTheLink(t *testing.T) {
	t.Parallel()
	slack, teams, ntfy, email := mockSlack(t), mockTeams(t), mockNtfy(t), mockMail(t, nil)
	bed := newBed(t, fleet.Notify{Slack: []string{slack.url}, Teams: []string{teams.url}, Ntfy: []string{ntfy.url}, Email: []string{email.url + "&tls=none"}})
	env := bed.Env(bus.Notifier)
	env.Getenv = func(name string) string {
		return map[string]string{"SIGMARK_CONSOLE_URL": "https://console.example.org"}[name]
	}
	bed.StartEnv(env, Run)
	plain, odd := event("a1", schemas.Firing), event("b2", schemas.Firing)
	plain.Data.Summary = "Readings from dev-0001 fail their check."
	odd.Data.Device, odd.Data.Summary = "é\r\nBcc: x@example.org", "<!channel> [a](b) &amp;\x1b\n"+strings.Repeat("😀", 5000)
	raise(t, bed, plain, odd, event("a1", schemas.Resolved))
	for _, in := range []*inbox{slack, teams, ntfy, email} {
		texts := in.await(t, "^Sigmark resolved: dev-0001 forged\n")
		for i, want := range []string{
			`^Sigmark CRITICAL: dev-0001 forged\nReadings from dev-0001 fail their check\. It began at \d.* \(incident a1\)\.\nhttps://console\.example\.org/#device=dev-0001&incident=a1$`,
			`^Sigmark CRITICAL: é Bcc: x@example.org forged\n<!channel> \[a\]\(b\) &amp; 😀+…`,
		} {
			if len(texts) != 3 || !regexp.MustCompile(want).MatchString(texts[i]) {
				t.Errorf("%s: message %d of %d is %.300q", in.url, i+1, len(texts), texts[i])
			}
		}
	}
}

func TestMailFailsClosedAndSaysWhy(t *testing.T) {
	t.Parallel()
	selfSigned := httptest.NewTLSServer(nil)
	defer selfSigned.Close()
	plain, untrusted := mockMail(t, nil), mockMail(t, selfSigned.TLS)
	bed := newBed(t, fleet.Notify{Email: []string{plain.url, untrusted.url, plain.url + ",nobody@example.org&tls=none", plain.url + "&tls=none"}})
	bed.Start(bus.Notifier, Run)
	raise(t, bed, event("poison", schemas.Firing))
	reports := awaitReports(t, bed, 4, func(i int, r report) bool { return r.Failure != "" && (i < 3 || r.Refused == 1) })
	for i, want := range []string{"STARTTLS", "certificate", "no such user", "message rejected"} {
		if !strings.Contains(reports[i].Failure, want) || i < 3 && reports[i].Refused != 0 {
			t.Errorf("want a failure with %q, got %+v", want, reports[i])
		}
	}
}

func TestEveryKindOfReceiverIsRegistered(t *testing.T) {
	lists := fleet.Notify{}.Lists()
	for _, list := range lists {
		if kinds[list.Kind].send == nil || len(kinds) != len(lists) {
			t.Errorf("notify.%s is one of %d lists, and has no sender among %d", list.Key, len(lists), len(kinds))
		}
	}
}

func TestMailAddressesAreChecked(t *testing.T) {
	const query = "?from=a@example.org&to=b@example.org"
	for address, ok := range map[string]bool{
		"smtps://u:hush@mail" + query + "&to=c@example.org": true, "smtp://mail" + query + "&tls=none": true,
		"http://mail" + query: false, "smtp://mail?from=a@example.org": false, "smtp://mail" + query + "&cc=c@example.org": false,
		"smtp://u:hush@mail" + query + "&tls=none": false, "smtp://mail" + query + "%0d%0aBcc:c@example.org": false,
	} {
		if _, err := fleet.ParseMail(address); (err == nil) != ok || strings.Contains(fmt.Sprint(err), "hush") {
			t.Errorf("%s: %v", address, err)
		}
	}
}

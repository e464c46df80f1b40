package notifier

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
)

const (
	postTimeout    = 10 * time.Second
	firstPause     = 200 * time.Millisecond
	longestPause   = 10 * time.Second
	maxRetryAfter  = 5 * time.Minute
	maxAnswerBytes = 4 << 20
	// refusals is how often a receiver may refuse a message as such before it is
	// skipped. Otherwise one message would hide all later alarms.
	refusals = 5
)

// receiver is one destination of alarms.
type receiver struct {
	env   *service.Env
	entry string // as in fleet.yaml; it may hold a secret
	name  string // for logs and metrics
	key   string // of its position
	// deliver works until the broker fails or ctx ends. It is then called anew.
	deliver func(context.Context, *receiver) error

	log    *slog.Logger
	meters meters
	client *http.Client
	bucket jetstream.KeyValue
}

// shortName returns the part of an entry that is no secret.
func shortName(entry string) string {
	if name, ok := fleet.SecretName(entry); ok {
		return name
	}
	if u, err := url.Parse(entry); err == nil {
		return u.Host
	}
	return ""
}

func newHTTPClient() *http.Client {
	return &http.Client{
		Timeout:   postTimeout,
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10},
		// Following a redirect would turn the POST into a GET, whose success delivers nothing.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// parseSecret reads a secret file: a URL, and then a header on each line. Its
// errors never quote the file.
func parseSecret(text string) (address string, header http.Header, err error) {
	lines := strings.Split(strings.TrimSpace(strings.TrimPrefix(text, "\ufeff")), "\n")
	if address, header = strings.TrimSpace(lines[0]), (http.Header{}); !fleet.IsHTTP(address) {
		return "", nil, errors.New("line 1 is not an http or https URL")
	}
	for i, line := range lines[1:] {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		name, value, ok := strings.Cut(line, ":")
		if !ok || name == "" || strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return "", nil, fmt.Errorf(`line %d is not a header like "Authorization: Bearer TOKEN"`, i+2)
		}
		header.Add(name, strings.TrimSpace(value))
	}
	return address, header, nil
}

// target returns where to post. A secret file is read each time, so it can change without a restart.
func (r *receiver) target() (string, http.Header, error) {
	name, secret := fleet.SecretName(r.entry)
	if !secret {
		return r.entry, http.Header{}, nil
	}
	path := filepath.Join(r.env.Dir.Secrets(bus.Notifier), name)
	text, err := os.ReadFile(path)
	if err != nil {
		return "", nil, err
	}
	address, header, err := parseSecret(string(text))
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return address, header, err
}

// message is what to post.
type message struct {
	path        string // see request
	contentType string
	alarms      int
	body        func() ([]byte, error) // called for each try
}

// answer is a receiver's status other than 2xx.
type answer struct {
	status     int
	retryAfter time.Duration
}

func (a answer) Error() string {
	return fmt.Sprintf("it answered %d %s", a.status, http.StatusText(a.status))
}

// blamesMessage tells a fault of the message from one of the receiver or its credentials.
func (a answer) blamesMessage() bool {
	return a.status == http.StatusBadRequest || a.status == http.StatusRequestEntityTooLarge || a.status == http.StatusUnprocessableEntity
}

// send posts a message until it is taken or refused for good. It fails only when ctx ends.
func (r *receiver) send(ctx context.Context, m message) error {
	var logged time.Time
	defer r.meters.failing.Set(0)
	for pause, refused := firstPause, 0; ; pause = min(2*pause, longestPause) {
		err := r.post(ctx, m)
		if err == nil {
			if r.meters.delivered.Add(float64(m.alarms)); !logged.IsZero() {
				r.log.Info("the receiver takes alarms again")
			}
			return nil
		}
		if ctx.Err() != nil {
			return ctx.Err()
		}
		r.meters.failures.Inc()
		r.meters.failing.Set(1)
		var got answer
		if errors.As(err, &got) && got.blamesMessage() {
			if refused++; refused == refusals {
				r.meters.refused.Add(float64(m.alarms))
				r.log.Error("the receiver keeps refusing a message, which is skipped", "alarms", m.alarms, "err", err)
				return nil
			}
		}
		if time.Since(logged) > time.Minute {
			logged = time.Now()
			r.log.Warn("the receiver takes no alarms; they wait for it", "err", err)
		}
		if !bus.Sleep(ctx, max(pause, got.retryAfter)) {
			return ctx.Err()
		}
	}
}

func (r *receiver) post(ctx context.Context, m message) error {
	body, err := m.body()
	if err == nil {
		_, err = r.request(ctx, http.MethodPost, m.path, m.contentType, body)
	}
	return err
}

// request returns the start of the answer. path is one of Alertmanager's, or empty.
func (r *receiver) request(ctx context.Context, method, path, contentType string, body []byte) ([]byte, error) {
	address, header, err := r.target()
	if err != nil {
		return nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil {
		return nil, withoutURL(err)
	}
	if path != "" {
		req.URL.Path = strings.TrimSuffix(strings.TrimSuffix(req.URL.Path, "/"), alertsPath) + path
	}
	if req.Header = header; contentType != "" {
		header.Set("Content-Type", contentType)
	}
	header.Set("User-Agent", "sigmark")
	resp, err := r.client.Do(req)
	if err != nil {
		return nil, withoutURL(err)
	}
	defer resp.Body.Close()
	text, _ := io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes)) // the status alone says that a post was taken
	if resp.StatusCode/100 == 2 {
		return text, nil
	}
	seconds, _ := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 16)
	return nil, answer{resp.StatusCode, min(time.Duration(seconds)*time.Second, maxRetryAfter)}
}

// withoutURL keeps a secret path or query out of the log.
func withoutURL(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}

// take moves the position past a message, and returns its alarm if it is one.
func (r *receiver) take(at *position, msg bus.Message) (schemas.Alarm, bool) {
	if at.Seq != 0 && msg.Seq > at.Seq+1 {
		lost := msg.Seq - at.Seq - 1
		r.meters.expired.Add(float64(lost))
		r.log.Error("the stream dropped alarms before the receiver took them: raise storage.alarms", "alarms", lost)
	}
	at.Seq, at.Time = msg.Seq, msg.Time
	alarm, err := schemas.ParseAlarm(msg.Data)
	if err != nil {
		r.meters.unreadable.Inc()
		r.log.Error("an alarm cannot be read, and is skipped", "seq", msg.Seq, "err", err)
	}
	return alarm, err == nil
}

package notifier

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	postTimeout    = 10 * time.Second
	maxRetryAfter  = 5 * time.Minute
	maxAnswerBytes = 4 << 20
	maxQuoted      = 300
	// leastSecret is the length from which a part of an address is hidden in answers.
	leastSecret = 4
)

// target is where a receiver is. All of it may be secret.
type target struct {
	address string
	header  http.Header
}

// parseSecret reads a secret file: a URL, and then a header on each line. Its
// errors never quote the file.
func parseSecret(text string, check func(string) error) (target, error) {
	lines := strings.Split(strings.TrimSpace(strings.TrimPrefix(text, "\ufeff")), "\n")
	to := target{strings.TrimSpace(lines[0]), http.Header{}}
	if err := check(to.address); err != nil {
		return target{}, fmt.Errorf("line 1 %w", err)
	}
	for i, line := range lines[1:] {
		if line = strings.TrimSpace(line); line == "" {
			continue
		}
		name, value, ok := strings.Cut(line, ":")
		if !ok || name == "" || strings.Trim(strings.ToLower(name), "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return target{}, fmt.Errorf(`line %d is not a header like "Authorization: Bearer TOKEN"`, i+2)
		}
		to.header.Add(name, strings.TrimSpace(value))
	}
	return to, nil
}

// target reads a secret file each time, so it can change without a restart.
func (r *receiver) target() (target, error) {
	name, secret := fleet.SecretName(r.config.Entry)
	if !secret {
		return target{r.config.Entry, http.Header{}}, nil
	}
	path := filepath.Join(r.env.Dir.Secrets(bus.Notifier), name)
	text, err := os.ReadFile(path)
	if err != nil {
		return target{}, err
	}
	to, err := parseSecret(string(text), r.config.Check)
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return to, err
}

// quote makes a receiver's answer fit to be shown. An answer may repeat the
// request, as ntfy's does its topic, so the target's secrets are taken out.
func (to target) quote(answer string) string {
	var secrets []string
	if u, err := url.Parse(to.address); err == nil {
		password, _ := u.User.Password()
		secrets = slices.Concat([]string{password}, strings.Split(u.Path, "/"), strings.Split(u.EscapedPath(), "/"))
		if fleet.IsHTTP(to.address) {
			for pair := range strings.SplitSeq(u.RawQuery, "&") {
				value := pair[strings.Index(pair, "=")+1:]
				plain, _ := url.QueryUnescape(value)
				secrets = append(secrets, value, plain)
			}
		}
	}
	for _, values := range to.header {
		secrets = append(secrets, strings.Fields(strings.Join(values, " "))...)
	}
	slices.SortFunc(secrets, func(a, b string) int { return cmp.Compare(len(b), len(a)) })
	for _, secret := range secrets {
		if len(secret) >= leastSecret {
			answer = strings.ReplaceAll(answer, secret, "***")
		}
	}
	return oneLine(answer, maxQuoted)
}

func newHTTPClient() *http.Client {
	return &http.Client{
		Timeout:   postTimeout,
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, IdleConnTimeout: time.Minute, MaxResponseHeaderBytes: 64 << 10},
		// Following a redirect would turn the POST into a GET, whose success delivers nothing.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// post returns the receiver's answer. path is one of Alertmanager's, or empty.
func (r *receiver) post(ctx context.Context, path string, header http.Header, body []byte) (string, error) {
	answer, _, err := r.request(ctx, http.MethodPost, path, header, body)
	return answer, err
}

// request returns the answer as it may be shown, and the start of its body.
func (r *receiver) request(ctx context.Context, method, path string, header http.Header, body []byte) (answer string, reply []byte, err error) {
	to, err := r.target()
	if err != nil {
		return "", nil, err
	}
	req, err := http.NewRequestWithContext(ctx, method, to.address, bytes.NewReader(body))
	if err != nil {
		return "", nil, withoutURL(err)
	}
	if path != "" {
		req.URL.Path = strings.TrimSuffix(strings.TrimSuffix(req.URL.Path, "/"), alertsPath) + path
	}
	req.Header = to.header.Clone()
	for name, values := range header {
		req.Header[name] = values
	}
	req.Header.Set("User-Agent", "sigmark")
	resp, err := r.client.Do(req)
	if err != nil {
		return "", nil, withoutURL(err)
	}
	defer resp.Body.Close()
	reply, _ = io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes)) // the status alone says that a post was taken
	answer = fmt.Sprintf("%d %s", resp.StatusCode, http.StatusText(resp.StatusCode))
	// Alertmanager's status holds its configuration.
	if text := to.quote(string(reply[:min(len(reply), 16<<10)])); text != "" && method == http.MethodPost {
		answer += ": " + text
	}
	failure := errors.New("it answered " + answer)
	switch status := resp.StatusCode; {
	case status/100 == 2:
		return answer, reply, nil
	case status == http.StatusBadRequest || status == http.StatusRequestEntityTooLarge || status == http.StatusUnprocessableEntity:
		return "", nil, refusal{failure}
	}
	seconds, _ := strconv.ParseUint(resp.Header.Get("Retry-After"), 10, 16)
	return "", nil, postponement{failure, min(time.Duration(seconds)*time.Second, maxRetryAfter)}
}

// withoutURL keeps a secret path or query out of the log.
func withoutURL(err error) error {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return wrapped.Err
	}
	return err
}

//go:build unix

package main

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/sigmark/sigmark/cmd/internal/stack"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/watermark"
)

// transcript collects text that arrives from other goroutines.
type transcript struct {
	mu   sync.Mutex
	text strings.Builder
}

func (tr *transcript) Write(p []byte) (int, error) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.text.Write(p)
}

func (tr *transcript) String() string {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.text.String()
}

// await returns the pattern's last group, once the text has a match.
func (tr *transcript) await(t *testing.T, pattern string) string {
	t.Helper()
	var match []string
	testbed.Eventually(t, pattern, func() bool {
		match = regexp.MustCompile(pattern).FindStringSubmatch(tr.String())
		return match != nil
	})
	return match[len(match)-1]
}

func fetchPage(url string) (status int, body string) {
	resp, err := http.Get(url)
	if err != nil {
		return 0, err.Error()
	}
	defer resp.Body.Close()
	text, _ := io.ReadAll(resp.Body)
	return resp.StatusCode, string(text)
}

// promtool runs it in the deploy folder.
func promtool(t *testing.T, stdin string, args ...string) {
	t.Helper()
	if _, err := exec.LookPath("promtool"); err != nil && os.Getenv("CI") == "" {
		t.Skip("promtool is not installed")
	}
	cmd := exec.CommandContext(t.Context(), "promtool", args...)
	cmd.Dir, cmd.Stdin = "../../deploy", strings.NewReader(stdin)
	if text, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, text)
	}
}

func TestTheAlertRulesPassPromtool(t *testing.T) {
	t.Parallel()
	promtool(t, "", "check", "config", "prometheus.yml")
	promtool(t, "", "test", "rules", "rules_test.yml")
}

func TestEveryServiceCanBeWatched(t *testing.T) {
	t.Parallel()
	var delivered, logs transcript
	webhook := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(&delivered, r.Body) }))
	t.Cleanup(webhook.Close)
	f := testbed.Fleet(3)
	f.Notify.Webhooks = []string{webhook.URL}
	// Its class of models is named after it.
	f.Devices[2].Scheme, f.Devices[2].Channels = watermark.LSTM, []fleet.Channel{{Beta: 0.004, BetaRatio: 0.5}}
	dir := fleetdir.Dir(t.TempDir())
	if err := dir.Init(f, nil); err != nil {
		t.Fatal(err)
	}
	inDir := "--dir=" + string(dir)

	monitors := map[bus.Role]string{}
	start := func(role bus.Role, args ...string) {
		var log transcript
		cmd := exec.CommandContext(t.Context(), "sigmark", append([]string{string(role), inDir}, args...)...)
		cmd.Env = append(os.Environ(), "SIGMARK_DRILL=true", "SIGMARK_LOG=debug")
		cmd.Stdout, cmd.Stderr = &logs, io.MultiWriter(&log, &logs)
		if err := cmd.Start(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { _ = cmd.Wait() })
		monitors[role] = log.await(t, `metrics=(\S+)/metrics`)
		testbed.Eventually(t, string(role)+" to be ready", func() bool {
			status, _ := fetchPage(monitors[role] + "/readyz")
			return status == http.StatusOK
		})
	}
	start(bus.Broker, "--port=0")
	for _, svc := range slices.Backward(stack.Services()) {
		start(svc.Role)
	}
	sigmark := func(args ...string) string {
		t.Helper()
		text, exit := runCommand(t, append(args, inDir)...)
		if exit == exitUsage {
			t.Fatalf("%v: %s", args, text)
		}
		return text
	}

	t.Run("alarms are delivered and filtered", func(t *testing.T) {
		sigmark("attack", "inject", "--device=dev-0001", "--for=10m")
		delivered.await(t, `"device":"dev-0001","channel":0,"kind":"forged","state":"firing"`)
		sigmark("alarms", "--test")
		delivered.await(t, `"device":"_test","channel":0,"kind":"test","state":"resolved"`)
		for filter, want := range map[string]int{
			"--kind=test": 2, "--kind=forged,test --device=dev-*1 --since=1h": 1, "--kind=forged --device=dev-0002": 0, "--until=1h": 0, "--since=2999-01-01": 0,
		} {
			if text := sigmark(strings.Fields("alarms " + filter)...); strings.Count(text, "\n") != want {
				t.Errorf("%s: want %d lines, got:\n%s", filter, want, text)
			}
		}
	})

	t.Run("status has the console's token, and no log does", func(t *testing.T) {
		var state struct {
			ConsoleURL string `json:"console_url"`
		}
		_ = json.Unmarshal([]byte(sigmark("status", "--json")), &state)
		base, token, _ := strings.Cut(state.ConsoleURL, "?token=")
		with, _ := fetchPage(state.ConsoleURL)
		without, _ := fetchPage(base)
		if with != http.StatusOK || without != http.StatusUnauthorized || logs.await(t, `The console is at (\S+)`) != base || strings.Contains(logs.String(), token) {
			t.Errorf("%s answers %d with the token and %d without. The logs:\n%s", base, with, without, logs.String())
		}
	})

	t.Run("metrics", func(t *testing.T) {
		pages := map[bus.Role]string{}
		var all string
		for role, monitor := range monitors {
			health, _ := fetchPage(monitor + "/healthz")
			_, page := fetchPage(monitor + "/metrics")
			if health != http.StatusOK || !strings.Contains(page, `sigmark_service_ready{service="`+string(role)) || strings.Contains(page, "dev-0") {
				t.Errorf("%s: /healthz is %d; the metrics must have its readiness and name no device:\n%s", role, health, page)
			}
			pages[role], all = page, all+page
		}
		for _, file := range []string{"deploy/rules.yml", "docs/reference/monitoring.md"} {
			text, err := os.ReadFile(filepath.Join("../..", file))
			if err != nil {
				t.Fatal(err)
			}
			for _, name := range regexp.MustCompile(`sigmark_[a-z_]+`).FindAllString(string(text), -1) {
				if !strings.Contains(all, "# TYPE "+name+" ") {
					t.Errorf("%s names %s, which no service has", file, name)
				}
			}
		}
		manual, err := os.ReadFile("../../docs/reference/monitoring.md")
		for _, name := range regexp.MustCompile(`# TYPE (sigmark_\S+)`).FindAllStringSubmatch(all, -1) {
			if !strings.Contains(string(manual), "`"+name[1]+"`") {
				t.Errorf("docs/reference/monitoring.md lacks %s (%v)", name[1], err)
			}
		}
		for _, page := range pages {
			promtool(t, page, "check", "metrics")
		}
	})
}

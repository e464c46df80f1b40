package console

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

// site is a running console.
type site struct {
	t              *testing.T
	env            *service.Env
	address, token string
	stop           func()
}

func startSite(t *testing.T, bed *testbed.Bed, address, publicURL string) *site {
	t.Helper()
	listener, err := Listen(address, publicURL)
	if err != nil {
		t.Fatal(err)
	}
	s := &site{t: t, env: bed.Env(bus.Console), address: listener.Addr().String()}
	if s.token, err = bed.Dir.ConsoleToken(); err != nil {
		t.Fatal(err)
	}
	s.env.Console = listener
	s.stop = bed.StartEnv(s.env, Run)
	return s
}

// request sends "METHOD /path body" with the token, unless the headers replace it.
func (s *site) request(line string, headers ...string) (status int, header http.Header, body string) {
	s.t.Helper()
	parts := append(strings.SplitN(line, " ", 3), "")
	req, err := http.NewRequestWithContext(s.t.Context(), parts[0], "http://"+s.address+parts[1], strings.NewReader(parts[2]))
	if err != nil {
		s.t.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+s.token)
	for _, h := range headers {
		if name, value, _ := strings.Cut(h, ": "); name == "Host" {
			req.Host = value
		} else {
			req.Header.Set(name, value)
		}
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		s.t.Fatal(err)
	}
	defer resp.Body.Close()
	text, _ := io.ReadAll(resp.Body)
	return resp.StatusCode, resp.Header, string(text)
}

// await asks for a path until the answer satisfies done.
func await[T any](s *site, path string, done func(T) bool) (result T) {
	s.t.Helper()
	testbed.Eventually(s.t, path, func() bool {
		var fresh T
		status, _, body := s.request("GET " + path)
		ok := status == http.StatusOK && json.Unmarshal([]byte(body), &fresh) == nil && done(fresh)
		result = fresh
		return ok
	})
	return result
}

func (s *site) gauge(name string) float64 {
	families, _ := s.env.Metrics.(*prometheus.Registry).Gather()
	for _, family := range families {
		if family.GetName() == "sigmark_console_"+name {
			return family.Metric[0].GetGauge().GetValue()
		}
	}
	s.t.Fatalf("there is no metric %s", name)
	return 0
}

func TestWhoMayAsk(t *testing.T) {
	t.Parallel()
	bed := testbed.New(t, testbed.Fleet(2))
	bed.Drill = true
	s := startSite(t, bed, "127.0.0.1:0", "https://sigmark.example.org")
	const none, order = "Authorization: ", `POST /api/drill/attacks {"kind":"bias","device":"dev-0001","for_ms":1000}`
	for _, c := range []struct {
		want    int
		line    string
		headers []string
	}{
		{200, "GET /?token=" + s.token, []string{none}},
		{401, "GET /", []string{none}},
		{401, "GET /?token=wrong", []string{none}},
		{200, "GET /api/devices", nil},
		{401, "GET /api/devices", []string{none}},
		{401, "GET /page/../api/devices", []string{none}},
		{401, "GET /%61pi/devices", []string{none}},
		{401, "GET /api/devices?token=" + s.token, []string{none}},
		{401, "GET /api/devices", []string{"Authorization: Bearer " + s.token[1:]}},
		{401, order, []string{none}},

		{200, "GET /api/devices", []string{"Host: localhost:9"}},
		{200, "GET /api/devices", []string{"Host: [::1]:9"}},
		{200, "GET /api/devices", []string{"Host: sigmark.example.org"}},
		{403, "GET /api/devices", []string{"Host: rebound.example.org"}},
		{403, "GET /api/devices", []string{"Host: 127.0.0.1.example.org"}},

		{200, "GET /api/devices", []string{"Origin: http://" + s.address, "Sec-Fetch-Site: same-origin"}},
		{200, "GET /api/devices", []string{"Origin: https://sigmark.example.org"}},
		{403, order, []string{"Origin: http://other.example.org"}},
		{403, order, []string{"Origin: http://127.0.0.1:9"}},
		{403, order, []string{"Origin: null"}},
		{403, "GET /api/devices", []string{"Sec-Fetch-Site: same-site"}},
		{403, "GET /", []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: iframe"}},
		{200, "GET /", []string{"Sec-Fetch-Site: cross-site", "Sec-Fetch-Dest: document"}},

		{404, "GET /page/..%2Fguard.go", nil},
		{404, "GET /api/devices/nobody", nil},
		{404, "GET /api/incidents/none", nil},
		{404, "GET /api/incidents/none/evidence", nil},
		{404, "POST /api/incidents/none/notes {}", nil},
		{401, "GET /api/incidents/none/evidence", []string{none}},
		{401, `PUT /api/devices/dev-0001/mute {"for_ms":1000}`, []string{none}},
		{404, `PUT /api/devices/nobody/mute {"for_ms":1000}`, nil},
		{400, `PUT /api/devices/dev-0001/mute {"for_ms":-1}`, nil},
		{400, `PUT /api/devices/dev-0001/mute {"for_ms":9000000000000000000}`, nil},
		{400, `PUT /api/devices/dev-0001/mute {"for_ms":1000,"text":"\u001b[2J"}`, nil},
		{404, "DELETE /api/devices/dev-0001/mute", nil},
		{404, "GET /api/models/none/1", nil},
		{200, "GET /api/devices/dev-0001/trace?channel=0&from=1&to=2&span=0", nil},
		{400, "GET /api/devices/dev-0001/trace?channel=1&from=1&to=2&span=1", nil},
		{400, "GET /api/devices/dev-0001/trace?channel=0&from=2&to=1&span=1", nil},
		{400, "GET /api/devices/dev-0001/trace?channel=0&from=0&to=9999999&span=1", nil},
		{400, "GET /api/devices/dev-0001/trace", nil},
		{400, strings.Replace(order, "bias", "boas", 1), nil},
		{400, strings.Replace(order, "1000", "0", 1), nil},
		{400, strings.Replace(order, "{", "{"+strings.Repeat(" ", 5000), 1), nil},
	} {
		status, header, body := s.request(c.line, c.headers...)
		if status != c.want || header.Get("Content-Security-Policy") != contentPolicy || status != 200 && strings.Contains(body, "dev-0002") {
			t.Errorf("%.90s with %q: got %d, want %d: %.100s", c.line, c.headers, status, c.want, body)
		}
	}
	if orders := testbed.Stored(t, bed.Client(bus.Operator), bus.Drills, ""); len(orders) != 0 {
		t.Errorf("%d refused orders went out", len(orders))
	}

	bed.Drill = false
	if status, _, _ := startSite(t, bed, "127.0.0.1:0", "").request(order); status != http.StatusNotFound {
		t.Errorf("outside a drill an order gets %d", status)
	}
}

func TestConnectionsAreBounded(t *testing.T) {
	listener, err := Listen("127.0.0.1:0", "")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	accepted := make(chan net.Conn, maxConnections+1)
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			accepted <- conn
		}
	}()
	for range maxConnections + 1 {
		conn, err := net.Dial("tcp", listener.Addr().String())
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
	}
	testbed.Eventually(t, "the slots to fill", func() bool { return len(accepted) >= maxConnections })
	if time.Sleep(100 * time.Millisecond); len(accepted) != maxConnections {
		t.Fatalf("%d connections were accepted", len(accepted))
	}
	_ = (<-accepted).Close()
	testbed.Eventually(t, "the freed slot to be used", func() bool { return len(accepted) == maxConnections })
}

func TestVerdictsAreReadOnlyWhileSomebodyLooks(t *testing.T) {
	t.Parallel()
	s := startSite(t, testbed.New(t, testbed.Fleet(2)), "127.0.0.1:0", "")
	if s.request("GET /api/incidents"); s.gauge("watched") != 0 {
		t.Error("it follows the verdicts before anybody has looked")
	}
	o := await(s, "/api/state", func(o overview) bool { return len(o.Problems) == 2 && s.gauge("watched") == 1 })
	if o.States != "nn" || !strings.Contains(o.Problems[0], "No verifier is judging 2 of 2") {
		t.Errorf("with no verifier it shows %q and %q", o.States, o.Problems)
	}
	if len(o.Notices) != 1 || o.Notices[0].Text != "2 devices not yet heard from: dev-0001, dev-0002." {
		t.Errorf("the notices are %+v", o.Notices)
	}
	testbed.Eventually(t, "it to stop", func() bool { return s.gauge("watched") == 0 })
}

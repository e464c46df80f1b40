package stack

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"

	"github.com/sigmark/sigmark/schemas"
)

// notifyHost adds a webhook on this host, as the README does. The function that it
// returns tells whether the webhook has heard of a forgery on a device.
func (p *project) notifyHost() (delivered func(device string) bool) {
	t := p.t
	bridge := strings.TrimSpace(run(t, nil, "docker", "network", "inspect", "bridge", "--format", "{{(index .IPAM.Config 0).Gateway}}"))
	listener, err := net.Listen("tcp", net.JoinHostPort(bridge, "0"))
	if err != nil { // Docker Desktop keeps the bridge in its own machine, and forwards to loopback
		listener, err = net.Listen("tcp", "127.0.0.1:0")
	}
	must(t, err)
	var forged sync.Map
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // what is cut short does not parse
		if alarm, err := schemas.ParseAlarm(body); err == nil && alarm.Data.Kind == schemas.AlarmForged {
			forged.Store(alarm.Data.Device, true)
		}
	})}}
	server.Start()
	t.Cleanup(server.Close)

	_, port, err := net.SplitHostPort(listener.Addr().String())
	must(t, err)
	webhooks := fmt.Sprintf(`webhooks: ["http://host.docker.internal:%s/"]`, port)
	_, err = p.operator(strings.Replace(p.operate("config"), "webhooks: []", webhooks, 1), "config", "--apply", "-")
	must(t, err)
	return func(device string) bool {
		_, ok := forged.Load(device)
		return ok
	}
}

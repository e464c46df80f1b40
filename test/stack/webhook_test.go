package stack

import (
	"os"
	"path/filepath"
	"strings"

	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
)

// attackWithWebhook starts a receiver on the project's network, lists it as the README
// does, attacks a device, and expects the alarm at the receiver too.
func (p *project) attackWithWebhook(image, device string) {
	t, name, program := p.t, uniqueName(), filepath.Join(p.t.TempDir(), "receiver")
	run(t, []string{"CGO_ENABLED=0", "GOOS=linux"}, "go", "build", "-o", program, "./test/stack/receiver")
	must(t, os.Chmod(program, 0o755))
	notifier := p.containers("notifier")[0]
	run(t, nil, "docker", "create", "--name", name, "--network", notifier.HostConfig.NetworkMode, "--entrypoint", "/receiver", image)
	defer run(t, nil, "docker", "rm", "--force", "--volumes", name)
	run(t, nil, "docker", "cp", program, name+":/receiver")
	run(t, nil, "docker", "start", name)

	p.editConfig("webhooks: []", `webhooks: ["http://`+name+`:5001/"]`)
	if !strings.Contains(run(t, nil, "docker", "cp", notifier.ID+":/etc/hosts", "-"), "host.docker.internal") {
		t.Error("the notifier has no name for the host")
	}
	p.attack(device)
	testbed.Eventually(t, "the alarm at the webhook", func() bool {
		for line := range strings.Lines(run(t, nil, "docker", "logs", name)) {
			if alarm, err := schemas.ParseAlarm([]byte(line)); err == nil && alarm.Data.Kind == schemas.AlarmForged && alarm.Data.Device == device {
				return true
			}
		}
		return false
	})
	p.editConfig(`webhooks: ["http://`+name+`:5001/"]`, "webhooks: []") // or status would report it once it is gone
	p.awaitReady()
}

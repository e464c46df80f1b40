// Package stack tests the Compose files on a real engine. Run it with "make test-stack".
package stack

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/test/host"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// try runs a program in the repository's root, and returns its standard output.
func try(env []string, stdin string, argv ...string) (string, error) {
	cmd := exec.Command(argv[0], argv[1:]...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Env, cmd.Stdin, cmd.Stderr = "../..", append(os.Environ(), env...), strings.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s%s", strings.Join(argv, " "), err, out, &stderr)
	}
	return string(out), err
}

func run(t *testing.T, env []string, argv ...string) string {
	t.Helper()
	out, err := try(env, "", argv...)
	must(t, err)
	return out
}

func uniqueName() string { return "sigmark-test-" + strings.ToLower(rand.Text()[:8]) }

// project is a Compose project with a name and ports of its own.
type project struct {
	t         *testing.T
	argv, env []string
	ports     map[string]int
}

func newProject(t *testing.T, image string, files ...string) *project {
	p := &project{t: t, argv: []string{"docker", "compose"}, ports: map[string]int{}}
	if _, err := try(nil, "", "docker", "compose", "version"); err != nil {
		p.argv = []string{"docker-compose"}
	}
	// The checkout may hold the settings of a real stack.
	empty := filepath.Join(t.TempDir(), "env")
	must(t, os.WriteFile(empty, nil, 0o600))
	p.argv = append(p.argv, "--project-name", uniqueName(), "--env-file", empty)
	for _, file := range files {
		p.argv = append(p.argv, "--file", file)
	}
	p.env = []string{"SIGMARK_IMAGE=" + image, "SIGMARK_BIND=", "SIGMARK_DRILL=", "SIGMARK_DEVICES=", "SIGMARK_CA=", "SIGMARK_NOTIFY_CA=", "SIGMARK_NOTIFY_PROXY=", "SIGMARK_BROKER_FLAGS=", "COMPOSE_HTTP_TIMEOUT=300"}
	for _, name := range []string{"NATS_PORT", "NATS_PORT_2", "NATS_PORT_3", "MQTT_PORT", "MQTT_PORT_2", "MQTT_PORT_3", "CONSOLE_PORT"} {
		p.ports[name] = host.Ports(t, 1)[0]
		p.env = append(p.env, fmt.Sprintf("SIGMARK_%s=%d", name, p.ports[name]))
	}
	return p
}

func (p *project) compose(args ...string) string {
	p.t.Helper()
	return run(p.t, p.env, slices.Concat(p.argv, args)...)
}

func (p *project) operator(stdin string, args ...string) (string, error) {
	return try(p.env, stdin, slices.Concat(p.argv, []string{"run", "--rm", "-T", "operator"}, args)...)
}

func (p *project) operate(args ...string) string {
	p.t.Helper()
	out, err := p.operator("", args...)
	must(p.t, err)
	return out
}

// volumes runs deploy/volumes.sh in a directory of the host.
func (p *project) volumes(dir string, args ...string) error {
	root, err := filepath.Abs("../..")
	must(p.t, err)
	compose := strings.ReplaceAll(strings.Join(p.argv, " "), "--file ", "--file "+root+"/")
	script := []string{"sh", "-c", `cd "$0" && exec "$@"`, dir, filepath.Join(root, "deploy", "volumes.sh")}
	_, err = try(append(slices.Clone(p.env), "COMPOSE="+compose), "", append(script, args...)...)
	return err
}

// editConfig replaces the first from in the running stack's fleet.yaml.
func (p *project) editConfig(from, to string) {
	p.t.Helper()
	_, err := p.operator(strings.Replace(p.operate("config"), from, to, 1), "config", "--apply", "-")
	must(p.t, err)
}

// removeAtEnd deletes the project's containers, network and volumes with the test.
func (p *project) removeAtEnd() {
	p.t.Cleanup(func() {
		if p.t.Failed() {
			logs, _ := try(p.env, "", slices.Concat(p.argv, []string{"logs", "--no-color", "--tail", "40"})...)
			p.t.Log(logs)
		}
		p.compose("down", "--volumes", "--remove-orphans")
	})
}

// up starts the project, and waits until every container is healthy and the pipeline is ready.
func (p *project) up() {
	p.t.Helper()
	p.compose("up", "--detach", "--no-build")
	testbed.Eventually(p.t, "healthy containers", func() bool {
		time.Sleep(time.Second)
		return !slices.ContainsFunc(p.containers(), func(c container) bool { return c.service() != "operator" && c.State.Health.Status != "healthy" })
	})
	p.awaitReady()
}

func (p *project) awaitReady() {
	p.t.Helper()
	testbed.Eventually(p.t, "the pipeline to be ready", func() bool {
		_, err := p.operator("", "status")
		return err == nil
	})
}

// container is the part of "docker inspect" that the tests look at.
type container struct {
	ID     string
	Config struct {
		User   string
		Env    []string
		Labels map[string]string
	}
	State struct {
		Running bool
		Health  struct{ Status string }
	}
	RestartCount int
	HostConfig   struct {
		NetworkMode    string
		ReadonlyRootfs bool
		PortBindings   map[string][]struct{ HostIP string }
	}
	Mounts []struct {
		Destination string
		RW          bool
	}
	NetworkSettings struct{ Networks map[string]struct{} }
}

func (c container) service() string { return c.Config.Labels["com.docker.compose.service"] }

// containers returns the project's containers, or those of some services.
func (p *project) containers(services ...string) []container {
	p.t.Helper()
	var all []container
	ids := strings.Fields(p.compose("ps", "--all", "--quiet"))
	must(p.t, json.Unmarshal([]byte(run(p.t, nil, append([]string{"docker", "inspect"}, ids...)...)), &all))
	return slices.DeleteFunc(all, func(c container) bool { return len(services) > 0 && !slices.Contains(services, c.service()) })
}

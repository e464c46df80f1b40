// Package host gives tests ports, directories and logs on this machine.
package host

import (
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
)

// Address returns a port's address on loopback.
func Address(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

var given sync.Map

// Ports returns n ports that are free. They lie below those that the system
// hands out, so a server can come back to its port after a restart.
func Ports(tb testing.TB, n int) []int {
	tb.Helper()
	var ports []int
	for tries := 0; len(ports) < n; tries++ {
		port := 20_000 + rand.IntN(10_000)
		listener, err := net.Listen("tcp", Address(port))
		if err != nil {
			if tries > n+1000 {
				tb.Fatal(err)
			}
			continue
		}
		listener.Close()
		if _, taken := given.LoadOrStore(port, true); !taken {
			ports = append(ports, port)
		}
	}
	return ports
}

// NodeDir returns a directory with the configuration and secrets of dir, and a state of its own.
func NodeDir(tb testing.TB, dir fleetdir.Dir) fleetdir.Dir {
	tb.Helper()
	node := fleetdir.Dir(tb.TempDir())
	for _, name := range []string{"fleet.yaml", "secrets"} {
		if err := os.Symlink(dir.Path(name), node.Path(name)); err != nil {
			tb.Fatal(err)
		}
	}
	return node
}

// Log collects output. It is safe for concurrent use.
type Log struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *Log) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *Log) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// Logger returns a logger that writes every level to l.
func (l *Log) Logger() *slog.Logger {
	return slog.New(slog.NewTextHandler(l, &slog.HandlerOptions{Level: slog.LevelDebug}))
}

// keyText matches the body of a key, seed, token or password.
var keyText = regexp.MustCompile(`[A-Za-z0-9+/]{20,}`)

// CheckNoSecrets fails the test if text holds any of the secrets in dir.
func CheckNoSecrets(tb testing.TB, dir fleetdir.Dir, text string) {
	tb.Helper()
	checked := 0
	err := filepath.WalkDir(dir.Path("secrets"), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || path == dir.UsersFile() { // that one holds public keys
			return err
		}
		content, err := os.ReadFile(path)
		for _, secret := range keyText.FindAllString(string(content), -1) {
			if checked++; strings.Contains(text, secret[len(secret)-20:]) {
				at := strings.Index(text, secret[len(secret)-20:])
				tb.Errorf("the log holds the secret in %s, after %q", path, text[max(0, at-200):at])
			}
		}
		return err
	})
	if err != nil || checked < 20 {
		tb.Errorf("only %d secrets were looked for: %v", checked, err)
	}
}

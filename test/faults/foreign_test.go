//go:build unix

package faults

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nats-io/jwt/v2"
	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nkeys"

	"github.com/sigmark/sigmark/internal/testkit/testbed"
)

// startForeign starts a NATS server from a configuration file, as its own binary would.
func startForeign(t *testing.T, dir, settings string) (url string) {
	file := filepath.Join(dir, "nats.conf")
	must(t, os.WriteFile(file, fmt.Appendf(nil, "listen: \"127.0.0.1:-1\"\njetstream { store_dir: %q, max_file_store: 8GB }\n%s\n", dir, settings), 0o600))
	opts, err := server.ProcessConfigFile(file)
	must(t, err)
	opts.NoSigs = true
	s, err := server.NewServer(opts)
	must(t, err)
	s.Start()
	t.Cleanup(s.WaitForShutdown)
	t.Cleanup(s.Shutdown)
	if !s.ReadyForConnections(testbed.Patience) {
		t.Fatal("the server does not start")
	}
	return s.ClientURL()
}

// operatorMode returns the settings of a server that trusts signed accounts, and writes a user's credentials.
func operatorMode(t *testing.T, credsFile string) string {
	create := func(kind nkeys.PrefixByte) (nkeys.KeyPair, string) {
		pair, err := nkeys.CreatePair(kind)
		must(t, err)
		public, err := pair.PublicKey()
		must(t, err)
		return pair, public
	}
	sign := func(claims jwt.Claims, by nkeys.KeyPair) string {
		token, err := claims.Encode(by)
		must(t, err)
		return token
	}
	operator, operatorID := create(nkeys.PrefixByteOperator)
	_, systemID := create(nkeys.PrefixByteAccount)
	account, accountID := create(nkeys.PrefixByteAccount)
	user, userID := create(nkeys.PrefixByteUser)
	claims := jwt.NewAccountClaims(accountID)
	claims.Limits.JetStreamLimits = jwt.JetStreamLimits{MemoryStorage: -1, DiskStorage: -1, Streams: -1, Consumer: -1}
	seed, seedErr := user.Seed()
	creds, err := jwt.FormatUserConfig(sign(jwt.NewUserClaims(userID), account), seed)
	must(t, errors.Join(seedErr, err, os.WriteFile(credsFile, creds, 0o600)))
	return fmt.Sprintf("operator: %s\nsystem_account: %s\nresolver: MEMORY\nresolver_preload { %[2]s: %s, %s: %s }",
		sign(jwt.NewOperatorClaims(operatorID), operator), systemID, sign(jwt.NewAccountClaims(systemID), operator), accountID, sign(claims, operator))
}

func TestAUsersOwnServer(t *testing.T) {
	for _, auth := range []string{"our accounts", "none", "password", "operator mode"} {
		t.Run(auth, func(t *testing.T) {
			p, dir := newPipeline(t, 1), t.TempDir()
			var (
				settings string
				env      map[string]string
			)
			switch auth {
			case "our accounts":
				block, err := command(t, nil, "provision", "--accounts", "--dir", string(p.dir)).Output()
				must(t, errors.Join(err, os.WriteFile(filepath.Join(dir, "sigmark-accounts.conf"), block, 0o600)))
				settings = "include sigmark-accounts.conf"
			case "password":
				settings, env = "authorization { user: plant, password: letmein }", map[string]string{"NATS_USER": "plant", "NATS_PASSWORD": "letmein"}
			case "operator mode":
				env = map[string]string{"NATS_CREDS": filepath.Join(dir, "user.creds")}
				settings = operatorMode(t, env["NATS_CREDS"])
			}
			url := startForeign(t, dir, settings)
			run := func(name string) (string, error) {
				out, err := command(t, environment(url, env), name, "--dir", string(p.dir)).CombinedOutput()
				return string(out), err
			}
			if out, err := run("status"); err == nil || !strings.Contains(out, "sigmark provision") {
				t.Errorf("without streams, status gives %v: %s", err, out)
			}
			for range 2 {
				if out, err := run("provision"); err != nil || strings.Contains(out, "not isolated") != (auth == "none") {
					t.Fatalf("provision gives %v: %s", err, out)
				}
			}
			p.start(url, env)
			p.audit()
		})
	}
}

package fleetdir

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/watermark"
)

func (d Dir) secret(role bus.Role, name string) string { return filepath.Join(d.Secrets(role), name) }

func (d Dir) masterKeyFile() string    { return d.secret(bus.Verifier, "master.key") }
func (d Dir) consoleTokenFile() string { return d.secret(bus.Console, "token") }
func (d Dir) signingKeyFile() string   { return d.secret(bus.Trainer, "model-signing.key") }
func (d Dir) publicKeyFile() string    { return d.Path("model-signing.pub") }

// UsersFile returns the path of the broker's list of users.
func (d Dir) UsersFile() string { return d.secret(bus.Broker, "users.json") }

// MasterKey reads the key from which the verifier derives every device's.
func (d Dir) MasterKey() (watermark.MasterKey, error) {
	return parseFile(d.masterKeyFile(), watermark.ParseMasterKey)
}

// ConsoleToken reads the token that the console asks for.
func (d Dir) ConsoleToken() (string, error) { return parseFile(d.consoleTokenFile(), parseLine) }

// ModelSigningKey reads the key with which the trainer and the operator sign models.
func (d Dir) ModelSigningKey() (ed25519.PrivateKey, error) { return readSigningKey(d.signingKeyFile()) }

// ModelPublicKey reads the key that checks the models' signatures. Every service may.
func (d Dir) ModelPublicKey() (ed25519.PublicKey, error) { return readPublicKey(d.publicKeyFile()) }

func readSigningKey(path string) (ed25519.PrivateKey, error) {
	return parseFile(path, func(text []byte) (ed25519.PrivateKey, error) {
		return parseEd25519[ed25519.PrivateKey](text, x509.ParsePKCS8PrivateKey)
	})
}

func readPublicKey(path string) (ed25519.PublicKey, error) {
	return parseFile(path, func(text []byte) (ed25519.PublicKey, error) {
		return parseEd25519[ed25519.PublicKey](text, x509.ParsePKIXPublicKey)
	})
}

func parseEd25519[K ed25519.PrivateKey | ed25519.PublicKey](text []byte, parse func([]byte) (any, error)) (K, error) {
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := parse(block.Bytes)
		if key, ok := parsed.(K); ok {
			return key, nil
		}
	}
	return nil, errors.New("it is not an Ed25519 key in PEM form")
}

// Users is what the broker knows of its clients: public keys and password hashes.
type Users struct {
	Version int `json:"version"`
	// Services maps each role to its public key in each account.
	Services map[bus.Role]map[bus.Account]string `json:"services"`
	// Sensors maps each raw device to the hash of its password.
	Sensors map[string]string `json:"sensors"`
	// Readers maps each reader to its public key.
	Readers map[string]string `json:"readers"`
}

// Users reads the broker's list of users.
func (d Dir) Users() (Users, error) {
	var users Users
	err := ReadJSON(d.UsersFile(), &users)
	return users, err
}

// RoutePassword reads the secret with which the brokers of a cluster admit each other.
func (d Dir) RoutePassword() (string, error) {
	return parseFile(d.routePasswordFile(), parseLine)
}

const leastSecret = 16

func parseLine(text []byte) (string, error) {
	line := strings.TrimSpace(string(text))
	if len(line) < leastSecret {
		return "", fmt.Errorf("a secret needs at least %d characters", leastSecret)
	}
	return line, nil
}

func parseFile[T any](path string, parse func([]byte) (T, error)) (T, error) {
	var value T
	text, err := os.ReadFile(path)
	if err != nil {
		return value, err
	}
	if value, err = parse(text); err != nil {
		return value, fmt.Errorf("%s: %w", path, err)
	}
	return value, nil
}

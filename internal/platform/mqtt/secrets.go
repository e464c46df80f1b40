package mqtt

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
)

const (
	caFile   = "ca.pem"
	certFile = "cert.pem"
	keyFile  = "key.pem"
)

// Secrets is what it takes to enter a broker. Any part may be empty.
type Secrets struct {
	Password []byte
	// CA takes the place of the system's authorities. Cert and Key identify the client. All are PEM.
	CA, Cert, Key []byte
}

// files maps each secret's path, below a role's secrets, to its place in s. They
// are kept by broker, so that an edited URL cannot send a password to another.
func (s *Secrets) files(dir string, t fleet.Topic) map[string]*[]byte {
	dir = filepath.Join(dir, "mqtt", url.QueryEscape(strings.ReplaceAll(t.Host, ":", "_")))
	return map[string]*[]byte{
		filepath.Join(dir, url.QueryEscape(t.User)+".password"): &s.Password,
		filepath.Join(dir, caFile):                              &s.CA,
		filepath.Join(dir, certFile):                            &s.Cert,
		filepath.Join(dir, keyFile):                             &s.Key,
	}
}

// LoadSecrets reads what a role's secrets in dir hold for a topic's broker.
func LoadSecrets(dir string, t fleet.Topic) (s Secrets, err error) {
	for path, into := range s.files(dir, t) {
		if *into, err = os.ReadFile(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return Secrets{}, err
		}
	}
	s.Password = bytes.TrimRight(s.Password, "\r\n")
	return s, nil
}

// Save writes the parts that are not empty to a role's secrets in dir.
func (s Secrets) Save(dir string, t fleet.Topic) error {
	for path, data := range s.files(dir, t) {
		if len(*data) == 0 {
			continue
		}
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return err
		}
		if err := atomicfile.Write(path, *data, 0o600, true); err != nil {
			return err
		}
	}
	return nil
}

// Check reports a certificate or key that cannot be used.
func (s Secrets) Check() error {
	_, err := s.tlsConfig()
	return err
}

func (s Secrets) tlsConfig() (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if len(s.CA) > 0 {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(s.CA) {
			return nil, errors.New("the broker's CA file holds no PEM certificate")
		}
	}
	if len(s.Cert)+len(s.Key) > 0 {
		pair, err := tls.X509KeyPair(s.Cert, s.Key)
		if err != nil {
			return nil, fmt.Errorf("the client's certificate and key: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// Or returns s, with its empty parts taken from other.
func (s Secrets) Or(other Secrets) Secrets {
	or := func(a, b []byte) []byte {
		if len(a) > 0 {
			return a
		}
		return b
	}
	return Secrets{or(s.Password, other.Password), or(s.CA, other.CA), or(s.Cert, other.Cert), or(s.Key, other.Key)}
}

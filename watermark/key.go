package watermark

import (
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
)

const (
	keySize        = 32
	maxKeyFileSize = 4096

	masterKeyKind = "sigmark-master-key"
	deviceKeyKind = "sigmark-key"
	keyFileFormat = "v1"
)

var errNoKey = errors.New("the key is empty: derive it from a master key or read it from a key file")

// secret holds key material. fmt cannot call Format on an unexported field, but
// it never follows a pointer to a string, so the bytes stay out of logs even then.
type secret struct {
	_     [0]func() // == would compare addresses
	bytes *string
}

func newSecret(b []byte) secret {
	s := string(b)
	return secret{bytes: &s}
}

func (s secret) empty() bool { return s.bytes == nil }

// derive is HKDF-Expand with SHA-256, and label, a zero byte and context as its
// info. An empty secret gives an empty one, which every constructor refuses.
func (s secret) derive(label string, context []byte) secret {
	if s.empty() {
		return secret{}
	}
	out, err := hkdf.Expand(sha256.New, []byte(*s.bytes), label+"\x00"+string(context), keySize)
	if err != nil {
		panic(err) // only for an output longer than 8,160 bytes
	}
	return newSecret(out)
}

func (s secret) encode(kind string) []byte {
	if s.empty() {
		return nil
	}
	return fmt.Appendf(nil, "%s %s %x\n", kind, keyFileFormat, *s.bytes)
}

// parseSecret reads a key file. Its errors never quote the file.
func parseSecret(file []byte, kind string) (secret, error) {
	if len(file) > maxKeyFileSize {
		return secret{}, fmt.Errorf("not a key file: it is longer than %d bytes", maxKeyFileSize)
	}
	var fields []string
	for line := range strings.Lines(strings.TrimPrefix(string(file), "\uFEFF")) {
		line, _, _ = strings.Cut(line, "#")
		fields = append(fields, strings.Fields(line)...)
	}
	switch {
	case len(fields) == 0:
		return secret{}, errors.New("not a key file: it is empty")
	case fields[0] == masterKeyKind && kind == deviceKeyKind:
		return secret{}, errors.New("this is a master key, and a device key is needed")
	case fields[0] == deviceKeyKind && kind == masterKeyKind:
		return secret{}, errors.New("this is a device key, and a master key is needed")
	case fields[0] != kind:
		return secret{}, fmt.Errorf("not a key file: it does not start with %q", kind)
	case len(fields) != 3:
		return secret{}, fmt.Errorf("damaged key file: it must hold %q, a format version and one key", kind)
	case fields[1] != keyFileFormat:
		return secret{}, fmt.Errorf("the key file's format is not %s: it may need a newer release", keyFileFormat)
	}
	raw, err := hex.DecodeString(fields[2])
	if err != nil || len(raw) != keySize {
		return secret{}, fmt.Errorf("damaged key file: the key must be %d hexadecimal digits", 2*keySize)
	}
	return newSecret(raw), nil
}

// A MasterKey is the secret from which a fleet's device keys are derived. It
// belongs on the gateway only. The zero value holds no key.
type MasterKey struct{ secret secret }

// GenerateMasterKey returns a new random master key.
func GenerateMasterKey() MasterKey {
	raw := make([]byte, keySize)
	rand.Read(raw) // never fails
	return MasterKey{newSecret(raw)}
}

// MasterKeyFromSeed returns the master key that seed determines. It is for
// tests and repeatable experiments: whoever guesses the seed has the key.
func MasterKeyFromSeed(seed uint64) MasterKey {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte("sigmark v1 seed\x00"), seed))
	return MasterKey{newSecret(sum[:])}
}

// ParseMasterKey reads what [MasterKey.Encode] wrote.
func ParseMasterKey(file []byte) (MasterKey, error) {
	s, err := parseSecret(file, masterKeyKind)
	return MasterKey{s}, err
}

// Encode returns the key as a one-line text file.
func (k MasterKey) Encode() []byte { return k.secret.encode(masterKeyKind) }

// Device derives a device's key. A new version gives an unrelated key.
func (k MasterKey) Device(id string, version uint32) Key {
	return Key{k.secret.derive("sigmark v1 device", append(binary.BigEndian.AppendUint32(nil, version), id...))}
}

// Format prints a placeholder for every verb.
func (MasterKey) Format(f fmt.State, _ rune) { fmt.Fprint(f, "[secret master key]") }

// A Key marks and checks the windows of one device. The zero value holds no key.
type Key struct{ secret secret }

// ParseKey reads what [Key.Encode] wrote.
func ParseKey(file []byte) (Key, error) {
	s, err := parseSecret(file, deviceKeyKind)
	return Key{s}, err
}

// Encode returns the key as a one-line text file.
func (k Key) Encode() []byte { return k.secret.encode(deviceKeyKind) }

// Bind derives a subkey. What is marked under it passes only under the same context.
func (k Key) Bind(context []byte) Key { return Key{k.secret.derive("sigmark v1 bind", context)} }

// MAC returns HMAC-SHA256 of message, under a subkey that marks nothing.
// Compare results with [hmac.Equal]. It panics on the zero Key.
func (k Key) MAC(message []byte) [32]byte {
	if k.secret.empty() {
		panic("watermark: " + errNoKey.Error())
	}
	mac := hmac.New(sha256.New, []byte(*k.secret.derive("sigmark v1 mac", nil).bytes))
	mac.Write(message)
	return [32]byte(mac.Sum(nil))
}

// Format prints a placeholder for every verb.
func (Key) Format(f fmt.State, _ rune) { fmt.Fprint(f, "[secret key]") }

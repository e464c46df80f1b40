package watermark

import (
	"crypto/sha256"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
)

// A Model holds the trained networks of the lstm scheme. It is immutable, and
// any number of markers and checkers may share one. A nil Model is version 0,
// which has no networks: it uses the exact features and the plain correlator.
type Model struct {
	version  uint32
	networks *lstm.Networks
	digest   [sha256.Size]byte
}

// ParseModel reads a model file, as sigmark train writes it. The file's checksum
// shows damage, but not who made it.
func ParseModel(file []byte) (*Model, error) {
	networks, version, err := lstm.Parse(file)
	if err != nil {
		return nil, err
	}
	return &Model{version: version, networks: networks, digest: networks.Digest()}, nil
}

// Encode returns the model file, or nil for version 0.
func (m *Model) Encode() []byte {
	if m.Version() == 0 {
		return nil
	}
	return m.networks.Encode(m.version)
}

// Version returns the model's version. A nil Model is version 0.
func (m *Model) Version() uint32 {
	if m == nil {
		return 0
	}
	return m.version
}

// Chips returns the [Params.Chips] that the model was trained for, or 0 for version 0, which takes any.
func (m *Model) Chips() int {
	if m.Version() == 0 {
		return 0
	}
	return m.networks.Chips()
}

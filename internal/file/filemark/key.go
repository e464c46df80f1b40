package filemark

import (
	"encoding/hex"
	"fmt"

	"github.com/sigmark/sigmark/watermark"
)

// FileKey derives the key for files from a master key. No device can have this id.
func FileKey(master watermark.MasterKey) watermark.Key { return master.Device("*files*", 1) }

// ReadKey reads a key file: a master key, as keygen and init write it, or one device's key.
func ReadKey(path string) (watermark.Key, error) {
	data, err := readBounded(path, 4096)
	if err != nil {
		return watermark.Key{}, fmt.Errorf("reading the key: %w", err)
	}
	if key, err := watermark.ParseKey(data); err == nil {
		return key, nil
	}
	master, err := watermark.ParseMasterKey(data)
	if err != nil {
		return watermark.Key{}, fmt.Errorf("%s: %w", path, err)
	}
	return FileKey(master), nil
}

// KeyID returns a public name for a key, which tells nothing of the key itself.
func KeyID(key watermark.Key) string {
	sum := key.MAC([]byte("sigmark key id"))
	return hex.EncodeToString(sum[:8])
}

// ReadModel reads the file of a trained lstm model. An empty path is model version 0.
func ReadModel(path string) (*watermark.Model, error) {
	if path == "" {
		return nil, nil
	}
	data, err := readBounded(path, 64<<20)
	if err != nil {
		return nil, fmt.Errorf("reading the model: %w", err)
	}
	model, err := watermark.ParseModel(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return model, nil
}

package modelstore

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/watermark"
)

// A signed document is a line that names its kind and format, a line of JSON, and
// the 64 bytes of an Ed25519 signature over both.
const (
	classKind  = "sigmark-class 1\n"
	objectKind = "sigmark-model 1\n"
)

// maxObjectBytes is more than a model of the largest size takes.
const maxObjectBytes = 4 << 20

// ErrRefused is wrapped by every error about a stored model or class that cannot
// be trusted. Unlike a fault of the broker, it does not pass with time.
var ErrRefused = errors.New("refused")

// object is what the object store holds for a model.
type object struct {
	Class string           `json:"class"`
	Curve []training.Point `json:"curve"`
	File  []byte           `json:"file"`
}

func sign[T Class | object](key ed25519.PrivateKey, kind string, content T) ([]byte, error) {
	if key == nil {
		return nil, errors.New("this role cannot sign models")
	}
	text, err := json.Marshal(content)
	if err != nil {
		return nil, err
	}
	document := append(append([]byte(kind), text...), '\n')
	return append(document, ed25519.Sign(key, document)...), nil
}

func open[T Class | object](key ed25519.PublicKey, kind string, document []byte) (content T, err error) {
	end := len(document) - ed25519.SignatureSize
	if end < len(kind) || !bytes.HasPrefix(document, []byte(kind)) {
		return content, fmt.Errorf("%w: it is not signed, or has a format that this release does not read", ErrRefused)
	}
	if !ed25519.Verify(key, document[:end], document[end:]) {
		return content, fmt.Errorf("%w: its signature is not that of this fleet", ErrRefused)
	}
	if err := json.Unmarshal(document[len(kind):end], &content); err != nil {
		return content, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	return content, nil
}

func openClass(key ed25519.PublicKey, name string, document []byte) (Class, error) {
	c, err := open[Class](key, classKind, document)
	if err == nil && c.Name != name {
		err = fmt.Errorf("%w: it was signed for class %s", ErrRefused, c.Name)
	}
	if err != nil {
		return Class{Name: name}, fmt.Errorf("the entry of class %s is %w", name, err)
	}
	return c, nil
}

func openModel(key ed25519.PublicKey, class string, e Entry, document []byte) (*watermark.Model, []training.Point, error) {
	o, err := open[object](key, objectKind, document)
	if err != nil {
		return nil, nil, err
	}
	model, err := watermark.ParseModel(o.File)
	if err != nil {
		return nil, nil, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	if digest(document) != e.Digest || o.Class != class || model.Version() != e.Version {
		return nil, nil, fmt.Errorf("%w: it is not the model that the class lists", ErrRefused)
	}
	return model, o.Curve, nil
}

func digest(document []byte) string {
	sum := sha256.Sum256(document)
	return hex.EncodeToString(sum[:])
}

func objectName(class string, e Entry) string {
	return fmt.Sprintf("%s/%d/%s", class, e.Version, e.Digest)
}

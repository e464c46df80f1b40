// Package distribute takes a fleet's configuration to the services on other
// hosts, through JetStream. The operator signs and publishes it, and each service
// puts it in its own directory, where the ordinary reload finds it. No key travels.
package distribute

import (
	"bytes"
	"compress/flate"
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// A manifest is stored as this line, a line of JSON, and the 64 bytes of an Ed25519 signature over both.
const manifestKind = "sigmark-config 1\n"

// partBytes leaves room in a message of 1 MiB for the Base64 in which the server hands one out.
const partBytes = 512 << 10

// manifest describes one publication. It is stored after the parts that it names.
type manifest struct {
	Revision uint64 `json:"revision"`
	Fleet    file   `json:"fleet"`
	Users    file   `json:"users"`
}

// file is deflated, and cut into the messages with these sequences.
type file struct {
	Digest string   `json:"sha256"`
	Parts  []uint64 `json:"parts"`
}

func (m manifest) record() fleetdir.Revision {
	return fleetdir.Revision{Number: m.Revision, Fleet: m.Fleet.Digest, Users: m.Users.Digest}
}

func (m manifest) sign(key ed25519.PrivateKey) ([]byte, error) {
	text, err := json.Marshal(m)
	document := append(append([]byte(manifestKind), text...), '\n')
	return append(document, ed25519.Sign(key, document)...), err
}

func openManifest(key ed25519.PublicKey, document []byte) (m manifest, err error) {
	end := len(document) - ed25519.SignatureSize
	if end < len(manifestKind) || !bytes.HasPrefix(document, []byte(manifestKind)) {
		return m, errors.New("it is not signed, or has a format that this release does not read")
	}
	if !ed25519.Verify(key, document[:end], document[end:]) {
		return m, errors.New("its signature does not fit config-signing.pub")
	}
	err = json.Unmarshal(document[len(manifestKind):end], &m)
	return m, err
}

func store(ctx context.Context, client *bus.Client, content []byte) (file, error) {
	var packed bytes.Buffer
	w, err := flate.NewWriter(&packed, flate.BestSpeed)
	if err == nil {
		_, err = w.Write(content)
		err = errors.Join(err, w.Close())
	}
	if err != nil {
		return file{}, err
	}
	f := file{Digest: fleet.Digest(content)}
	for part := range slices.Chunk(packed.Bytes(), partBytes) {
		seq, err := client.Publish(ctx, bus.Config.Account, &nats.Msg{Subject: bus.ConfigPartSubject, Data: part})
		if err != nil {
			return f, err
		}
		f.Parts = append(f.Parts, seq)
	}
	return f, nil
}

// errPartial is no fault of the broker, and so does not pass with time.
var errPartial = errors.New("a part of it is missing or damaged")

func (f file) fetch(ctx context.Context, client *bus.Client) ([]byte, error) {
	var packed bytes.Buffer
	for _, seq := range f.Parts {
		part, found, err := client.Get(ctx, bus.Config, seq)
		if err != nil {
			return nil, err
		}
		if !found {
			return nil, fmt.Errorf("%w: the stream lacks message %d", errPartial, seq)
		}
		packed.Write(part.Data)
	}
	content, err := io.ReadAll(io.LimitReader(flate.NewReader(&packed), fleet.MaxFileBytes+1))
	if err != nil || fleet.Digest(content) != f.Digest {
		return nil, errPartial
	}
	return content, nil
}

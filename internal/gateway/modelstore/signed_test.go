package modelstore

import (
	"bytes"
	"crypto/ed25519"
	"os"
	"testing"
)

var (
	goldenKey    = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	goldenPublic = goldenKey.Public().(ed25519.PublicKey)
)

const goldenClass, goldenObject = "testdata/class-v1.signed", "testdata/model-v1.signed"

func TestGolden(t *testing.T) {
	entry, document := must(os.ReadFile(goldenClass)), must(os.ReadFile(goldenObject))
	c := must(openClass(goldenPublic, class, entry))
	model, curve, err := openModel(goldenPublic, class, *c.Entry(1), document)
	if err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(must(sign(goldenKey, classKind, c)), entry) || !bytes.Equal(must(sign(goldenKey, objectKind, object{class, curve, model.Encode()})), document) {
		t.Error("a stored format has changed")
	}
}

// FuzzOpen tries each input as it is, and under a valid signature.
func FuzzOpen(f *testing.F) {
	for _, path := range []string{goldenClass, goldenObject} {
		if document, err := os.ReadFile(path); err == nil {
			f.Add(document[:len(document)-ed25519.SignatureSize])
		}
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if _, err := openClass(goldenPublic, class, body); err == nil {
			t.Error("an unsigned entry was accepted")
		}
		signed := append(bytes.Clone(body), ed25519.Sign(goldenKey, body)...)
		_, asClass := openClass(goldenPublic, class, signed)
		_, _, asModel := openModel(goldenPublic, class, Entry{Version: 1, Digest: digest(signed)}, signed)
		if asClass == nil && asModel == nil {
			t.Error("one document passed as both kinds")
		}
	})
}

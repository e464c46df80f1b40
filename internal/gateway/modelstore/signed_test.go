package modelstore

import (
	"bytes"
	"crypto/ed25519"
	"flag"
	"os"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/watermark"
)

var create = flag.Bool("create", false, "write the golden files")

var (
	goldenKey    = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	goldenPublic = goldenKey.Public().(ed25519.PublicKey)
)

const goldenClass, goldenObject = "testdata/class-v1.signed", "testdata/model-v1.signed"

func createGolden(t *testing.T) {
	model, curve, err := training.Train(t.Context(), training.Signal{vibration.NewVibration(1, 1000).Take(200)},
		training.Options{Params: watermark.Params{Window: 100, Chips: 10, BetaRatio: 0.5}, Hidden: 1, Steps: 2})
	document := must(sign(goldenKey, objectKind, object{class, curve, must(model, err).Encode()}))
	score := training.Score{Windows: 2000, Failed: 1, Bits: 20_000, BER: training.BER{Correlator: 0.05, Linear: 0.002, LSTM: 0.001}}
	c, now := Class{Name: class, Serial: 3}, time.Unix(1_800_000_000, 0).UTC()
	must(c.promote(Entry{Version: 1, Digest: digest(document), Promoted: now, Contest: Contest{300, 100, score, 0, score}}))
	c.record(RolledBack, 0, nil, now.Add(time.Hour))
	must(0, os.WriteFile(goldenObject, document, 0o644))
	must(0, os.WriteFile(goldenClass, must(sign(goldenKey, classKind, c)), 0o644))
}

func TestGolden(t *testing.T) {
	if *create {
		createGolden(t)
	}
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

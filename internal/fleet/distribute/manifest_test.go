package distribute

import (
	"crypto/ed25519"
	"os"
	"reflect"
	"testing"
)

func TestGoldenManifest(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	want := manifest{Revision: 7, Fleet: file{"ab", []uint64{11, 12}}, Users: file{"cd", []uint64{13}}}
	document, err := os.ReadFile("testdata/manifest-v1")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := openManifest(key.Public().(ed25519.PublicKey), document); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
}

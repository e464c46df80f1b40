package watermark

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"
)

func TestKeyFilesRoundTrip(t *testing.T) {
	master := GenerateMasterKey()
	if bytes.Equal(master.Encode(), GenerateMasterKey().Encode()) {
		t.Error("two generated keys are equal")
	}
	edited := "\uFEFF# pump hall\r\n\r\n" + strings.TrimSpace(string(master.Encode())) + " # 2026\r\n"
	if got, err := ParseMasterKey([]byte(edited)); err != nil || !bytes.Equal(got.Encode(), master.Encode()) {
		t.Errorf("master key: %v", err)
	}
	if got, err := ParseKey(testKey.Encode()); err != nil || got.MAC(nil) != testKey.MAC(nil) {
		t.Errorf("device key: %v", err)
	}
}

func TestBadKeyFilesAreNamedButNotQuoted(t *testing.T) {
	digits := strings.Repeat("5a", keySize)
	for file, want := range map[string]string{
		"":                                "empty",
		digits:                            "does not start with",
		"sigmark-master-key v1 " + digits: "this is a master key",
		"sigmark-key v2 " + digits:        "newer release",
		"sigmark-key " + digits:           "damaged",
		"sigmark-key v1 " + digits[2:]:    "64 hexadecimal digits",
		"sigmark-key v1 zz" + digits[2:]:  "64 hexadecimal digits",
		strings.Repeat(string(testKey.Encode()), 2): "one key",
		strings.Repeat(digits, 100):                 "longer than",
	} {
		if _, err := ParseKey([]byte(file)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "5a5a") {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
	if _, err := ParseMasterKey(testKey.Encode()); err == nil || !strings.Contains(err.Error(), "this is a device key") {
		t.Errorf("got %v", err)
	}
}

func TestKeysAreNeverPrinted(t *testing.T) {
	key, err := ParseKey([]byte("sigmark-key v1 " + strings.Repeat("5a", keySize)))
	if err != nil {
		t.Fatal(err)
	}
	type config struct {
		Shown, hidden Key
		master        MasterKey
	}
	var out bytes.Buffer
	for _, v := range []any{key, &key, MasterKey(key), config{key, key, MasterKey(key)}} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
			fmt.Fprintf(&out, verb, v)
		}
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "key", v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "key", v)
	}
	for _, leak := range []string{"5a5a5a5a", "ZZZZ", "90 90", "0x5a, 0x5a", "Wlpa"} {
		if strings.Contains(out.String(), leak) {
			t.Errorf("the key shows as %q", leak)
		}
	}
}

func TestTheZeroKeyMarksNothing(t *testing.T) {
	for _, key := range []Key{{}, Key{}.Bind([]byte("x")), MasterKey{}.Device("a", 1)} {
		for _, p := range []Params{latticeParams, staticParams} {
			if _, err := NewMarker(key, p); err == nil {
				t.Errorf("%v accepts an empty key", p.Scheme)
			}
		}
	}
}

func FuzzParseKey(f *testing.F) {
	f.Add(testKey.Encode())
	f.Add(MasterKeyFromSeed(1).Encode())
	f.Add([]byte("# nothing\nsigmark-key v1"))
	f.Fuzz(func(t *testing.T, file []byte) {
		key, err := ParseKey(file)
		if err != nil {
			return
		}
		if _, err := ParseMasterKey(file); err == nil {
			t.Error("one file holds both kinds of key")
		}
		if again, err := ParseKey(key.Encode()); err != nil || again.MAC(nil) != key.MAC(nil) {
			t.Errorf("no round trip: %v", err)
		}
	})
}

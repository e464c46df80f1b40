package filemark

import (
	"bytes"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/watermark"
)

// The golden pairs were marked under golden.key. Every release must accept them as they are.
const (
	goldenFile     = "testdata/v1.csv"
	goldenManifest = goldenFile + ".mark.json"
)

func TestGolden(t *testing.T) {
	key, err := ReadKey("testdata/golden.key")
	if err != nil {
		t.Fatal(err)
	}
	for path, windows := range map[string]int64{goldenFile: 4, "testdata/v2.csv": 6} {
		m, err := ReadManifest(path + ".mark.json")
		if err != nil {
			t.Fatal(err)
		}
		r, err := Check(t.Context(), path, m, key, CheckOptions{})
		if err != nil || r.Authentic != windows || r.Forged != 0 {
			t.Fatalf("%s: got %+v, %v", path, r, err)
		}
		if told := strings.Contains(strings.Join(r.Notes, ""), "earlier release"); told != (m.Version == 1) || told == r.Bound {
			t.Errorf("%s: bound %v, with the notes %q", path, r.Bound, r.Notes)
		}
		stored, _ := os.ReadFile(path + ".mark.json")
		if encoded, err := m.Encode(); err != nil || !bytes.Equal(encoded, stored) {
			t.Errorf("the manifest is now written as %s: %v", encoded, err)
		}
	}
}

func TestABindingCannotBeStrippedOff(t *testing.T) {
	marked, m := mark(t, logger(250), Choices{})
	m.Version, m.Binding, m.Choices = 1, Binding{}, recording.Choices{}
	if r := check(t, marked, m); r.Summary != NothingVerifies {
		t.Error(r.Summary)
	}
}

func TestManifestsMatchTheirSchema(t *testing.T) {
	schema, err := jsonschema.NewCompiler().Compile("../../../schemas/json/mark.schema.json")
	if err != nil {
		t.Fatal(err)
	}
	for _, scheme := range []watermark.Scheme{watermark.Lattice, watermark.LSTM, watermark.Static} {
		text := logger(250)
		if scheme == watermark.Lattice {
			text = historian(200)
		}
		_, m, err := tryMark(t, save(t, text), recording.Options{LastLine: 240, Encoding: "latin1"}, Choices{Scheme: scheme})
		if err != nil {
			t.Fatal(err)
		}
		encoded, _ := m.Encode()
		doc, err := jsonschema.UnmarshalJSON(bytes.NewReader(encoded))
		if err == nil {
			err = schema.Validate(doc)
		}
		if err != nil {
			t.Errorf("%s: %v", scheme, err)
		}
	}
}

// eachField calls visit with every leaf of a value, so that a new field cannot be forgotten.
func eachField(v reflect.Value, path string, visit func(string, reflect.Value)) {
	switch v.Kind() {
	case reflect.Struct:
		for i := range v.NumField() {
			eachField(v.Field(i), path+"."+v.Type().Field(i).Name, visit)
		}
	case reflect.Slice:
		for i := range v.Len() {
			eachField(v.Index(i), fmt.Sprintf("%s[%d]", path, i), visit)
		}
	case reflect.Map:
		for _, key := range v.MapKeys() {
			eachField(v.MapIndex(key), fmt.Sprintf("%s[%v]", path, key), visit)
		}
	default:
		visit(path, v)
	}
}

func TestNoChangedManifestPasses(t *testing.T) {
	marked, m := mark(t, historian(200), Choices{})
	expectNothing := func(what string) {
		if r := check(t, marked, m); r.Authentic != 0 || r.Forged == 0 || r.Summary != NothingVerifies {
			t.Errorf("with %s changed: %s", what, r.Summary)
		}
	}
	eachField(reflect.ValueOf(m).Elem(), "", func(path string, v reflect.Value) {
		was := reflect.ValueOf(v.Interface())
		switch {
		case v.CanInt():
			v.SetInt(v.Int() + 1)
		case v.CanUint():
			v.SetUint(v.Uint() - 1)
		case v.Kind() == reflect.Bool:
			v.SetBool(!v.Bool())
		case v.CanFloat():
			v.SetFloat(v.Float()*2 + 1)
		default:
			v.SetString(v.String() + "0")
		}
		expectNothing(path)
		v.Set(was)
	})
	if r := check(t, marked, m); r.Forged != 0 {
		t.Fatalf("restored: %s", r.Summary)
	}
	m.Channels = m.Channels[:1]
	expectNothing("the list of channels")
}

func TestWrongKeyOrWrongFile(t *testing.T) {
	marked, m := mark(t, logger(250), Choices{})
	r, err := Check(t.Context(), save(t, marked), m, FileKey(watermark.MasterKeyFromSeed(2)), CheckOptions{})
	if err != nil || r.Summary != NothingVerifies || r.Forged != 6 {
		t.Errorf("wrong key: %+v, %v", r, err)
	}
	again, _ := mark(t, logger(250), Choices{})
	for _, text := range []string{logger(250), again} {
		if r := check(t, text, m); r.Summary != NothingVerifies || r.Forged != 6 {
			t.Errorf("another file: %s", r.Summary)
		}
	}
}

func TestDamagedManifests(t *testing.T) {
	golden, err := os.ReadFile(goldenManifest)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range [][3]string{
		{`"version": 1`, `"version": 3`, "has version 3"},
		{`"version": 1`, `"version": 2`, "binding is missing"},
		{`"window": 100`, `"window": 0`, "out of range"},
		{`"rows": 230`, `"rows": 200`, "are not windows"},
		{`"nonce": "`, `"nonce": "x`, "nonce"},
		{`"rows"`, `"threshold": 9, "rows"`, "unknown field"},
		{`{`, `[`, "not a parameter file"},
	} {
		if _, err := parseManifest(bytes.Replace(golden, []byte(c[0]), []byte(c[1]), 1)); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%s: got %v, want %q", c[1], err, c[2])
		}
	}
}

func FuzzManifest(f *testing.F) {
	golden, err := os.ReadFile(goldenManifest)
	if err != nil {
		f.Fatal(err)
	}
	f.Add(golden)
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := parseManifest(data)
		if err != nil {
			return
		}
		if r, err := Check(t.Context(), goldenFile, m, testKey, CheckOptions{}); err != nil || r.Authentic != 0 || r.Forged <= 0 {
			t.Fatalf("without its key: %+v, %v", r, err)
		}
	})
}

package fleet

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
)

func TestALegacyEncodingGetsTheFileTheLineAndTheRemedy(t *testing.T) {
	path := filepath.Join(t.TempDir(), "fleet.yaml")
	for enc, line := range map[encoding.Encoding]string{
		charmap.Windows1252: "line 3", japanese.ShiftJIS: "line 3", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM): "line 1",
		unicode.UTF8: "", unicode.UTF8BOM: "", unicode.UTF16(unicode.LittleEndian, unicode.UseBOM): "",
	} {
		text, err := enc.NewEncoder().String("version: 1\r\n\r\n# up to 80 °C\r\n")
		if err == nil {
			err = os.WriteFile(path, []byte(text), 0o644)
		}
		if err != nil {
			t.Fatal(err)
		}
		_, err = Load(path)
		if want := path + ": " + line + ": the text is not UTF-8: save"; (err == nil) != (line == "") || err != nil && !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%v: %v", enc, err)
		}
	}
}

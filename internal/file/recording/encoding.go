package recording

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	utf16 "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// charset is a text file's encoding. UTF-16 and UTF-32 are converted to UTF-8
// and back. All others spell digits and separators as ASCII does, so their bytes
// pass through untouched and only names are decoded.
type charset struct {
	name   string
	bom    string
	wide   encoding.Encoding
	legacy encoding.Encoding
}

var unicodeCharsets = []charset{
	{name: "utf-8", bom: "\xef\xbb\xbf"},
	{name: "utf-32le", bom: "\xff\xfe\x00\x00", wide: utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{name: "utf-32be", bom: "\x00\x00\xfe\xff", wide: utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{name: "utf-16le", bom: "\xff\xfe", wide: utf16.UTF16(utf16.LittleEndian, utf16.IgnoreBOM)},
	{name: "utf-16be", bom: "\xfe\xff", wide: utf16.UTF16(utf16.BigEndian, utf16.IgnoreBOM)},
}

func detectCharset(src *io.SectionReader, name string, layout *Layout) (charset, error) {
	head := make([]byte, min(src.Size(), 64<<10))
	if _, err := src.ReadAt(head, 0); err != nil && !errors.Is(err, io.EOF) {
		return charset{}, err
	}
	for _, c := range unicodeCharsets {
		if bytes.HasPrefix(head, []byte(c.bom)) {
			return c, nil
		}
	}
	if name == "" {
		var zeros [2]int
		for i, b := range bytes.TrimRight(head, "\x00") {
			if b == 0 {
				zeros[i%2]++
			}
		}
		switch {
		case zeros[1] > len(head)/3 && zeros[0] <= len(head)/50:
			name = "utf-16le"
		case zeros[0] > len(head)/3 && zeros[1] <= len(head)/50:
			name = "utf-16be"
		case zeros[0]+zeros[1] > 2+len(head)/1000:
			return charset{}, errors.New("this is a binary file, in none of the formats that are read; export it as CSV")
		case utf8.Valid(head[:bytes.LastIndexAny(head, "\r\n")+1]):
			name = "utf-8"
		default:
			layout.note("the text is not UTF-8, so names and units are read as windows-1252; --encoding sets another code page")
			return charset{name: "windows-1252", legacy: charmap.Windows1252}, nil
		}
	}
	enc, err := htmlindex.Get(name)
	if err == nil {
		name, err = htmlindex.Name(enc)
	}
	for _, c := range unicodeCharsets {
		if strings.EqualFold(c.name, name) {
			c.bom = ""
			return c, nil
		}
	}
	if err != nil {
		return charset{}, fmt.Errorf("unknown encoding %q: use a name such as utf-8, utf-16le, windows-1251 or shift_jis", name)
	}
	return charset{name: name, legacy: enc}, nil
}

// reader returns the text of src without its byte-order mark.
func (c charset) reader(src *io.SectionReader) io.Reader {
	r := io.NewSectionReader(src, int64(len(c.bom)), src.Size()-int64(len(c.bom)))
	if c.wide != nil {
		return c.wide.NewDecoder().Reader(r)
	}
	return r
}

// text returns a cell as one line of printable UTF-8.
func (c charset) text(cell []byte) string { return Printable(string(unquote(c.utf8(cell)))) }

func (c charset) utf8(cell []byte) []byte {
	if c.legacy != nil && slices.ContainsFunc(cell, func(b byte) bool { return b >= utf8.RuneSelf }) {
		if decoded, err := c.legacy.NewDecoder().Bytes(cell); err == nil {
			return decoded
		}
	}
	return cell
}

// Printable keeps a name from a file from steering the terminal that shows it.
func Printable(s string) string {
	s = strings.Map(func(r rune) rune {
		if unicode.IsGraphic(r) {
			return r
		}
		return ' '
	}, s)
	if runes := []rune(s); len(runes) > 200 {
		s = string(runes[:200])
	}
	return strings.Join(strings.Fields(s), " ")
}

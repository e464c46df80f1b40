package fleet

import (
	"bytes"
	"fmt"
	"unicode/utf8"
)

// checkEncoding names the first line that is not UTF-8. The decoder also reads UTF-16 with a byte-order mark.
func checkEncoding(text []byte) error {
	if bytes.HasPrefix(text, []byte("\xff\xfe")) || bytes.HasPrefix(text, []byte("\xfe\xff")) {
		return nil
	}
	number := 0
	for line := range bytes.Lines(text) {
		if number++; !utf8.Valid(line) || bytes.IndexByte(line, 0) >= 0 {
			return fmt.Errorf("line %d: the text is not UTF-8: save the file with the encoding UTF-8 in your editor", number)
		}
	}
	return nil
}

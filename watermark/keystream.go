package watermark

import "github.com/sigmark/sigmark/internal/scheme/keystream"

// streamSpare is the room that keyStream.fill needs after the bytes that it returns.
const streamSpare = keystream.Spare

// keyStream gives each window its secrets. It is safe for concurrent use.
type keyStream struct{ windows keystream.Stream }

// newKeyStream binds the stream to a scheme's label and to its encoded parameters.
func newKeyStream(key Key, label string, params []byte) (keyStream, error) {
	if key.secret.empty() {
		return keyStream{}, errNoKey
	}
	windows, err := keystream.New((*keystream.Key)([]byte(*key.secret.derive(label, params).bytes)))
	return keyStream{windows}, err
}

// fill returns the first len(buf)-streamSpare bytes of a window's stream, in buf.
func (s keyStream) fill(buf []byte, channel uint16, start int64) []byte {
	return s.windows.Fill(buf, channel, start)
}

// signAt reads bit i of a bit string, lowest bit first, as +1 (clear) or -1 (set).
func signAt(bits []byte, i int) float64 { return float64(1 - 2*int(bits[i>>3]>>(i&7)&1)) }

// Package filemark marks and checks recordings in files.
//
// [Prepare] chooses the parameters, [Settings.Mark] writes the marked copy and its
// [Manifest], and [Check] judges a copy against that manifest. All of it streams.
package filemark

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/sigmark/sigmark/watermark"
)

const (
	manifestVersion = 1
	maxManifest     = 4 << 20 // bytes
	nonceBytes      = 16
	maxChannels     = 4096
	// maxBuffered bounds channels times window, and so the memory of marking and checking.
	maxBuffered = 1 << 20
)

// Manifest is the content of a .mark.json file: the public parameters of one
// marked recording, authenticated under its key.
type Manifest struct {
	Version  int              `json:"version"`
	KeyID    string           `json:"key_id"`
	Nonce    string           `json:"nonce"`
	Source   string           `json:"source"`
	MarkedAt string           `json:"marked_at"`
	Scheme   watermark.Scheme `json:"scheme"`
	Model    string           `json:"model,omitempty"` // SHA-256 of the lstm model file
	Rows     int64            `json:"rows"`
	Rate     float64          `json:"rate,omitempty"`
	Window   int              `json:"window"`
	// LastWindow is the length of the last window, which takes up the rows that are left.
	LastWindow int       `json:"last_window"`
	Channels   []Channel `json:"channels"`
	Reading    Reading   `json:"reading,omitzero"`
	MAC        string    `json:"mac"`
}

// Channel holds the parameters of one marked column. Its place in the manifest is its channel number.
type Channel struct {
	Name        string  `json:"name"`
	Column      int     `json:"column"` // from 1
	Sensitivity float64 `json:"sensitivity,omitempty"`
	Beta        float64 `json:"beta,omitempty"`
	BetaRatio   float64 `json:"beta_ratio,omitempty"`
	Chips       int     `json:"chips,omitempty"`
}

// Reading is what the reader has to be told about a text that it would guess wrongly.
type Reading struct {
	Encoding  string `json:"encoding,omitempty"`
	Separator string `json:"separator,omitempty"`
	Decimal   string `json:"decimal,omitempty"`
	FirstLine int64  `json:"first_line,omitempty"`
	// FooterLines counts from the end. A fixed last line would hide appended rows.
	FooterLines int64 `json:"footer_lines,omitempty"`
}

// ReadManifest reads a manifest. It is not yet authenticated.
func ReadManifest(path string) (*Manifest, error) {
	data, err := readBounded(path, maxManifest)
	if err != nil {
		return nil, err
	}
	m, err := parseManifest(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return m, nil
}

func readBounded(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	if int64(len(data)) > limit {
		return nil, fmt.Errorf("%s is larger than %d bytes, so it is not the right file", path, limit)
	}
	return bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")), err
}

func parseManifest(data []byte) (*Manifest, error) {
	var head struct {
		Version int `json:"version"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return nil, fmt.Errorf("not a parameter file that mark wrote: %w", err)
	}
	if head.Version != manifestVersion {
		return nil, fmt.Errorf("the parameter file has version %d, and this release reads version %d", head.Version, manifestVersion)
	}
	m := new(Manifest)
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.DisallowUnknownFields() // the MAC would not cover them
	err := dec.Decode(m)
	if err == nil {
		err = m.validate()
	}
	if err != nil {
		return nil, fmt.Errorf("the parameter file was changed or damaged: %w", err)
	}
	return m, nil
}

func (m *Manifest) validate() error {
	nonce, err := hex.DecodeString(m.Nonce)
	switch {
	case err != nil || len(nonce) != nonceBytes:
		return errors.New("the nonce is not 32 hexadecimal digits")
	case len(m.Channels) < 1 || len(m.Channels) > maxChannels:
		return fmt.Errorf("it has %d channels", len(m.Channels))
	case m.Window < 1 || m.Window > maxBuffered/len(m.Channels):
		return fmt.Errorf("a window of %d samples is out of range: with %d channels the most is %d", m.Window, len(m.Channels), maxBuffered/len(m.Channels))
	case m.LastWindow < 1 || m.LastWindow >= 2*m.Window || m.Rows < int64(m.LastWindow) || m.Rows > 1<<48 || (m.Rows-int64(m.LastWindow))%int64(m.Window) != 0:
		return fmt.Errorf("%d rows are not windows of %d and a last one of %d", m.Rows, m.Window, m.LastWindow)
	case m.Rate < 0 || m.Reading.FirstLine < 0 || m.Reading.FooterLines < 0:
		return errors.New("a rate or a line number is negative")
	}
	for _, c := range m.Channels {
		if c.Column < 1 {
			return fmt.Errorf("channel %q has the column %d", c.Name, c.Column)
		}
	}
	return nil
}

// Encode returns the manifest as a JSON file.
func (m *Manifest) Encode() ([]byte, error) {
	data, err := json.MarshalIndent(m, "", "  ")
	return append(data, '\n'), err
}

// mac authenticates the values of all other fields, so the file's spacing and key order are free.
func (m *Manifest) mac(key watermark.Key) string {
	var b []byte
	numbers := func(values ...uint64) {
		for _, v := range values {
			b = binary.BigEndian.AppendUint64(b, v)
		}
	}
	texts := func(values ...string) {
		for _, s := range values {
			numbers(uint64(len(s)))
			b = append(b, s...)
		}
	}
	texts("sigmark file", m.KeyID, m.Nonce, m.Source, m.MarkedAt, m.Scheme.String(), m.Model, m.Reading.Encoding, m.Reading.Separator, m.Reading.Decimal)
	numbers(uint64(m.Version), uint64(m.Rows), math.Float64bits(m.Rate), uint64(m.Window), uint64(m.LastWindow),
		uint64(m.Reading.FirstLine), uint64(m.Reading.FooterLines), uint64(len(m.Channels)))
	for _, c := range m.Channels {
		texts(c.Name)
		numbers(uint64(c.Column), math.Float64bits(c.Sensitivity), math.Float64bits(c.Beta), math.Float64bits(c.BetaRatio), uint64(c.Chips))
	}
	sum := key.MAC(b)
	return hex.EncodeToString(sum[:])
}

func (m *Manifest) authentic(key watermark.Key) bool {
	return hmac.Equal([]byte(m.MAC), []byte(m.mac(key)))
}

// markKey is the key of this recording alone. The nonce keeps two recordings from sharing lattice points.
func (m *Manifest) markKey(key watermark.Key) watermark.Key {
	return key.Bind([]byte("sigmark file " + m.Nonce))
}

func (m *Manifest) params(c Channel, window int, model *watermark.Model) watermark.Params {
	return watermark.Params{Scheme: m.Scheme, Window: window, Sensitivity: c.Sensitivity, Beta: c.Beta, BetaRatio: c.BetaRatio, Chips: c.Chips, Model: model}
}

func (m *Manifest) grid() grid {
	return grid{rows: m.Rows, window: int64(m.Window), count: (m.Rows-int64(m.LastWindow))/int64(m.Window) + 1}
}

// grid divides the rows of the marked recording into windows.
type grid struct{ rows, window, count int64 }

// start returns the first row of window k, or the end of the rows for k = count.
func (g grid) start(k int64) int64 {
	if k >= g.count {
		return g.rows
	}
	return k * g.window
}

func (g grid) length(k int64) int64 { return g.start(k+1) - g.start(k) }

// from returns the first window that starts at row or later.
func (g grid) from(row int64) int64 { return min(max(0, (row+g.window-1)/g.window), g.count) }

func modelDigest(model *watermark.Model) string {
	if model == nil {
		return ""
	}
	sum := sha256.Sum256(model.Encode())
	return hex.EncodeToString(sum[:])
}

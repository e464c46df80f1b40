// Package filemark marks and checks recordings in files.
//
// [Prepare] chooses the parameters, [Settings.Mark] writes the marked copy and its
// [Manifest], and [Check] judges a copy against that manifest. The mark vouches
// for the samples, and the manifest's [Binding] for all else. All of it streams.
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
	"slices"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/watermark"
)

const (
	manifestVersion = 2        // version 1 has no gaps, no choices and no binding
	maxManifest     = 16 << 20 // bytes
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
	// LastWindow is the length of the last window of a channel without gaps, which takes up the rows that are left.
	LastWindow int               `json:"last_window"`
	Channels   []Channel         `json:"channels"`
	Reading    Reading           `json:"reading,omitzero"`
	Choices    recording.Choices `json:"choices,omitzero"`
	Binding    Binding           `json:"binding,omitzero"`
	MAC        string            `json:"mac"`
}

// Channel holds the parameters of one marked column. Its place in the manifest is its channel number.
type Channel struct {
	Name        string  `json:"name"`
	Column      int     `json:"column"` // from 1
	Sensitivity float64 `json:"sensitivity,omitempty"`
	Beta        float64 `json:"beta,omitempty"`
	BetaRatio   float64 `json:"beta_ratio,omitempty"`
	Chips       int     `json:"chips,omitempty"`
	// Samples is 0 if every row has one. Otherwise the windows run over the samples, past the gaps.
	Samples int64 `json:"samples,omitempty"`
	// Series: the column is shared with other channels, as in a long table.
	Series bool `json:"series,omitempty"`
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
	if head.Version < 1 || head.Version > manifestVersion {
		return nil, fmt.Errorf("the parameter file has version %d, and this release reads versions 1 to %d", head.Version, manifestVersion)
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
		if c.Column < 1 || c.Samples < 0 || c.Samples > m.Rows {
			return fmt.Errorf("channel %q has the column %d and %d samples", c.Name, c.Column, c.Samples)
		}
	}
	if m.Version == 1 {
		return nil
	}
	return m.Binding.validate(m)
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
	// What version 2 adds. A file of version 1 has none of it, so its message stays as it was.
	if choices, _ := json.Marshal(m.Choices); m.Version > 1 || string(choices) != "{}" || !m.Binding.IsZero() || slices.ContainsFunc(m.Channels, Channel.gapped) {
		bound := &m.Binding
		for _, c := range m.Channels {
			numbers(uint64(c.Samples), flag(c.Series))
		}
		texts(string(choices), bound.Format)
		numbers(uint64(bound.Anchor), uint64(bound.Block), uint64(len(bound.Starts)))
		for _, row := range bound.Starts {
			numbers(uint64(row))
		}
		numbers(uint64(len(bound.Columns)))
		for _, c := range bound.Columns {
			texts(c.Name, c.Unit, string(c.Digests))
			numbers(uint64(c.Column))
		}
		numbers(uint64(len(bound.Remarks)))
		for _, r := range bound.Remarks {
			texts(r.Field, string(r.Digest))
			numbers(uint64(r.Row), flag(r.Numbers))
		}
	}
	sum := key.MAC(b)
	return hex.EncodeToString(sum[:])
}

func flag(set bool) uint64 {
	if set {
		return 1
	}
	return 0
}

// gapped reports that the channel's samples are counted apart from the rows.
func (c Channel) gapped() bool { return c.Samples > 0 || c.Series }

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

func (m *Manifest) grid(c Channel) grid {
	rows, window, last := m.Rows, int64(m.Window), int64(m.LastWindow)
	if c.Samples > 0 {
		rows, window = c.Samples, min(window, c.Samples)
		last = lastWindow(m.Scheme, rows, window)
	}
	return grid{rows: rows, window: window, count: (rows-last)/window + 1}
}

// lastWindow returns the length of the last window. The samples left over make a
// window of their own where that is as strong as any, and else join the last one.
func lastWindow(kind watermark.Scheme, samples, window int64) int64 {
	left := samples % window
	if !scheme.Of(kind).Decisive || left < watermark.MinLatticeWindow {
		return left + window
	}
	return left
}

// grid divides the samples of a marked channel into windows. Here and in the
// tracker they are called rows, which they are unless the channel has gaps.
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

package filemark

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash"
	"slices"
	"strconv"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// digestBytes is enough because the digests are keyed: a forger cannot try one without the checker.
	digestBytes = 8
	// maxBlocks bounds the digests of one column, and maxDigests those of all.
	maxBlocks  = 1024
	maxDigests = 1 << 17
	// maxRemarks bounds the list of remarks. Its last entry stands for all the rest.
	maxRemarks = 1000
)

// Binding holds keyed digests of all that carries no mark. They are of parsed
// values, so that saving the file again does not change them.
type Binding struct {
	Format string `json:"format"`
	// A block of rows starts at every Block samples of the channel numbered Anchor.
	// So the mark shows where the blocks are after rows were cut or inserted.
	Anchor int   `json:"anchor"`
	Block  int64 `json:"block"`
	// Starts has the first row of each block, if that channel has gaps.
	Starts  []int64       `json:"starts,omitempty"`
	Columns []BoundColumn `json:"columns"`
	Remarks []Remark      `json:"remarks,omitempty"`
}

// BoundColumn is one of the file's columns, marked or not.
type BoundColumn struct {
	Column int    `json:"column"`         // from 1
	Name   string `json:"name,omitempty"` // empty if the file gives none
	Unit   string `json:"unit,omitempty"`
	// Digests has one for each block, or none if every cell of the column is a marked sample.
	Digests []byte `json:"digests,omitempty"`
}

// Remark is content outside the columns: a line of text, or a field of a binary file.
type Remark struct {
	Row     int64  `json:"row"`               // the data rows before it
	Field   string `json:"field,omitempty"`   // its name, if it is a field
	Numbers bool   `json:"numbers,omitempty"` // it could be taken for data
	Digest  []byte `json:"digest"`
}

// IsZero reports that there is no binding, as in version 1.
func (b Binding) IsZero() bool {
	return b.Format == "" && b.Anchor == 0 && b.Block == 0 && len(b.Starts)+len(b.Columns)+len(b.Remarks) == 0
}

func (b *Binding) validate(m *Manifest) error {
	if b.Anchor < 0 || b.Anchor >= len(m.Channels) || b.Block < 1 || b.Block > 1<<48 || len(b.Columns) > maxChannels || len(b.Remarks) > maxRemarks {
		return errors.New("its binding is missing or out of range")
	}
	blocks := b.blocks(m)
	if blocks > maxBlocks || m.Channels[b.Anchor].gapped() != (len(b.Starts) > 0) || len(b.Starts) > 0 && int64(len(b.Starts)) != blocks ||
		slices.ContainsFunc(b.Columns, func(c BoundColumn) bool { return len(c.Digests) > 0 && int64(len(c.Digests)) != blocks*digestBytes }) {
		return errors.New("its binding has the wrong number of blocks")
	}
	return nil
}

// blocks returns their number. The last one ends with the anchor's last window.
func (b *Binding) blocks(m *Manifest) int64 {
	g := m.grid(m.Channels[b.Anchor])
	return g.start(g.count-1)/b.Block + 1
}

// start returns the first row of block k in the marked file, or its end for the block after the last.
func (b *Binding) start(m *Manifest, k int64) int64 {
	switch {
	case k == b.blocks(m):
		return m.Rows
	case len(b.Starts) > 0:
		return b.Starts[k]
	}
	return k * b.Block
}

// columnDigest digests one column, block after block.
type columnDigest struct {
	sum     hash.Hash
	pending []byte
}

// add takes the next cell. Of a marked sample only its presence counts.
func (d *columnDigest) add(cell *recording.Cell, marked bool) {
	if marked {
		d.pending = append(d.pending, 's')
	} else {
		d.pending = cell.Append(d.pending)
	}
	if len(d.pending) >= 512 {
		d.flush()
	}
}

func (d *columnDigest) flush() {
	if d.sum == nil {
		d.sum = sha256.New()
	}
	d.sum.Write(d.pending)
	d.pending = d.pending[:0]
}

// finish returns the digest of a block of the column with that number in the marked file, and starts the next.
func (d *columnDigest) finish(key watermark.Key, column int, block int64) []byte {
	d.flush()
	defer d.sum.Reset()
	return keyedDigest(key, uint64(column), uint64(block), d.sum)
}

func keyedDigest(key watermark.Key, column, block uint64, content hash.Hash) []byte {
	message := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte("sigmark block"), column), block)
	sum := key.MAC(content.Sum(message))
	return sum[:digestBytes]
}

// remarkList digests what stands beside the data rows.
type remarkList struct {
	key      watermark.Key
	remarks  []Remark
	where    []string // for each, its place in words
	sum      hash.Hash
	headings [][]byte
}

func (l *remarkList) add(a recording.Aside) error {
	if a.Kind == recording.Heading {
		// Names are bound with their columns. Of a further heading, such as the units, there may
		// be cells that no column takes. Those are bound in any order, as the columns may move.
		a.Data = slices.Sorted(slices.Values(a.Data))
		if slices.ContainsFunc(l.headings, func(seen []byte) bool { return bytes.Equal(seen, a.Data) }) {
			return nil
		}
		if len(l.headings) < 8 {
			l.headings = append(l.headings, a.Data)
		}
		if len(l.headings) == 1 {
			return nil
		}
	}
	var field string
	if a.Kind == recording.Metadata {
		field = recording.Printable(a.Where)
	}
	switch n := len(l.remarks); {
	case n == maxRemarks:
		l.remarks[n-1].Field, l.remarks[n-1].Numbers = "", true // it may stand for anything
		l.sum.Write(binary.BigEndian.AppendUint64(nil, uint64(a.Row)))
	case n > 0 && field != "" && l.remarks[n-1].Field == field: // the next piece of a large one
	default:
		l.finish()
		l.remarks, l.where, l.sum = append(l.remarks, Remark{Row: a.Row, Field: field}), append(l.where, recording.Printable(a.Where)), sha256.New()
	}
	last := &l.remarks[len(l.remarks)-1]
	last.Numbers = last.Numbers || a.Numbers
	l.sum.Write(binary.BigEndian.AppendUint64(nil, uint64(len(a.Data))))
	l.sum.Write(a.Data)
	return nil
}

// finish completes the last remark.
func (l *remarkList) finish() {
	if n := len(l.remarks); n > 0 {
		l.remarks[n-1].Digest = keyedDigest(l.key, 0, 0, l.sum)
	}
}

// ownColumns returns the file's columns without the series.
func ownColumns(f *recording.File) []recording.Column {
	if i := slices.IndexFunc(f.Columns, func(c recording.Column) bool { return c.Series }); i >= 0 {
		return f.Columns[:i]
	}
	return f.Columns
}

// bind digests the original. That the marked copy then matches shows that marking changed nothing else.
func (s *Settings) bind(ctx context.Context, m *Manifest, key watermark.Key) (Binding, error) {
	f, own := s.file, ownColumns(s.file)
	b, marked, whole := Binding{Format: f.Format}, make([]bool, len(f.Columns)), make([]bool, len(own))
	for i, c := range s.Signals {
		marked[c.Index] = true
		if !m.Channels[i].gapped() {
			whole[c.Index] = true
		}
		if c.Count > s.Signals[b.Anchor].Count {
			b.Anchor = i
		}
	}
	g, anchor := m.grid(m.Channels[b.Anchor]), s.Signals[b.Anchor].Column
	most := int64(min(maxBlocks, maxDigests/len(own)))
	b.Block = (g.count + most - 1) / most * g.window

	columns, digests, filled := make([]BoundColumn, len(own)), make([]columnDigest, len(own)), make([]bool, len(own))
	starts, blocks, samples := []int64{0}, b.blocks(m), int64(0)
	finish := func() {
		for i := range columns {
			if !whole[i] {
				columns[i].Digests = append(columns[i].Digests, digests[i].finish(key, i+1, int64(len(starts)-1))...)
			}
		}
	}
	remarks := remarkList{key: key}
	err := f.Walk(ctx, func(row int64, cells []recording.Cell) error {
		if cell := &cells[anchor.Source]; cell.Sample && cell.Column == anchor.Index {
			if k := int64(len(starts)); samples == k*b.Block && k < blocks {
				finish()
				starts = append(starts, row)
			}
			samples++
		}
		for i := range cells {
			if cell := &cells[i]; !whole[i] {
				digests[i].add(cell, cell.Sample && marked[cell.Column])
				filled[i] = filled[i] || cell.Kind != recording.NoValue
			}
		}
		return nil
	}, remarks.add)
	if err != nil {
		return b, err
	}
	if samples != anchor.Count {
		return b, errChanged
	}
	finish()
	remarks.finish()
	if b.Remarks = remarks.remarks; m.Channels[b.Anchor].gapped() {
		b.Starts = starts
	}
	for i, c := range own {
		if c.Named || filled[i] || whole[i] { // a separator at the end of each line makes no column
			b.Columns = append(b.Columns, BoundColumn{i + 1, givenName(c), c.Unit, columns[i].Digests})
		}
	}
	return b, nil
}

func givenName(c recording.Column) string {
	if c.Named {
		return c.Name
	}
	return ""
}

// title names the column in a report.
func (c BoundColumn) title() string {
	if c.Name == "" {
		return "column " + strconv.Itoa(c.Column)
	}
	return c.Name
}

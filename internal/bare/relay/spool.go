package relay

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/platform/atomicfile"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
)

// A spool file is the magic, and then records: a length and a CRC-32 of four
// bytes each, a kind, and fields that each start with their length as a varint.
const (
	magic = "sigmark spool 1\n"

	begin  = 'B' // the spool's name, the number of its first output, and the receipts
	input  = 'I' // a receipt, the time of arrival, and a message
	step   = 'S' // the stage's state after all inputs so far, and the outputs since the last step
	sentUp = 'D' // the number of the first output that has not been sent

	// maxReceipts is more than a broker leaves unacknowledged.
	maxReceipts = 1024
	// slack is how much of the file may be history.
	slack = 1 << 20
	// outputBytes is the upkeep of one output.
	outputBytes = 48
)

// receipt tells a message that is delivered again from a new one: its id, and its checksum.
type receipt [6]byte

func receiptOf(m mqtt.Message) (r receipt) {
	binary.BigEndian.PutUint16(r[:], m.ID)
	binary.BigEndian.PutUint32(r[2:], crc32.ChecksumIEEE(m.Payload))
	return r
}

// spool is a write-ahead log of a relay's messages, from their acknowledgement
// until they have been sent on. It is safe for concurrent use.
type spool struct {
	path string
	name string // random, and the same for as long as the file lasts

	mu       sync.Mutex
	file     *os.File
	size     int
	dirty    bool
	receipts []receipt
	first    uint64 // the number of unsent[0]
	unsent   [][]byte
	bytes    int // of unsent
}

// recovered is what a stage needs to carry on.
type recovered struct {
	state  []byte // nil at first
	inputs []mqtt.Message
}

func appendRecord(dst []byte, kind byte, fields ...[]byte) []byte {
	head := len(dst)
	dst = append(dst, 0, 0, 0, 0, 0, 0, 0, 0, kind)
	for _, field := range fields {
		dst = append(binary.AppendUvarint(dst, uint64(len(field))), field...)
	}
	binary.BigEndian.PutUint32(dst[head:], uint32(len(dst)-head-8))
	binary.BigEndian.PutUint32(dst[head+4:], crc32.ChecksumIEEE(dst[head+8:]))
	return dst
}

// nextRecord returns the record that starts data, and its length, which is 0 if it is not whole.
func nextRecord(data []byte) (kind byte, fields [][]byte, n int) {
	if len(data) < 9 {
		return 0, nil, 0
	}
	size := uint64(binary.BigEndian.Uint32(data))
	if size == 0 || size > uint64(len(data)-8) || crc32.ChecksumIEEE(data[8:8+size]) != binary.BigEndian.Uint32(data[4:]) {
		return 0, nil, 0
	}
	for body := data[9 : 8+size]; len(body) > 0; {
		length, k := binary.Uvarint(body)
		if k <= 0 || length > uint64(len(body)-k) {
			return 0, nil, 0
		}
		fields, body = append(fields, body[k:k+int(length)]), body[k+int(length):]
	}
	return data[8], fields, 8 + int(size)
}

func number(n uint64) []byte { return binary.BigEndian.AppendUint64(nil, n) }

// openSpool reads the file, or makes it. It cuts off a record that a crash left half written.
func openSpool(path string) (s *spool, r recovered, err error) {
	s = &spool{path: path}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		s.name = rand.Text()
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			return nil, r, err
		}
		return s, r, s.rewrite(nil)
	}
	if err != nil {
		return nil, r, err
	}
	s.size = len(magic)
	for bytes.HasPrefix(data, []byte(magic)) {
		kind, fields, n := nextRecord(data[s.size:])
		if n == 0 || !s.replay(kind, fields, &r) {
			break
		}
		s.size += n
	}
	if s.name == "" {
		return nil, r, fmt.Errorf("%s is damaged, or from a later release: move it away to go on without the messages in it", path)
	}
	if err := os.Truncate(path, int64(s.size)); err != nil {
		return nil, r, err
	}
	s.file, err = os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	return s, r, err
}

func (s *spool) replay(kind byte, fields [][]byte, r *recovered) bool {
	switch {
	case kind == begin && len(fields) == 3 && len(fields[1]) == 8 && len(fields[2])%len(receipt{}) == 0:
		s.name, s.first = string(fields[0]), binary.BigEndian.Uint64(fields[1])
		for part := range slices.Chunk(fields[2], len(receipt{})) {
			s.note(receipt(part))
		}
	case kind == input && len(fields) == 3 && len(fields[0]) == len(receipt{}) && len(fields[1]) == 8:
		s.note(receipt(fields[0]))
		r.inputs = append(r.inputs, mqtt.Message{Arrived: time.Unix(0, int64(binary.BigEndian.Uint64(fields[1]))), Payload: fields[2]})
	case kind == step && len(fields) > 0:
		r.state, r.inputs = fields[0], nil
		s.queue(fields[1:])
	case kind == sentUp && len(fields) == 1 && len(fields[0]) == 8 && binary.BigEndian.Uint64(fields[0])-s.first <= uint64(len(s.unsent)):
		s.drop(int(binary.BigEndian.Uint64(fields[0]) - s.first))
	default:
		return false
	}
	return true
}

func (s *spool) note(r receipt) {
	if len(s.receipts) == maxReceipts {
		s.receipts = s.receipts[1:]
	}
	s.receipts = append(s.receipts, r)
}

func (s *spool) queue(outputs [][]byte) {
	for _, out := range outputs {
		s.unsent, s.bytes = append(s.unsent, out), s.bytes+len(out)+outputBytes
	}
}

func (s *spool) drop(n int) {
	for i := range n {
		s.bytes, s.unsent[i] = s.bytes-len(s.unsent[i])-outputBytes, nil
	}
	s.unsent, s.first = s.unsent[n:], s.first+uint64(n)
}

// write appends records. After an error nothing more is written, so that only the file's end can be torn.
func (s *spool) write(records []byte) error {
	_, err := s.file.Write(records)
	if s.size, s.dirty = s.size+len(records), true; err != nil {
		_ = s.file.Close()
	}
	return err
}

// addInputs stores the messages that it does not have yet, and returns those.
func (s *spool) addInputs(messages []mqtt.Message) (fresh []mqtt.Message, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var records []byte
	for _, m := range messages {
		if r := receiptOf(m); !m.Again || !slices.Contains(s.receipts, r) {
			s.note(r)
			fresh, records = append(fresh, m), appendRecord(records, input, r[:], number(uint64(m.Arrived.UnixNano())), m.Payload)
		}
	}
	return fresh, s.write(records)
}

// addStep stores a stage's state together with its new outputs, which can be sent from then on.
func (s *spool) addStep(state []byte, outputs [][]byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.write(appendRecord(nil, step, append([][]byte{state}, outputs...)...)); err != nil {
		return err
	}
	if s.queue(outputs); s.size > slack+4*(s.bytes+len(state)) {
		return s.rewrite(state)
	}
	return nil
}

// rewrite replaces the file by one without history. No input may have come since state.
func (s *spool) rewrite(state []byte) (err error) {
	var receipts []byte
	for _, r := range s.receipts {
		receipts = append(receipts, r[:]...)
	}
	data := appendRecord([]byte(magic), begin, []byte(s.name), number(s.first), receipts)
	data = appendRecord(data, step, append([][]byte{state}, s.unsent...)...)
	if s.file != nil {
		_ = s.file.Close() // Windows replaces no open file
	}
	if err := atomicfile.Write(s.path, data, 0o600, true); err != nil {
		return err
	}
	s.size = len(data)
	s.file, err = os.OpenFile(s.path, os.O_WRONLY|os.O_APPEND, 0)
	return err
}

// next returns up to n of the oldest outputs, and the number of the first.
func (s *spool) next(n int) (first uint64, outputs [][]byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.first, slices.Clone(s.unsent[:min(n, len(s.unsent))])
}

// sent forgets the oldest n outputs.
func (s *spool) sent(n int) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.drop(n)
	return s.write(appendRecord(nil, sentUp, number(s.first)))
}

// waiting returns the bytes of the outputs that have not been sent.
func (s *spool) waiting() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.bytes
}

// sync makes what has been written outlast a power cut too.
func (s *spool) sync() error {
	s.mu.Lock()
	file, dirty := s.file, s.dirty
	s.dirty = false
	s.mu.Unlock()
	if !dirty {
		return nil
	}
	// A file that was closed meanwhile has been replaced by one that is on the disk.
	if err := file.Sync(); !errors.Is(err, os.ErrClosed) {
		return err
	}
	return nil
}

func (s *spool) close() error { return errors.Join(s.sync(), s.file.Close()) }

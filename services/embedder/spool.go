package embedder

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	// maxBacklog bounds all spools together.
	maxBacklog = 4 << 30
	// segmentBytes is where a spool's file is closed, so that it can be removed once it is read.
	segmentBytes = 16 << 20
)

// delivery is a sensor's message, or a line from the pipe, not yet parsed.
type delivery struct {
	device   string
	seq      uint64 // or line number
	received time.Time
	data     []byte
}

// spoolState says which part of a device's files is its backlog.
type spoolState struct {
	Read, Write spoolPlace
	Messages    int
	Bytes       int64
}

type spoolPlace struct {
	Segment int
	Offset  int64
}

// spool keeps on disk, in order, the messages of one device that cannot be marked
// yet. The raw stream cannot keep them: it is shared, and drops its oldest. Each
// is a sealed block of seq:u64, received:i64 and its data; the ledger's version
// covers that. Like the broker's streams, the files are not synced.
type spool struct {
	dir, device string
	*spoolState
}

const deliveryHeader = checkedHeader + 16

func (s spool) path(segment int) string {
	return filepath.Join(s.dir, s.device+"."+strconv.Itoa(segment))
}

// add appends messages, all or none.
func (s spool) add(messages []delivery) error {
	var data []byte
	for _, m := range messages {
		at := len(data)
		data = append(data, make([]byte, checkedHeader)...)
		data = binary.LittleEndian.AppendUint64(data, m.seq)
		data = binary.LittleEndian.AppendUint64(data, uint64(m.received.UnixNano()))
		data = append(data, m.data...)
		seal(data[at:])
	}
	if !roomOnDisk(s.dir, len(data)) {
		return errors.New("the disk is nearly full")
	}
	file, err := os.OpenFile(s.path(s.Write.Segment), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	// What lies beyond Write was never in the ledger, and is delivered again.
	if err = file.Truncate(s.Write.Offset); err == nil {
		_, err = file.WriteAt(data, s.Write.Offset)
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	s.Messages, s.Bytes = s.Messages+len(messages), s.Bytes+int64(len(data))
	if s.Write.Offset += int64(len(data)); s.Write.Offset >= segmentBytes {
		s.Write = spoolPlace{Segment: s.Write.Segment + 1}
	}
	return nil
}

// drain hands over the oldest messages of one file, for as long as take wants
// more. Their data is valid only during the call.
func (s spool) drain(take func(delivery) (more bool)) error {
	file, err := os.Open(s.path(s.Read.Segment))
	if err != nil {
		return err
	}
	defer file.Close()
	reader := bufio.NewReaderSize(io.NewSectionReader(file, s.Read.Offset, s.Bytes), 32<<10)
	var block []byte
	for more := true; more; {
		if block, err = readBlock(reader, block, s.Bytes); err != nil {
			return fmt.Errorf("%s: %w", file.Name(), err)
		}
		s.Messages, s.Bytes, s.Read.Offset = s.Messages-1, s.Bytes-int64(len(block)), s.Read.Offset+int64(len(block))
		le := binary.LittleEndian
		more = take(delivery{s.device, le.Uint64(block[checkedHeader:]), time.Unix(0, int64(le.Uint64(block[checkedHeader+8:]))), block[deliveryHeader:]})
		if s.Messages == 0 {
			s.clear()
			return nil
		}
		if _, err := reader.Peek(1); err == io.EOF && s.Read.Segment < s.Write.Segment {
			s.Read = spoolPlace{Segment: s.Read.Segment + 1}
			return nil
		}
	}
	return nil
}

func readBlock(reader *bufio.Reader, room []byte, limit int64) ([]byte, error) {
	header, err := reader.Peek(checkedHeader)
	if err != nil {
		return nil, err
	}
	if size := checkedHeader + int64(binary.LittleEndian.Uint32(header)); size >= deliveryHeader && size <= limit {
		block := slices.Grow(room[:0], int(size))[:size]
		if _, err := io.ReadFull(reader, block); err != nil {
			return nil, err
		}
		if _, _, ok := cutChecked(block); ok {
			return block, nil
		}
	}
	return nil, errors.New("it is damaged")
}

// clear empties the spool. Its files stay until the ledger has let go of them.
func (s *spoolState) clear() {
	next := spoolPlace{Segment: s.Write.Segment + 1}
	*s = spoolState{Read: next, Write: next}
}

// removeBefore removes the files from a segment up to the one that is being read.
func (s spool) removeBefore(from int) {
	for segment := from; segment < s.Read.Segment; segment++ {
		_ = os.Remove(s.path(segment)) // the next start tries again
	}
}

// tidySpools makes the directory, and removes the files that are no part of a backlog.
func tidySpools(dir string, accounts map[string]account) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	files, err := os.ReadDir(dir)
	for _, file := range files {
		device, number, _ := strings.Cut(file.Name(), ".")
		segment, notOurs := strconv.Atoi(number)
		if s := accounts[device].Spool; notOurs == nil && (s.Messages == 0 || segment < s.Read.Segment || segment > s.Write.Segment) {
			err = errors.Join(err, os.Remove(filepath.Join(dir, file.Name())))
		}
	}
	return err
}

package embedder

import (
	"bytes"
	"encoding/binary"
	"encoding/gob"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/marking"
	"github.com/sigmark/sigmark/internal/platform/atomicfile"
)

// A ledger file is ledgerMagic and then records, each as length:u32, CRC-32:u32
// and a gob. The field names of record and of all that it holds are a format.
const (
	ledgerName   = "sigmark ledger "
	ledgerMagic  = ledgerName + "2\n"
	ledgerMagic1 = ledgerName + "1\n" // had no Plain
	// ledgerSlack is how much a ledger may outgrow twice its content before it is written anew.
	ledgerSlack = 8 << 20
)

// record is one step of the sensors' marking. It is on disk before its frames
// are sent, so a crash neither loses a sample nor marks it twice.
type record struct {
	Generation uint64    // rises with each record
	Cursor     cursor    // that every account has reached
	Accounts   []account // that made these frames, or all that changed if the cursor moves
	Plain      []string  // the ids of new accounts that are plain
	Frames     []frame   // that are new
	Settled    []string  // the ids of frames that need not be sent again
}

// cursor is the last raw message that has been taken or spooled.
type cursor struct {
	Seq  uint64 // if it is 0, the messages after Time are unread
	Time time.Time
	// LastID is the time of the last message that had an id.
	LastID time.Time
}

// covers reports that a message is not after the cursor, in a stream whose sequences may have begun again.
func (c cursor) covers(m delivery) bool { return m.seq <= c.Seq && !m.received.After(c.Time) }

// account is what is known of a device id. It outlives the device's entry in
// fleet.yaml, because the id may come back with the same key.
type account struct {
	ID string
	// Elsewhere is set while its starts are given outside the ledger: by a simulation, or by the device.
	Elsewhere  bool
	KeyVersion uint32
	Stream     marking.State
	Spool      spoolState
	// Read is how far its own raw messages are taken or spooled. It may be ahead of the ledger's cursor.
	Read cursor
}

// plain reports that nothing is known of the device but that its starts are given
// elsewhere. Such accounts are kept as a set of ids, at a tenth of the memory.
func (a *account) plain() bool {
	s := &a.Stream
	return a.Elsewhere && a.KeyVersion == 0 && s.Rate == 0 && s.Floor == 0 && s.Fence == 0 && a.Spool == spoolState{}
}

// ledger is the sum of all records, in memory and on disk. It is not safe for concurrent use.
type ledger struct {
	path       string
	generation uint64
	cursor     cursor
	accounts   map[string]account
	plain      map[string]bool // the other accounts
	unsent     []frame
	// The samples and the messages that wait in all accounts.
	inHand, spooled int

	file        *os.File // nil if the next commit must write everything
	size, limit int
}

// readLedger returns an empty ledger if there is no file. It leaves out a last
// record that is cut short; a witness shows if more than that is missing.
func readLedger(path string) (*ledger, error) {
	l := &ledger{path: path, accounts: map[string]account{}, plain: map[string]bool{}}
	data, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return l, nil
	} else if err != nil {
		return nil, err
	}
	data, ok := bytes.CutPrefix(data, []byte(ledgerMagic))
	if !ok {
		data, ok = bytes.CutPrefix(data, []byte(ledgerMagic1))
	}
	if !ok && bytes.HasPrefix(data, []byte(ledgerName)) {
		return nil, fmt.Errorf("%s was written by a later release", path)
	}
	for ok {
		var body []byte
		if body, data, ok = cutChecked(data); ok {
			var r record
			if err := gob.NewDecoder(bytes.NewReader(body)).Decode(&r); err != nil {
				return nil, fmt.Errorf("%s is damaged: %w", path, err)
			}
			l.apply(r)
		}
	}
	return l, nil
}

const checkedHeader = 8

// seal fills in the header of a block that begins with room for it.
func seal(block []byte) {
	binary.LittleEndian.PutUint32(block, uint32(len(block)-checkedHeader))
	binary.LittleEndian.PutUint32(block[4:], crc32.ChecksumIEEE(block[checkedHeader:]))
}

// cutChecked returns the body of the sealed block with which data begins.
func cutChecked(data []byte) (body, rest []byte, ok bool) {
	if len(data) < checkedHeader {
		return nil, nil, false
	}
	size, sum, data := uint64(binary.LittleEndian.Uint32(data)), binary.LittleEndian.Uint32(data[4:]), data[checkedHeader:]
	if size == 0 || size > uint64(len(data)) || crc32.ChecksumIEEE(data[:size]) != sum {
		return nil, nil, false
	}
	return data[:size], data[size:], true
}

func encodeRecord(prefix string, r record) ([]byte, error) {
	buf := bytes.NewBuffer(append([]byte(prefix), make([]byte, checkedHeader)...))
	err := gob.NewEncoder(buf).Encode(r)
	seal(buf.Bytes()[len(prefix):])
	return buf.Bytes(), err
}

func (l *ledger) put(a account) {
	old := l.accounts[a.ID]
	l.inHand += a.Stream.InHand() - old.Stream.InHand()
	l.spooled += a.Spool.Messages - old.Spool.Messages
	if a.plain() {
		l.plain[a.ID] = true
		delete(l.accounts, a.ID)
	} else {
		l.accounts[a.ID] = a
		delete(l.plain, a.ID)
	}
}

// all returns every account.
func (l *ledger) all() []account {
	all := slices.AppendSeq(make([]account, 0, len(l.accounts)+len(l.plain)), maps.Values(l.accounts))
	for id := range l.plain {
		all = append(all, account{ID: id, Elsewhere: true})
	}
	return all
}

func (l *ledger) apply(r record) {
	l.generation, l.cursor = r.Generation, r.Cursor
	for _, id := range r.Plain {
		l.plain[id] = true
	}
	for _, a := range r.Accounts {
		l.put(a)
	}
	settled := make(map[string]bool, len(r.Settled))
	for _, id := range r.Settled {
		settled[id] = true
	}
	l.unsent = append(slices.DeleteFunc(l.unsent, func(f frame) bool { return settled[f.ID] }), r.Frames...)
}

// commit adds a record durably. After an error, call rewrite until it succeeds.
func (l *ledger) commit(r record) error {
	r.Generation = l.generation + 1
	if l.apply(r); l.file == nil || l.size > l.limit {
		return l.rewrite()
	}
	data, err := encodeRecord("", r)
	if err == nil {
		_, err = l.file.Write(data)
		l.size += len(data)
	}
	if err == nil {
		err = l.file.Sync()
	}
	if err != nil {
		l.close()
	}
	return err
}

// rewrite replaces the file with one record of everything.
func (l *ledger) rewrite() error {
	l.close()
	data, err := encodeRecord(ledgerMagic, record{
		Generation: l.generation, Cursor: l.cursor, Frames: l.unsent,
		Accounts: slices.Collect(maps.Values(l.accounts)), Plain: slices.AppendSeq(make([]string, 0, len(l.plain)), maps.Keys(l.plain)),
	})
	if err != nil {
		return err
	}
	if err := atomicfile.Write(l.path, data, 0o600, true); err != nil {
		return err
	}
	l.size, l.limit = len(data), 2*len(data)+ledgerSlack
	l.file, err = os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND, 0)
	return err
}

func (l *ledger) close() {
	if l.file != nil {
		_ = l.file.Close() // all that counts has been synced
		l.file = nil
	}
}

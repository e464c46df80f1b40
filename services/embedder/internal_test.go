package embedder

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
)

func TestParseLine(t *testing.T) {
	for line, want := range map[string]string{
		"1.5": "[[1.5]]", "1, -2e1": "[[1] [-20]]", "1;2": "[[1] [2]]", "1\t 2": "[[1] [2]]", "[1, 2]": "[[1 2]]",
		"1,,2": "[[1] [NaN] [2]]", "NaN": "[[NaN]]", "null": "[[NaN]]", "[1, null]": "[[1 NaN]]", `{"channels": [[null], [2]]}`: "[[NaN] [2]]",
		"value": "[]", "1,5;2,5": "[]", "Inf": "[]", `[1, "2,3"]`: "[]", "[[1, 2]]": "[]", `{"samples": 1}`: "[]", `{"channels": [null]}`: "[]",
	} {
		if raw, err := parseLine([]byte(line)); fmt.Sprint(raw.Channels) != want || (err != nil) != (want == "[]") {
			t.Errorf("%q: %v, %v", line, raw.Channels, err)
		}
	}
}

func FuzzParseLine(f *testing.F) {
	f.Add([]byte("1,2"))
	f.Add([]byte(`{"channels": [[1, null], [2, 3]]}`))
	f.Fuzz(func(t *testing.T, line []byte) {
		raw, err := parseLine(line)
		for _, samples := range raw.Channels {
			if err != nil || len(samples) == 0 || len(samples) != len(raw.Channels[0]) {
				t.Errorf("%v was taken: %v", raw.Channels, err)
			}
		}
	})
}

func TestNoInputFramesABareDevice(t *testing.T) {
	for _, source := range []fleet.Source{fleet.Raw, fleet.Pipe, fleet.Generator, fleet.Playback} {
		for bare, want := range map[*fleet.Bare]int{nil: 1, {}: 0} {
			serving := 0
			for _, in := range []input{&rawInput{}, &pipeInput{}, &simulator{}} {
				if in.serves(&fleet.Device{Source: source, Bare: bare}) {
					serving++
				}
			}
			if serving != want {
				t.Errorf("%d inputs serve source %s with bare %v", serving, source, bare)
			}
		}
	}
}

func TestASpoolKeepsOrderAcrossFilesAndNoticesDamage(t *testing.T) {
	s, next := spool{t.TempDir(), "dev", &spoolState{}}, uint64(0)
	for seq := range uint64(40) {
		if err := s.add([]delivery{{seq: seq, received: time.Unix(int64(seq), 0), data: bytes.Repeat([]byte{byte(seq)}, 1<<20)}}); err != nil {
			t.Fatal(err)
		}
	}
	take := func(m delivery) bool {
		if m.seq != next || m.received.Unix() != int64(next) || len(m.data) != 1<<20 || m.data[0] != byte(next) {
			t.Fatalf("message %d came in the place of %d", m.seq, next)
		}
		next++
		return next%7 != 0
	}
	for next < 35 {
		if err := s.drain(take); err != nil {
			t.Fatal(err)
		}
	}
	s.removeBefore(0)
	if files, _ := os.ReadDir(s.dir); len(files) != 1 || os.Truncate(s.path(s.Read.Segment), s.Read.Offset+100) != nil {
		t.Fatalf("%d files are left", len(files))
	}
	if err := s.drain(take); err == nil || s.Messages != 5 {
		t.Errorf("a file that was cut gives %v, with %d messages left", err, s.Messages)
	}
}

func TestGoldenState(t *testing.T) {
	l, err := readLedger("testdata/ledger-v1")
	if err != nil {
		t.Fatal(err)
	}
	a := l.accounts["pump"]
	got := fmt.Sprint(l.generation, l.cursor.Seq, l.cursor.Time.Unix(), l.cursor.LastID.Unix(), l.plain["sim"], a.Read.Seq, a.KeyVersion, a.Stream, len(l.unsent), l.unsent[0].ID, l.unsent[0].Since.Unix())
	if want := "2 7 1000 900 true 8 3 {1000 [{[5 6] [1.5 2.5] [{0 4 [0.5]}]}] 4 1 2 3 9} 1b2000"; got != want {
		t.Errorf("the ledger holds\n%s, want\n%s", got, want)
	}
	if err := (spool{"testdata", "pump", &a.Spool}).drain(func(m delivery) bool { got = fmt.Sprint(m.seq, m.received.Unix(), string(m.data)); return true }); err != nil || got != "7 1000[1, 2]" {
		t.Errorf("the spool holds %s: %v", got, err)
	}
	if l, err := readLedger("testdata/ledger-v2"); err != nil || !l.plain["sim"] || l.plain["pump"] || l.accounts["pump"].KeyVersion != 3 {
		t.Errorf("%+v, %v", l, err)
	}
	var told testimony
	if err := fleetdir.ReadJSON("testdata/witness-v1.json", &told); err != nil || told.Generation != 2 || told.Used != 4 || !told.knows("pump") || told.knows("fan") {
		t.Errorf("the witness says %+v: %v", told, err)
	}
	if err := fleetdir.ReadJSON("testdata/witness-v1-unlisted.json", &told); err != nil || !told.Unlisted || !told.knows("fan") {
		t.Errorf("the witness says %+v: %v", told, err)
	}

	// A crash can cut the last record anywhere.
	data, _ := os.ReadFile("testdata/ledger-v1")
	cut := filepath.Join(t.TempDir(), "ledger")
	if err := os.WriteFile(cut, data[:len(data)-1], 0o600); err != nil {
		t.Fatal(err)
	}
	if l, err := readLedger(cut); err != nil || l.generation != 1 || l.unsent[0].ID != "a" {
		t.Errorf("%+v, %v", l, err)
	}
}

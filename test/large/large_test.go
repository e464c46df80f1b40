//go:build linux

// Package large measures the built program on files of a hundred million samples.
package large

import (
	"bufio"
	"encoding/binary"
	"errors"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/parquet-go/parquet-go"

	"github.com/sigmark/sigmark/internal/sim/vibration"
)

const memoryLimit = 200e6 // bytes

type reading struct {
	Value int32 `parquet:"value"`
}

func writeRecording(t *testing.T, path string, samples int) {
	f, err := os.Create(path)
	if err != nil {
		t.Fatal(err)
	}
	w, wav := bufio.NewWriter(f), filepath.Ext(path) == ".wav"
	le := binary.LittleEndian
	if wav { // 16 bits, one channel, 1 kHz
		head := le.AppendUint32([]byte("RIFF"), uint32(36+2*samples))
		head = append(head, "WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\xe8\x03\x00\x00\xd0\x07\x00\x00\x02\x00\x10\x00data"...)
		_, _ = w.Write(le.AppendUint32(head, uint32(2*samples)))
	}
	var table *parquet.GenericWriter[reading]
	if filepath.Ext(path) == ".parquet" {
		table = parquet.NewGenericWriter[reading](w, parquet.MaxRowsPerRowGroup(1<<20))
	}
	source, block := vibration.NewVibration(1, 1000), make([]float64, 1000)
	long, rows := filepath.Ext(path) == ".long", make([]reading, len(block))
	if long {
		_, _ = w.WriteString("tag,value\n")
	}
	for n := range samples / len(block) {
		source.Fill(block)
		for i, v := range block {
			if long { // one series is so rare that the other must wait for it throughout
				_, _ = w.WriteString([]string{"a,", "b,"}[max(0, 1-i-n%(samples/len(block)/100))])
			}
			if count := int64(math.Round(v * 10_000)); table != nil {
				rows[i].Value = int32(count)
			} else if wav {
				_, _ = w.Write(le.AppendUint16(w.AvailableBuffer(), uint16(count)))
			} else {
				_, _ = w.Write(append(strconv.AppendInt(w.AvailableBuffer(), count, 10), '\n'))
			}
		}
		if table != nil {
			if _, err := table.Write(rows); err != nil {
				t.Fatal(err)
			}
		}
	}
	if table != nil {
		err = table.Close()
	}
	if err := errors.Join(err, w.Flush(), f.Close()); err != nil { // the writer keeps its first error
		t.Fatal(err)
	}
}

func TestMemoryIsBounded(t *testing.T) {
	program := os.Getenv("SIGMARK_BINARY")
	if os.Getenv("SIGMARK_LONG") == "" || program == "" {
		t.Skip("make test-files-long runs this")
	}
	for _, name := range []string{"in.wav", "in.csv", "in.long", "in.parquet"} {
		for _, samples := range []int{10_000_000, 100_000_000} {
			t.Run(name+"/"+strconv.Itoa(samples), func(t *testing.T) {
				dir := t.TempDir()
				writeRecording(t, filepath.Join(dir, name), samples)
				for _, args := range [][]string{{"keygen", "-o", "key"}, {"mark", name, "-o", "out", "--key", "key"}, {"check", "out", "--key", "key"}} {
					cmd := exec.CommandContext(t.Context(), program, args...)
					cmd.Dir = dir
					if out, err := cmd.CombinedOutput(); err != nil {
						t.Fatalf("%s: %v\n%s", args[0], err, out)
					}
					state := cmd.ProcessState
					peak := float64(state.SysUsage().(*syscall.Rusage).Maxrss) * 1024
					t.Logf("%-6s %6.1f s of CPU, %3.0f MB", args[0], (state.UserTime() + state.SystemTime()).Seconds(), peak/1e6)
					if peak > memoryLimit {
						t.Errorf("%s took %.0f MB", args[0], peak/1e6)
					}
				}
			})
		}
	}
}

package compat

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/sigmark/sigmark/internal/sim/vibration"
)

const rows = 3050 // not a whole number of windows

// recordings returns one signal in several formats, by file name.
func recordings() map[string]string {
	x, y := vibration.NewVibration(1, 1000).Take(rows), vibration.NewVibration(2, 1000).Take(rows)
	table, pcm := "time,x,y,label\n", []byte{}
	for i := range x {
		table += fmt.Sprintf("%.3f,%.5f,%.0f,run\n", float64(i)/1000, x[i], 2000*y[i])
		pcm = binary.LittleEndian.AppendUint16(pcm, uint16(int16(8000*x[i])))
	}
	size := func(n int) string { return string(binary.LittleEndian.AppendUint32(nil, uint32(n))) }
	mono16 := "\x01\x00\x01\x00" + size(8000) + size(16000) + "\x02\x00\x10\x00"
	return map[string]string{
		"plain.csv":  table,
		"german.csv": strings.NewReplacer(",", ";", ".", ",", "\n", "\r\n").Replace(table),
		"sound.wav":  "RIFF" + size(36+len(pcm)) + "WAVEfmt " + size(16) + mono16 + "data" + size(len(pcm)) + string(pcm),
	}
}

func (r release) testFiles(t *testing.T) {
	old, current := r.programs(t)
	for name, content := range recordings() {
		write(t, old.Dir, name, content)
	}
	old.Run("keygen", "-o", "file.key")
	old.Run("keygen", "-o", "other.key")
	train := []string{"train", "--input", "plain.csv", "--columns", "x", "--steps", "300", "--bits", "1000", "--trial", "20", "--json"}
	keepsJSON(t, "train", old.Run(append(train, "-o", "x.model")...), current.Run(train...), false)

	for i, c := range []struct{ file, mark, both string }{
		{"plain.csv", "", ""},
		{"plain.csv", "--window 250 --sensitivity x=0.02 --sensitivity y=9", ""},
		{"german.csv", "", ""},
		{"sound.wav", "", ""},
		{"plain.csv", "--scheme static", ""},
		{"plain.csv", "--scheme lstm", ""},
		{"plain.csv", "--scheme lstm --columns x", "--model x.model"},
	} {
		both := strings.Fields("--json --key file.key " + c.both)
		mark := func(out string) []string {
			return slices.Concat([]string{"mark", c.file, "-o", out}, strings.Fields(c.mark), both)
		}
		marked, again := fmt.Sprintf("old%d-%s", i, c.file), fmt.Sprintf("new%d-%s", i, c.file)
		keepsJSON(t, "mark", old.Run(mark(marked)...), current.Run(mark(again)...), false)
		check := append([]string{"check", marked}, both...)
		keepsJSON(t, "check "+marked, old.Run(check...), current.Run(check...), true)
		current.Run(append([]string{"check", again}, both...)...)
		if _, _, exit := current.Try(append(check, "--key", "other.key")...); exit == 0 {
			t.Errorf("%s passes under another key", marked)
		}
	}

	lines := strings.SplitAfter(read(t, old.Dir, "old0-plain.csv"), "\n")
	write(t, old.Dir, "old0-plain.csv", strings.Join(slices.Delete(lines, 1234, 1240), ""))
	check := []string{"check", "old0-plain.csv", "--key", "file.key", "--json"}
	before, _, _ := old.Try(check...)
	after, stderr, exit := current.Try(check...)
	if exit != 1 {
		t.Fatalf("a file with rows cut out: exit %d, %s", exit, stderr)
	}
	keepsJSON(t, "a failed check", before, after, false)

	write(t, old.Dir, "rates.txt", "1000\n2000\n3000\n")
	for _, line := range []string{"inspect plain.csv", "calibrate plain.csv", "plan --rates rates.txt --budget 5/6 --taps 1", "attack kinds"} {
		args := strings.Fields(line + " --json")
		keepsJSON(t, line, old.Run(args...), current.Run(args...), false)
	}
}

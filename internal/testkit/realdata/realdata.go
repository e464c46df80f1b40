// Package realdata gives tests the real recordings, which are not part of the
// repository. SIGMARK_DATA names their folder; without it those tests are skipped.
package realdata

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
)

// Recording describes one file of the signals folder.
type Recording struct {
	Name    string
	Rate    float64
	Integer bool // the samples are converter counts
}

// Recordings lists the single-channel recordings.
func Recordings() []Recording {
	return []Recording{
		{"bearing-healthy", 12000, false},
		{"bearing-inner-race-fault", 12000, false},
		{"drone-accel-test", 1000, false},
		{"drone-accel-train", 1000, false},
		{"drone-gyro", 1000, false},
		{"emg", 1000, true},
		{"mains-voltage-400hz", 400, true},
		{"seismic", 200, true},
	}
}

// Path returns the path of a file below the data folder, or skips the test.
func Path(tb testing.TB, elem ...string) string {
	tb.Helper()
	dir := os.Getenv("SIGMARK_DATA")
	if dir == "" {
		tb.Skip("SIGMARK_DATA is not set, so the real recordings are not available")
	}
	return filepath.Join(dir, filepath.Join(elem...))
}

// Signal returns the samples of the named recording, or skips the test.
func Signal(tb testing.TB, name string) []float64 {
	tb.Helper()
	text, err := os.ReadFile(Path(tb, "signals", name+".csv"))
	if err != nil {
		tb.Fatal(err)
	}
	lines := strings.Fields(string(text))[1:]
	samples := make([]float64, len(lines))
	for i, line := range lines {
		if samples[i], err = strconv.ParseFloat(line, 64); err != nil {
			tb.Fatal(err)
		}
	}
	return samples
}

package fleet

import (
	"fmt"
	"math"
	"strconv"

	"github.com/dustin/go-humanize"
)

// Bytes is a size, written like 512MiB or 2GB.
type Bytes int64

// Sizes.
const (
	MiB Bytes = 1 << 20
	GiB Bytes = 1 << 30
)

func (b Bytes) String() string {
	switch {
	case b%GiB == 0:
		return fmt.Sprintf("%dGiB", b/GiB)
	case b%MiB == 0:
		return fmt.Sprintf("%dMiB", b/MiB)
	default:
		return strconv.FormatInt(int64(b), 10)
	}
}

// UnmarshalText reads a size.
func (b *Bytes) UnmarshalText(text []byte) error {
	n, err := humanize.ParseBytes(string(text))
	if err != nil || n > math.MaxInt64>>10 {
		return fmt.Errorf("%q is not a size like 512MiB", text)
	}
	*b = Bytes(n)
	return nil
}

// Storage bounds the streams. A full stream drops its oldest messages.
type Storage struct {
	Frames   Bytes `yaml:"frames"` // shared by the partitions
	Archive  Bytes `yaml:"archive"`
	Verdicts Bytes `yaml:"verdicts"`
	Alarms   Bytes `yaml:"alarms"`
	Evidence Bytes `yaml:"evidence"`
	// Buffer is the embedder's memory for frames while the broker is away.
	Buffer   Bytes `yaml:"buffer"`
	Replicas int   `yaml:"replicas"`
}

func defaultStorage() Storage {
	return Storage{Frames: GiB, Archive: GiB, Verdicts: 256 * MiB, Alarms: 64 * MiB, Evidence: 256 * MiB, Buffer: 256 * MiB, Replicas: 1}
}

const storageTemplate = `{{with .Storage}}# A full stream drops its oldest messages.
storage:
  frames: {{.Frames}}  # marked windows, waiting or already checked
  archive: {{.Archive}}  # authentic windows, for training and export
  verdicts: {{.Verdicts}}
  alarms: {{.Alarms}}
  evidence: {{.Evidence}}  # the windows of incidents
  buffer: {{.Buffer}}  # the embedder's memory for frames while the broker is away
  replicas: {{.Replicas}}  # 3 on a cluster
{{end}}`

func (s Storage) check(partitions int) error {
	for _, size := range []struct {
		name        string
		value, need Bytes
	}{
		{"frames", s.Frames, Bytes(partitions) * 2 * MiB},
		{"archive", s.Archive, 4 * MiB},
		// Each partition's last verdict batch is its commit record, and must outlive a takeover.
		{"verdicts", s.Verdicts, 64 * MiB},
		{"alarms", s.Alarms, MiB},
		{"evidence", s.Evidence, 16 * MiB},
		{"buffer", s.Buffer, Bytes(partitions) * MiB},
	} {
		if size.value < size.need {
			return fmt.Errorf("%s is %v, and must be at least %v", size.name, size.value, size.need)
		}
	}
	if s.Replicas != 1 && s.Replicas != 3 && s.Replicas != 5 {
		return fmt.Errorf("replicas is %d, and must be 1, 3 or 5", s.Replicas)
	}
	return nil
}

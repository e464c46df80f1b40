package watermark

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/internal/sim/vibration"
)

// The vectors pin stored formats, so nothing overwrites them.
var createVectors = flag.Bool("create-vectors", false, "write the files of schemas/vectors that are missing")

type vectorFile[T any] struct {
	Version int `json:"version"`
	Vectors []T `json:"vectors"`
}

// readVectors reads a file of schemas/vectors, which holds one vector a line.
func readVectors[T any](t *testing.T, name string, create func() []T) []T {
	t.Helper()
	path := filepath.Join("..", "schemas", "vectors", name)
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) && *createVectors {
		var lines [][]byte
		for _, v := range create() {
			line, err := json.Marshal(v)
			if err != nil {
				t.Fatal(err)
			}
			lines = append(lines, line)
		}
		text = fmt.Appendf(nil, "{\"version\":1,\"vectors\":[\n%s\n]}\n", bytes.Join(lines, []byte(",\n")))
		err = os.WriteFile(path, text, 0o644)
	}
	var file vectorFile[T]
	if err := errors.Join(err, json.Unmarshal(text, &file)); err != nil || file.Version != 1 || len(file.Vectors) == 0 {
		t.Fatalf("%s holds no vectors of version 1: %v", path, err)
	}
	return file.Vectors
}

type keyVector struct {
	Master  string `json:"master"`
	Device  string `json:"device"`
	Version uint32 `json:"key_version"`
	Key     string `json:"key"`
	Message string `json:"message"`
	Bound   string `json:"bound"`
	MAC     string `json:"mac"`
}

func (v keyVector) derive(master MasterKey) keyVector {
	key := master.Device(v.Device, v.Version)
	mac := key.MAC([]byte(v.Message))
	v.Master, v.Key = string(master.Encode()), string(key.Encode())
	v.Bound, v.MAC = string(key.Bind([]byte(v.Message)).Encode()), hex.EncodeToString(mac[:])
	return v
}

func TestKeyVectors(t *testing.T) {
	for _, want := range readVectors(t, "keys.json", func() []keyVector {
		return []keyVector{
			keyVector{Device: "dev-0001", Version: 1}.derive(MasterKeyFromSeed(1)),
			keyVector{Device: "pump_7", Version: 0x01020304, Message: "a nonce"}.derive(MasterKeyFromSeed(2)),
		}
	}) {
		master, err := ParseMasterKey([]byte(want.Master))
		if got := want.derive(master); err != nil || got != want {
			t.Errorf("got %+v (%v), want %+v", got, err, want)
		}
	}
}

type markVector struct {
	Name        string    `json:"name"`
	Expect      string    `json:"expect"`
	Score       float64   `json:"score"`
	Key         string    `json:"key"`
	Window      int       `json:"window"`
	Sensitivity float64   `json:"sensitivity,omitempty"`
	Beta        float64   `json:"beta,omitempty"`
	Chips       int       `json:"chips,omitempty"`
	Channel     uint16    `json:"channel"`
	Start       int64     `json:"start,string"`
	Stream      string    `json:"stream,omitempty"`
	Input       []float64 `json:"input,omitempty"`
	Samples     []float64 `json:"samples"`
}

func (v markVector) link(t *testing.T, s Scheme) *link {
	if v.Key != string(testKey.Encode()) {
		t.Fatal("the vector has another key")
	}
	return newLink(t, Params{Scheme: s, Window: v.Window, Sensitivity: v.Sensitivity, Beta: v.Beta, Chips: v.Chips})
}

// stream returns the first two blocks of a lattice window's key stream.
func (v markVector) stream(l *link) string {
	if s, ok := l.Checker.scheme.(*latticeScheme); ok {
		return hex.EncodeToString(s.stream.fill(make([]byte, 32+streamSpare), v.Channel, v.Start))
	}
	return ""
}

func TestMarkVectors(t *testing.T) {
	for _, s := range []Scheme{Lattice, Static} {
		for _, v := range readVectors(t, s.String()+".json", func() []markVector { return createMarkVectors(t, s) }) {
			t.Run(s.String()+"/"+v.Name, func(t *testing.T) {
				l := v.link(t, s)
				r := l.Check(v.Channel, v.Start, v.Samples)
				if got := map[bool]string{true: "authentic", false: "forged"}[r.Authentic]; got != v.Expect || math.Abs(r.Score-v.Score) > 1e-9 {
					t.Errorf("%s with score %g, want %s with %g", got, r.Score, v.Expect, v.Score)
				}
				if got := v.stream(l); got != v.Stream {
					t.Errorf("the key stream starts %s, want %s", got, v.Stream)
				}
				if v.Input != nil {
					if err := l.Mark(v.Channel, v.Start, v.Input, nil); err != nil || !floats.EqualApprox(v.Input, v.Samples, 1e-12) {
						t.Errorf("marking gave other samples (%v)", err)
					}
				}
			})
		}
	}
}

func createMarkVectors(t *testing.T, s Scheme) []markVector {
	var all []markVector
	add := func(v markVector) {
		l := v.link(t, s)
		v.Score, v.Stream = l.Check(v.Channel, v.Start, v.Samples).Score, v.stream(l)
		all = append(all, v)
	}
	genuine := func(name string, window, chips int, r Rounder) markVector {
		v := markVector{Name: name, Expect: "authentic", Key: string(testKey.Encode()), Window: window, Channel: 258, Start: 1_800_000_000_123_456_789}
		if v.Sensitivity = 4; s == Static {
			v.Sensitivity, v.Beta, v.Chips = 0, 200, chips
		}
		v.Samples = vibration.NewVibration(uint64(window), 1000).Take(window)
		floats.Scale(1000, v.Samples)
		Grid{Step: 1}.Round(v.Samples)
		if r == nil {
			v.Input = slices.Clone(v.Samples)
		}
		if err := v.link(t, s).Mark(v.Channel, v.Start, v.Samples, r); err != nil {
			t.Fatal(err)
		}
		add(v)
		return v
	}
	for _, c := range [][2]int{{64, 8}, {65, 7}, {100, 10}, {127, 10}, {128, 16}, {205, 10}, {700, 10}} {
		genuine(fmt.Sprintf("%d samples", c[0]), c[0], c[1], nil)
	}
	counts := genuine("rounded to counts", 100, 10, Grid{Step: 1})
	edit := func(name, lattice, static string, change func(v *markVector)) {
		v := counts
		v.Name, v.Expect, v.Samples = name, map[Scheme]string{Lattice: lattice, Static: static}[s], slices.Clone(v.Samples)
		change(&v)
		add(v)
	}
	edit("every fifth sample off by 1", "authentic", "authentic", func(v *markVector) {
		for i := 0; i < len(v.Samples); i += 5 {
			v.Samples[i]++
		}
	})
	edit("offset by 4", "forged", "authentic", func(v *markVector) { floats.AddConst(4, v.Samples) })
	edit("last sample off by 40", "forged", "authentic", func(v *markVector) { v.Samples[99] += 40 })
	edit("another start time", "forged", "authentic", func(v *markVector) { v.Start = -v.Start })
	edit("another channel", "forged", "authentic", func(v *markVector) { v.Channel++ })
	edit("reversed", "forged", "forged", func(v *markVector) { slices.Reverse(v.Samples) })
	edit("all zero", "forged", "forged", func(v *markVector) { clear(v.Samples) })
	edit("out of range", "forged", "forged", func(v *markVector) { floats.Scale(1e30, v.Samples) })
	edit("one sample short", "forged", "forged", func(v *markVector) { v.Samples = v.Samples[:99] })
	return all
}

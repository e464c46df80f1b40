package lanes

import (
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

func TestNoEraIsLeasedTwiceInALane(t *testing.T) {
	f := File{path: filepath.Join(t.TempDir(), "pump.json"), key: 1}
	if err := f.Create(); err != nil {
		t.Fatal(err)
	}
	var used sync.Map
	var markers sync.WaitGroup
	for seed := range uint64(3) {
		markers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 60 {
				from := random.Int64N(3000)
				lease, err := f.Reserve(from, from+1+random.Int64N(20))
				if err != nil || lease.From != from || lease.To <= from {
					t.Errorf("got %v, %v for %d", lease, err, from)
					return
				}
				end := from + 1 + random.Int64N(lease.To-from)
				for era := from; era < end; era++ {
					if _, twice := used.LoadOrStore([2]int64{int64(lease.Lane), era}, true); twice {
						t.Errorf("era %d of lane %d is leased twice", era, lease.Lane)
					}
				}
				if end < lease.To {
					if err := f.Release(Lease{lease.Lane, end, lease.To}); err != nil {
						t.Error(err)
					}
				}
			}
		})
	}
	markers.Wait()
}

func TestALostFileFreesNoPastEraUntilTheKeyIsRotated(t *testing.T) {
	f, now := File{path: filepath.Join(t.TempDir(), "pump.json"), key: 1, tolerance: 5 * time.Second}, time.Now().Unix()
	for range 2 {
		if lease, err := f.Reserve(now, now+4); err == nil {
			t.Fatalf("got %v", lease)
		}
	}
	if _, err := f.Reserve(now+3600, now+3604); err != nil {
		t.Error(err)
	}
	for f.key = 2; f.key <= 3; f.key++ {
		if lease, err := f.Reserve(now, now+4); err != nil || lease.Lane != 0 {
			t.Errorf("key %d: got %v, %v", f.key, lease, err)
		}
	}
	f.key = 1
	if lease, err := f.Reserve(now+3600, now+3604); err == nil {
		t.Errorf("a forgotten key got %v", lease)
	}
}

func TestGoldenFile(t *testing.T) {
	f := File{path: filepath.Join(t.TempDir(), "lanes-v1.json"), key: 2}
	if err := os.CopyFS(filepath.Dir(f.path), os.DirFS("testdata")); err != nil {
		t.Fatal(err)
	}
	for _, want := range []Lease{{2, 149, 500}, {1, 150, 500}, {0, 200, 300}, {0, 10, 100}} {
		if got, err := f.Reserve(want.From, 500); got != want || err != nil {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	}
}

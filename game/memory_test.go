package game

import (
	"bytes"
	"flag"
	"hash/crc32"
	"os"
	"slices"
	"testing"
)

var update = flag.Bool("update", false, "write golden files that are missing")

var learners = []Strategy{Adaptive, Fictitious, DRL}

func trained(t fataler, s Strategy) *Planner {
	p := mustNew(t, Config{Strategy: s, Budget: 0.5}, spaced(6), 1)
	for range 25 {
		play(t, p, 2)
	}
	return p
}

func TestRestoreGivesTheSameForecast(t *testing.T) {
	for _, s := range learners {
		p, again := trained(t, s), mustNew(t, Config{Strategy: s, Budget: 0.5}, spaced(6), 2)
		if slices.Equal(p.Forecast().Coverage, again.Forecast().Coverage) {
			t.Errorf("%v has learned nothing", s)
		}
		if err := again.Restore(p.Save()); err != nil {
			t.Fatal(err)
		}
		if got, want := again.Forecast().Coverage, p.Forecast().Coverage; !slices.Equal(got, want) {
			t.Errorf("%v: restored %v, want %v", s, got, want)
		}
	}
}

func TestRecordsFollowIDs(t *testing.T) {
	for _, s := range learners {
		p := trained(t, s)
		want, net := p.records[2], p.memory().net
		moved := append([]Device{{ID: "new", Value: 5000, Cost: 5000}}, spaced(6)[2:]...)
		if err := p.Update(Config{Strategy: s, Budget: 0.5}, moved); err != nil {
			t.Fatal(err)
		}
		if p.records[1] != want || p.memory().net != net {
			t.Errorf("%v: the record became %+v, want %+v", s, p.records[1], want)
		}
		if plan := play(t, p); plan.Coverage[0] == 0 {
			t.Errorf("%v never checks the new device", s)
		}
	}
}

func TestBadInputChangesNothing(t *testing.T) {
	p := trained(t, DRL)
	want := p.Save()
	flipped, newer := slices.Clone(want), slices.Clone(want)
	flipped[40]++
	newer[4]++
	for name, err := range map[string]error{
		"flipped state": p.Restore(flipped), "newer state": p.Restore(newer), "cut state": p.Restore(want[:50]), "no state": p.Restore(nil),
		"no devices": p.Update(p.Config(), nil), "short set": p.Replay(nil), "short outcomes": p.Observe(nil),
		"unknown outcome": p.Observe([]Outcome{0, 0, 0, 0, 0, 3}),
	} {
		if err == nil {
			t.Errorf("%s: no error", name)
		}
	}
	if !bytes.Equal(p.Save(), want) {
		t.Error("the planner changed")
	}
}

func TestGoldenState(t *testing.T) {
	for _, s := range learners {
		path := "testdata/state-v1-" + s.String() + ".bin"
		if _, err := os.Stat(path); err != nil && *update {
			if err := os.WriteFile(path, trained(t, s).Save(), 0o644); err != nil {
				t.Fatal(err)
			}
		}
		golden, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		p := mustNew(t, Config{Strategy: s, Budget: 0.5}, spaced(6), 1)
		if err := p.Restore(golden); err != nil || !bytes.Equal(p.Save(), golden) || p.records[2].belief == 0 {
			t.Errorf("%s does not survive a round trip: %v", path, err)
		}
	}
}

func FuzzRestore(f *testing.F) {
	for _, s := range learners {
		state := trained(f, s).Save()
		f.Add(state[:len(state)-4])
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		for _, s := range learners {
			p := mustNew(t, Config{Strategy: s, Budget: 0.5}, spaced(6), 1)
			if p.Restore(le.AppendUint32(slices.Clone(body), crc32.ChecksumIEEE(body))) == nil {
				checkDraws(t, p, 2)
			}
		}
	})
}

package excerpt

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/internal/testkit/realdata"
	"github.com/sigmark/sigmark/watermark"
)

var (
	t0     = time.Date(2026, 3, 2, 10, 0, 0, 1e6, time.UTC)
	master = watermark.MasterKeyFromSeed(1)
)

func device() *fleet.Device {
	decimals := 4
	return &fleet.Device{
		ID: "pump", Rate: 1000, Window: 100, Scheme: watermark.Lattice, KeyVersion: 1, Bare: &fleet.Bare{},
		Channels: []fleet.Channel{{Name: "v.ax", Sensitivity: 0.006, Decimals: &decimals}},
	}
}

// marked returns runs of n samples that begin a time apart.
func marked(t *testing.T, runs, n int, apart time.Duration) (all plant.Stream) {
	sensor, err := plant.NewSensor(*device(), master.Device("pump", 1))
	if err != nil {
		t.Fatal(err)
	}
	source := vibration.NewVibration(1, 1000)
	for i := range runs {
		all = plant.Join(all, sensor.Mark(plant.Even(source.Take(n), t0.Add(time.Duration(i)*apart), 1000)))
	}
	return all
}

// table writes each sample as a row.
func table(header string, s plant.Stream, row func(time.Time, float64) string) []string {
	lines := []string{header}
	for i, v := range s.Values {
		lines = append(lines, row(time.Unix(0, s.Times[i]).UTC(), v))
	}
	return lines
}

func influx(s plant.Stream) []string {
	return table("name,time,v_ax", s, func(at time.Time, v float64) string { return fmt.Sprintf("pump,%d,%v", at.UnixNano(), v) })
}

func check(t *testing.T, lines []string, d *fleet.Device, opts Options) *Report {
	t.Helper()
	if realdata.Race {
		t.Skip("a search has one goroutine, and is slow under the race detector")
	}
	path := filepath.Join(t.TempDir(), "export.csv")
	if err := os.WriteFile(path, []byte(strings.Join(lines, "\n")+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := recording.Open(t.Context(), path, recording.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if err := file.Survey(t.Context()); err != nil {
		t.Fatal(err)
	}
	report, err := Check(t.Context(), file, d, master, opts)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestAnyExcerptIsVerifiedFromItsFirstWholeWindowToItsLast(t *testing.T) {
	all, random := marked(t, 1, 12000, 0), rand.New(rand.NewPCG(1, 2))
	for range 12 {
		from := random.IntN(6000)
		to := from + 300 + random.IntN(5700)
		r := check(t, influx(all.Slice(from, to).Shifted(time.Duration(random.Int64N(9800)-4900)*time.Millisecond)), device(), Options{})
		if first, end := (from+99)/100*100, to/100*100; !r.Genuine || r.VerifiedFromRow != int64(first-from) || r.VerifiedToRow != int64(end-from) {
			t.Errorf("rows %d to %d: %+v", from, to, r)
		}
	}
}

func TestRunsOfAnyLength(t *testing.T) {
	for _, c := range []struct {
		n     int
		apart time.Duration
	}{{2048, 10 * time.Minute}, {80, time.Minute}, {150, 150 * time.Millisecond}, {250, 250 * time.Millisecond}} {
		all := marked(t, 12, c.n, c.apart)
		if r := check(t, influx(all.Slice(c.n+17, all.Len()-9)), device(), Options{}); !r.Genuine || r.VerifiedToRow-r.VerifiedFromRow < int64(9*c.n) {
			t.Errorf("runs of %d: %+v", c.n, r)
		}
		if r := check(t, influx(all.Without(8*c.n, 9*c.n)), device(), Options{}); r.Genuine || r.Spans[0].Kind != Cut || r.Spans[0].FromRow != int64(8*c.n) {
			t.Errorf("runs of %d, one removed: %+v", c.n, r)
		}
	}
}

func TestChangesAreLocated(t *testing.T) {
	s := marked(t, 1, 9000, 0).Slice(30, 8950) // windows begin at rows 70, 170, ...
	offset := func(v float64) float64 { return v + 0.006 }
	replayed, hidden := s.Slice(0, s.Len()), s.Slice(0, s.Len())
	copy(replayed.Values[5070:5370], s.Values[3070:])
	copy(hidden.Values[8370:], s.Values[7370:])
	for name, c := range map[string]struct {
		changed  plant.Stream
		kind     Kind
		from, to int64
	}{
		"offset":         {s.Edited(2070, 2270, offset), Altered, 2070, 2270},
		"first window":   {s.Edited(70, 170, offset), Altered, 0, 170},
		"last window":    {s.Edited(8770, 8870, offset), Altered, 8770, 8870},
		"dropped sample": {s.Edited(2070, 2170, offset).Without(2100, 2101), Altered, 2070, 2169},
		"cut":            {s.ClosedUp(4070, 4170), Cut, 4070, 4070},
		"replay":         {replayed, Altered, 5170, 5370},
		"copied end":     {hidden, Altered, 8470, 8870},
	} {
		r := check(t, influx(c.changed), device(), Options{})
		if r.Genuine || !slices.ContainsFunc(r.Spans, func(s Span) bool { return s.Kind == c.kind && s.FromRow == c.from && s.ToRow == c.to }) {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

func TestTimes(t *testing.T) {
	s := marked(t, 1, 2000, 0).Slice(30, 1950)
	local := func(offset time.Duration) []string {
		return table("time,ax", s, func(at time.Time, v float64) string {
			return fmt.Sprintf("%s,%v", at.Add(offset).Format("2006-01-02 15:04:05.000"), v)
		})
	}
	backwards := influx(s)
	slices.Reverse(backwards[1:])
	undated := table("ax", s, func(_ time.Time, v float64) string { return fmt.Sprint(v) })
	for name, c := range map[string]struct {
		lines        []string
		opts         Options
		says, offset string
	}{
		"no zone":           {local(5*time.Hour + 45*time.Minute), Options{}, "AUTHENTIC: all 18", "+05:45"},
		"another zone":      {local(time.Hour), Options{Zone: time.UTC}, "NOT AUTHENTIC: the values carry the mark of pump, but their times were moved by 1h", ""},
		"no zone, moved":    {local(24 * time.Hour), Options{}, "NOT AUTHENTIC: the values", ""},
		"moved by a day":    {influx(s.Shifted(-24 * time.Hour)), Options{}, "NOT AUTHENTIC: the values carry the mark of pump, but their times were moved by -24h", ""},
		"moved by a minute": {influx(s.Shifted(time.Minute).Slice(0, 400)), Options{}, "NOT AUTHENTIC: no mark was found", ""},
		"newest first":      {backwards, Options{}, "AUTHENTIC: all 18", ""},
		"no times":          {undated, Options{At: t0}, "AUTHENTIC: all 18", ""},
		"too short":         {influx(s.Slice(0, 120)), Options{}, "NOT VERIFIED", ""},
	} {
		if r := check(t, c.lines, device(), c.opts); !strings.HasPrefix(r.Summary, c.says) || r.UTCOffset != c.offset || r.Genuine != (c.says[0] == 'A') {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

func TestABacklogThatWasStampedAllAtOnce(t *testing.T) {
	sensor, err := plant.NewSensor(*device(), master.Device("pump", 1))
	if err != nil {
		t.Fatal(err)
	}
	s := sensor.Mark(plant.Even(vibration.NewVibration(1, 1000).Take(6000), t0, 1e6))
	if r := check(t, influx(s.Slice(4030, 5950)), device(), Options{Zone: time.UTC}); !r.Genuine || r.Authentic != 18 {
		t.Errorf("%+v", r)
	}
}

func TestAnOldKeyHoldsOnlyForItsTime(t *testing.T) {
	lines, d := influx(marked(t, 1, 3000, 0)), device()
	d.KeyVersion, d.OldKeyUntil = 3, t0.Add(time.Hour)
	if r := check(t, lines, d, Options{}); !r.Genuine {
		t.Errorf("before the rotation: %+v", r)
	}
	d.OldKeyUntil = t0.Add(1500 * time.Millisecond)
	if r := check(t, lines, d, Options{}); r.Genuine || r.VerifiedToRow != 2000 {
		t.Errorf("after the rotation: %+v", r)
	}
}

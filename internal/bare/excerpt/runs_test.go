package excerpt

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/scheme/training"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/watermark"
)

// behindImpulses returns an lstm device, its stream at the end of a path with impulses, and the options with its model.
func behindImpulses(t *testing.T, n int) (*fleet.Device, plant.Stream, Options) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	d, models := device(), shelf.Of(fleetdir.Dir(t.TempDir()))
	d.Scheme, d.Chips, d.Channels[0].Beta, d.Channels[0].BetaRatio = watermark.LSTM, 10, 0.01, 0.5
	file, err := os.ReadFile("../../../schemas/vectors/lstm-impulses.model")
	must(err)
	model, err := watermark.ParseModel(file)
	must(err)
	_, err = models.Add(d.ID, model)
	must(err)
	sensor, err := plant.NewSensor(*d, master.Device(d.ID, 1))
	must(err)
	must(sensor.Use(models))
	raw := vibration.NewVibration(5, 1000).Take(n)
	s := sensor.Mark(plant.Even(raw, t0, 1000))
	training.Path{Impulses: 0.03}.Apply(s.Values, stat.StdDev(raw, nil), rand.New(rand.NewPCG(1, 1)))
	return d, s, Options{Models: models.Recent(d)}
}

func kinds(r *Report) (all []Kind) {
	for _, s := range r.Spans {
		if s.Kind != Partial && !slices.Contains(all, s.Kind) {
			all = append(all, s.Kind)
		}
	}
	return all
}

func TestAnExcerptBehindImpulses(t *testing.T) {
	d, all, opts := behindImpulses(t, 9000)
	random := rand.New(rand.NewPCG(1, 2))
	for range 4 {
		from := random.IntN(5000)
		to := from + 3000 + random.IntN(900)
		r := check(t, influx(all.Slice(from, to).Shifted(time.Duration(random.Int64N(9800)-4900)*time.Millisecond)), d, opts)
		if !r.Genuine || r.Windows != int64(to/100-(from+99)/100) || r.Doubtful > 2 {
			t.Errorf("rows %d to %d: %+v", from, to, r)
		}
	}
	part := all.Slice(1030, 5030)
	negate := func(v float64) float64 { return 1 - 3*v }
	local := table("time,v_ax", part, func(at time.Time, v float64) string {
		return fmt.Sprintf("%s,%v", at.Add(2*time.Hour).Format("2006-01-02 15:04:05.000"), v)
	})
	for name, c := range map[string]struct {
		lines   []string
		opts    Options
		genuine bool
		finds   Kind
		says    string
	}{
		"one window changed":   {influx(part.Edited(1970, 2070, negate)), opts, true, Doubtful, "doubtful"},
		"two windows changed":  {influx(part.Edited(1970, 2170, negate)), opts, false, Altered, "NOT AUTHENTIC"},
		"the end changed":      {influx(part.Edited(3670, 4000, negate)), opts, false, Altered, "NOT AUTHENTIC"},
		"the head changed":     {influx(part.Edited(0, 370, negate)), opts, false, Altered, "NOT AUTHENTIC"},
		"a window cut":         {influx(part.ClosedUp(1570, 1670)), opts, false, Cut, "NOT AUTHENTIC"},
		"a cut near the end":   {influx(part.ClosedUp(3570, 3670)), opts, false, "", "NOT AUTHENTIC"},
		"moved by a day":       {influx(part.Shifted(24 * time.Hour)), opts, false, "", "moved by 24h"},
		"in a zone":            {local, opts, true, "", "AUTHENTIC"},
		"too short to be sure": {influx(part.Slice(0, 380)), opts, false, "", "NOT VERIFIED"},
	} {
		if r := check(t, c.lines, d, c.opts); r.Genuine != c.genuine || !strings.Contains(r.Summary, c.says) || c.finds != "" && !slices.Contains(kinds(r), c.finds) {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

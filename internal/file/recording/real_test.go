package recording

import (
	"math"
	"testing"

	"github.com/sigmark/sigmark/internal/testkit/realdata"
)

func TestInstrumentFiles(t *testing.T) {
	for _, c := range []struct {
		name              string
		rows, channels    int
		rate, first, mean float64
	}{
		{"phyphox-semicolon.csv", 2585, 3, 406, 0.5802717805, 0.05812},
		{"sensor-logger.csv", 725, 3, 100, 8.770259857177734, 8.567},
		{"rigol-scope.csv", 1400, 2, 200000, 0.024, 0.16489},
		{"tektronix-scope.csv", 2500, 1, 250, 1.84, 2.3559},
		{"labview.lvm", 5298, 3, 1024, 0.05253, 0.052311},
		{"nasa-ims-2004.02.12.10.32.39", 5717, 4, 0, -0.049, -0.009345},
		{"pump-logger-datetime.csv", 745, 8, 1, 0.0820647, 0.080549},
		{"cassy-decimal-comma.txt", 2848, 4, 10, -0.131, -0.00225},
		{"mains-16bit.wav", 60000, 1, 400, -883, -0.002067},
		{"axivity-extensible.wav", 18000, 4, 100, 2943, -2426.95},
	} {
		t.Run(c.name, func(t *testing.T) {
			rec, err := Load(realdata.Path(t, "as-saved", c.name), Options{})
			if err != nil {
				t.Fatal(err)
			}
			samples, mean := rec.Channels[0].Samples, 0.0
			for _, v := range samples {
				mean += v / float64(len(samples))
			}
			if len(samples) != c.rows || len(rec.Channels) != c.channels || math.Abs(rec.Rate-c.rate) > 1e-3*c.rate ||
				samples[0] != c.first || math.Abs(mean/c.mean-1) > 1e-3 || len(rec.Notes) > 0 {
				t.Errorf("%d rows, %d channels, %v Hz, first %v, mean %v, notes %q", len(samples), len(rec.Channels), rec.Rate, samples[0], mean, rec.Notes)
			}
		})
	}
}

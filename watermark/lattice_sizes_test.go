package watermark

import (
	"testing"

	"gonum.org/v1/gonum/floats"
)

// Between the noise allowance and the sensitivity, passing is a matter of chance.
func TestLatticePassRateFallsWithTheSizeOfAChange(t *testing.T) {
	l := latticeLink(t, 100, 1)
	host, windows := l.noise(30), trials(10_000)
	for _, c := range []struct{ size, least, most float64 }{
		{1.0 / 7, 1, 1}, {0.2, 0.99, 1}, {0.25, 0.7, 0.9}, {1.0 / 3, 0.01, 0.06}, {0.5, 0, 2e-4}, {0.7, 0, 2e-6},
	} {
		passed := 0
		for range windows {
			marked := l.send(host, nil)
			floats.AddConst(c.size, marked)
			if l.receive(marked).Authentic {
				passed++
			}
		}
		t.Logf("offset %.2f: %d of %d passed", c.size, passed, windows)
		if rate, slack := float64(passed)/float64(windows), 3/float64(windows); rate < c.least-slack || rate > c.most+slack {
			t.Errorf("want a rate from %g to %g", c.least, c.most)
		}
	}
}

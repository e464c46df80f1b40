package attack

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// At this amplitude the signal itself fails about one genuine window in five.
func TestKeyRecoveryForgesStatic(t *testing.T) {
	params := watermark.Params{Scheme: watermark.Static, Window: testWindow, Chips: 10, Beta: 0.1} // half a deviation, as in the paper
	for kind, works := range map[Kind]bool{Averaging: true, Eigenvector: true, Copy: true, Replay: true, Inject: false} {
		s := newSensor(t, params, schemas.Float32, generated(1))
		made, passed := s.forgeries(s.run(s.attacker(Spec{Kind: kind}), 100, 50))
		if made != 100 || works && passed < 65 || !works && passed > 2 {
			t.Errorf("%s: %d of %d forgeries pass", kind, passed, made)
		}
	}
}

// The bits are random here, so that averaging finds nothing.
func TestEigenKeyFindsTheKeyUnderChangingBits(t *testing.T) {
	key := []float64{1, -1, -1, 1, 1, 1, -1, 1, -1, -1}
	rng, source := rand.New(rand.NewPCG(1, 2)), generated(1)
	var windows [][]float64
	for range 8 {
		x := make([]float64, testWindow)
		source(x)
		for i := 0; i < len(x); i += len(key) {
			floats.AddScaled(x[i:i+len(key)], 0.1*sign(rng.NormFloat64()), key)
		}
		windows = append(windows, x)
	}
	if got := EigenKey(windows, len(key)); math.Abs(floats.Dot(got, key)) != float64(len(key)) {
		t.Errorf("recovered %v, want ±%v", got, key)
	}
	if got := EigenKey([][]float64{make([]float64, testWindow)}, len(key)); got != nil {
		t.Errorf("recovered %v from a flat window", got)
	}
}

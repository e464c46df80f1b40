package attack

import (
	"reflect"
	"testing"

	"github.com/sigmark/sigmark/schemas"
)

func TestSizeChangesOnlyTheSizedKinds(t *testing.T) {
	for _, info := range Catalogue() {
		var runs [2][]Sent
		for i, size := range []float64{0.001, 300} {
			s := newSensor(t, latticeParams(0.006), schemas.Float32, generated(1))
			runs[i] = s.run(s.attacker(Spec{Kind: info.Kind, Seed: 5, Size: size}), 3, 8)
		}
		// On a lattice device, lattice-step takes its size from the sensitivity.
		if changed := !reflect.DeepEqual(runs[0], runs[1]); changed != info.Kind.Sized() && info.Kind != LatticeStep {
			t.Errorf("%s: Sized is %v, but two sizes differ: %v", info.Kind, info.Kind.Sized(), changed)
		}
	}
}

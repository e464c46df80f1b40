package plans

import "testing"

func TestTheRulesOfAChangingFleetAreBounded(t *testing.T) {
	hashes, set := make([]uint64, 1_000_000), make(bits, 125_000)
	shared := &index{hashes: hashes}
	var steady, changing []rule
	for range 2 * Kept {
		steady, changing = append(steady, rule{index: shared, set: set}), append(changing, rule{index: &index{hashes: hashes}, set: set})
	}
	if n := affordable(steady); n != Kept {
		t.Errorf("of a steady fleet %d are kept", n)
	}
	if n := affordable(changing); n < leastKept || n*shared.bytes() > keptBytes {
		t.Errorf("of a changing fleet %d are kept", n)
	}
}

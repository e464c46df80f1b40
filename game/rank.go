package game

// bid is an item that competes for limited room.
type bid struct {
	key, size float64
	index     int
}

// takeBest reorders bids so that the returned prefix holds those with the
// greatest keys that fit in room together. It is quickselect: linear time.
func takeBest(bids []bid, room float64) int {
	from, to := 0, len(bids)
	for turn := uint64(1); from < to; turn++ {
		// Scattered pivots: sorted and hump-shaped keys are the usual input.
		pivot := bids[from+int(turn*0x9e3779b97f4a7c15>>33)%(to-from)].key
		better, worse, size := from, to, 0.0
		for i := from; i < worse; {
			switch b := bids[i]; {
			case b.key > pivot:
				bids[i], bids[better] = bids[better], b
				size += b.size
				better++
				i++
			case b.key < pivot:
				worse--
				bids[i], bids[worse] = bids[worse], b
			default:
				i++
			}
		}
		if size > room {
			to = better
			continue
		}
		room -= size
		for from = better; from < worse; from++ {
			if room -= bids[from].size; room < 0 {
				return from
			}
		}
	}
	return from
}

// targets returns the attacker's best response: the Taps devices with the
// greatest expected gain, which is each bid's key. It reuses scratch.
func (b *board) targets(coverage []float64, scratch []bid) []bid {
	bids := scratch[:0]
	for i, x := range coverage {
		bids = append(bids, bid{b.value[i] * (1 - x), 1, i})
	}
	return bids[:takeBest(bids, float64(b.config.Taps))]
}

// worstCase is the most that an attacker who knows the coverage can expect.
func (b *board) worstCase(coverage []float64) float64 {
	loss := 0.0
	for _, t := range b.targets(coverage, make([]bid, 0, len(coverage))) {
		loss += t.key
	}
	return loss
}

// knapsack sets chosen to 1 for an affordable, maximal set of devices with a
// great total gain, and to 0 for the others. It searches small fleets, and takes
// devices by gain per cost in large ones, where that is nearly the best.
func (b *board) knapsack(gain, chosen []float64, scratch []bid) {
	clear(chosen)
	if b.small() {
		for i := range bestSet(gain, b.cost, b.allowance(), quickSearch).members {
			chosen[i] = 1
		}
		return
	}
	bids, left := scratch[:0], b.allowance()
	for i, c := range b.cost {
		if c <= left {
			bids = append(bids, bid{gain[i] / c, c, i})
		}
	}
	takeBest(bids, left)
	for _, bid := range bids {
		if bid.size <= left {
			left -= bid.size
			chosen[bid.index] = 1
		}
	}
}

package calibrate

// leastPile is how many samples must share an extreme value for it to be a floor or ceiling.
const leastPile = 3

// extreme counts the samples at the lowest value of a channel, and at the next lowest.
type extreme struct {
	value, next   float64
	count, atNext int64
}

func (e *extreme) add(v float64) {
	switch {
	case e.count == 0 || v < e.value:
		*e = extreme{v, e.value, 1, e.count}
	case v == e.value:
		e.count++
	case e.atNext == 0 || v < e.next:
		e.next, e.atNext = v, 1
	case v == e.next:
		e.atNext++
	}
}

// bound returns the value below which a mark of the given reach must not go: the
// lowest, if samples pile up there, or else a natural limit that they come close to.
func (e *extreme) bound(reach float64, natural ...float64) (float64, bool) {
	if e.count >= leastPile && e.count >= e.atNext {
		return e.value, true
	}
	for _, limit := range natural {
		if e.value >= limit && e.value-limit < reach {
			return limit, true
		}
	}
	return 0, false
}

// bounds returns the channel's floor and ceiling, or nil, for a mark of about the given size.
func (p *Profile) bounds(mark float64) (floor, ceiling *float64) {
	if p.changes == 0 {
		return nil, nil
	}
	low, hasLow := p.low.bound(8*mark, 0)
	high, hasHigh := p.high.bound(8*mark, -100)
	high = 0 - high                             // unlike -high, never -0
	if hasLow && hasHigh && high-low < 2*mark { // no room between them: keep the one that matters more
		hasLow = p.low.count >= p.high.count
		hasHigh = !hasLow
	}
	if hasLow {
		floor = &low
	}
	if hasHigh {
		ceiling = &high
	}
	return floor, ceiling
}

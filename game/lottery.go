package game

import "math"

// lottery draws a large fleet's sets so that each device has exactly its
// coverage and no set passes the budget.
//
// It is pivotal sampling by cost: two undecided devices trade chance, with
// their summed cost and each one's expectation unchanged, until one of them is
// in or out. That leaves a last device, whose draw can overspend by its cost.
// So the dear devices are drawn first, and the cheap ones' chances move against
// that error, by nothing on average. The budget then needs spare room for one
// cheap device only.
type lottery struct {
	*board
	covered []float64
	// byCount trades chance one for one, which fixes the size of the set. It
	// needs no spare room where devices cost about the same.
	byCount bool
	cheap   float64 // devices up to this cost are drawn second
	spread  float64 // an error e moves a cheap device's chance x by e*min(x, 1-x)/spread
}

// band sums up undecided devices: their greatest cost, the cost that they are
// expected to have in and out of the set, and how far that can move either way.
type band struct{ dearest, in, out, room float64 }

func (a band) plus(b band) band {
	return band{max(a.dearest, b.dearest), a.in + b.in, a.out + b.out, a.room + b.room}
}

// newLottery also returns by how much the dearest draw would pass the budget.
func (b *board) newLottery(coverage []float64) (*lottery, float64) {
	var bands [512]band // eight to an octave of cost, from the dearest down
	var all band
	var sure, count float64
	for i, x := range coverage {
		c := b.cost[i]
		if x == 1 {
			sure += c
		} else if x > 0 {
			band := &bands[min(math.Float64bits(1)>>49-math.Float64bits(c)>>49, uint64(len(bands)-1))]
			band.dearest = max(band.dearest, c)
			band.in, band.out, band.room = band.in+c*x, band.out+c*(1-x), band.room+c*min(x, 1-x)
			count += x
		}
	}
	for _, band := range bands {
		all = all.plus(band)
	}
	l := &lottery{board: b, covered: coverage, byCount: true}
	dearest := sure + math.Ceil(count*(1-1e-10))*all.dearest
	consider := func(spare, cheap, spread float64) {
		if cost := sure + all.in + spare; cost < dearest {
			dearest, l.byCount, l.cheap, l.spread = cost, false, cheap, spread
		}
	}
	consider(min(all.dearest, all.out), 0, 1)
	var dear band
	for _, band := range bands {
		if band.dearest == 0 {
			continue
		}
		over, under, room := min(all.dearest, dear.out), min(all.dearest, dear.in), max(0, all.room-dear.room)
		if spread := max(room, over, under); spread > 0 {
			consider(band.dearest+over*(1-room/spread), band.dearest, spread)
		}
		dear = dear.plus(band)
	}
	return l, dearest - b.allowance()
}

// lotteryFor returns the lottery for the greatest expected cost at which every
// draw is affordable. coverage must cost no more than it is asked to spend, or
// than forced, the cost of the devices that it always checks. ideal is its
// result for the whole budget.
func (b *board) lotteryFor(forced float64, ideal []float64, coverage func(spend float64) []float64) *lottery {
	l, excess := b.newLottery(ideal)
	if excess <= 0 {
		return l
	}
	var best *lottery
	low, high := forced, b.config.Budget
	try := func(spend float64) {
		if l, excess := b.newLottery(coverage(spend)); excess <= 0 || spend <= forced {
			best, low = l, spend
		} else {
			high = spend
		}
	}
	// Near-equal costs come out best at a whole number of the dearest device.
	dearest := 0.0
	for i, x := range l.covered {
		if x > 0 && x < 1 {
			dearest = max(dearest, b.cost[i])
		}
	}
	if whole := forced + dearest*math.Floor((b.allowance()-forced)/dearest); l.byCount && whole < high {
		try(whole)
	}
	for step := 1.05 * (excess + rounding); best == nil; step *= 2 {
		try(max(forced, b.config.Budget-step))
	}
	for range 8 {
		if high-low > 1e-3*min(b.config.Budget, 1-b.config.Budget) {
			try((low + high) / 2)
		}
	}
	return best
}

func (l *lottery) coverage() []float64 { return l.covered }

// stake is an undecided device. Its chance is held/size.
type stake struct {
	held, size float64
	index      int
}

func (l *lottery) draw(d *dice) []bool {
	checked, left := make([]bool, len(l.covered)), l.allowance()
	// Only the last digits of a sum can make a draw too dear, but the budget is
	// a promise.
	check := func(i int) {
		if l.cost[i] <= left {
			checked[i], left = true, left-l.cost[i]
		}
	}
	stakes := make([]stake, len(l.covered))
	dear, cheap := 0, len(stakes)
	for i, x := range l.covered {
		switch c := l.cost[i]; {
		case x == 1:
			checked[i], left = true, left-c
		case x == 0:
		case l.byCount:
			stakes[dear] = stake{x, 1, i}
			dear++
		case c > l.cheap:
			stakes[dear] = stake{x * c, c, i}
			dear++
		default:
			cheap--
			stakes[cheap] = stake{x * c, c, i}
		}
	}
	overspent := settle(stakes[:dear], d, check)
	for k := cheap; k < len(stakes); k++ {
		s := &stakes[k]
		s.held = min(s.size, max(0, s.held-overspent*min(s.held, s.size-s.held)/l.spread))
	}
	settle(stakes[cheap:], d, check)
	return checked
}

// settle decides the stakes, and returns how much more than their sum it spent.
// It takes them in random order, so that one device says little about another.
func settle(stakes []stake, d *dice, check func(int)) float64 {
	if len(stakes) == 0 {
		return 0
	}
	for k := 1; k < len(stakes); k++ {
		j := d.below(k + 1)
		stakes[k], stakes[j] = stakes[j], stakes[k]
	}
	a := stakes[0]
	for _, b := range stakes[1:] {
		toA, toB := min(a.size-a.held, b.held), min(b.size-b.held, a.held)
		if d.float()*(toA+toB) >= toB {
			a, b = b, a
		}
		// b gives to a until a is full or b is empty.
		if need := a.size - a.held; need <= b.held {
			check(a.index)
			b.held -= need
			a = b
		} else {
			a.held += b.held
		}
	}
	if d.float()*a.size < a.held {
		check(a.index)
		return a.size - a.held
	}
	return -a.held
}

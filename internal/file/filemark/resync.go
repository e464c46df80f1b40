package filemark

import (
	"context"

	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/scheme/chance"
)

const (
	// MaxShift is how many rows one cut or insertion may have, when there are
	// several in a file. A single one is found whatever its size.
	MaxShift = 10_000
	// shiftedFalseAccept bounds the chance that a search, over all the places that it
	// tries, accepts rows that were not marked there. It is a thousandth of a window's own.
	shiftedFalseAccept = 1e-12
	// resumeFalseAccept bounds the chance that an lstm or static window in the midst of forged ones is accepted.
	resumeFalseAccept = 1e-5
	// Searching may look at this many samples at first, and at searchIncome more for
	// each sample of the file. That keeps the time of a check linear.
	searchSavings = 1 << 28
	searchIncome  = 16
)

// maxRun is the most windows that are put together as evidence for one place.
// Only short windows with few bits need many.
func maxRun(window int64) int64 { return min(max(3200/window, 3), 32) }

// allowance is what the channels of one check share: their bounds, and what they may still spend.
type allowance struct {
	ctx       context.Context
	traits    scheme.Traits
	maxShift  int64
	horizon   int64 // rows looked at after a failure
	credit    int64 // samples
	ranOut    bool
	spansLeft int
	shifts    [8]int64 // found lately; a cut row is cut from every channel
	nextShift int
}

func newAllowance(ctx context.Context, m *Manifest) *allowance {
	// The bound shrinks for more than a hundred channels, to bound the buffers.
	shift := min(MaxShift, int64(1_000_000/len(m.Channels)))
	return &allowance{ctx: ctx, traits: scheme.Of(m.Scheme), maxShift: shift, horizon: 2*shift + 4*int64(m.Window), credit: searchSavings, spansLeft: maxSpans}
}

func (a *allowance) earn(samples int64) {
	a.credit = min(a.credit+searchIncome*samples, searchSavings)
}

// recover finds the first window that lies intact before the row limit.
func (t *tracker) recover(limit int64) (place, bool) {
	// Two shifts need no search: that of the last window, if rows were only
	// altered, and that of the file's end, if this was the last cut or insertion.
	current, final := t.shift(t.next), t.fileRows-t.rows
	anchor, anchored := t.scan(current, limit, t.resumes)
	if anchored && t.traits.Repeats { // its mark is the same everywhere, and may pass shifted too
		return anchor, true
	}
	if final != current {
		if p, ok := t.scan(final, anchor.row, func(p place) bool { return t.certain(p, float64(t.horizon)) }); ok {
			anchor, anchored = t.extendBack(p), true
		}
	}
	bounded := anchored || limit == t.fileRows
	var p place
	var found bool
	// What a search finds need not be the first run, so search again before it.
	for q, ok := t.search(anchor); ok; q, ok = t.search(q) {
		p, found = q, true
	}
	if found && bounded && t.shift(anchor) == current {
		// All is in place before and after. Unless most of what lies between is
		// shifted as one, it was swapped with other rows, and is not vouched for.
		var run int64
		for q := p; q.window < anchor.window && t.after(q).row <= anchor.row && t.check(q).Authentic; q = t.after(q) {
			run++
		}
		found = 2*run > anchor.window-t.next.window
	}
	switch {
	case found:
		return p, true
	case !anchored:
		t.earn(limit - t.row)
	}
	return anchor, anchored
}

// scan returns the first place with this shift that passes test and starts before
// limit, or else the place of the file's end with the row of limit.
func (t *tracker) scan(shift, limit int64, test func(place) bool) (place, bool) {
	for k := max(t.next.window, t.from(t.row-shift)); k < t.count && t.start(k)+shift < limit; k++ {
		if p := (place{k, t.start(k) + shift}); test(p) {
			return p, true
		}
	}
	return place{t.count, limit}, false
}

// search looks for a window that lies wholly before end, in rows and in order,
// and is shifted by at most maxShift from the last accepted one. It probes every
// window at first and then at doubling distances, and goes back from what it finds.
func (t *tracker) search(end place) (place, bool) {
	if end.window == t.next.window || end.row-t.row < min(t.window, t.length(t.count-1)) {
		return place{}, false
	}
	probes := []int64{t.row}
	for d := t.window; t.row+d < end.row; d += t.window {
		if probes = append(probes, t.row+d); d >= 8*t.window {
			d += d - t.window
		}
	}
	if t.row > t.next.row { // deep in a run of failures, one probe a horizon will do
		probes = []int64{max(t.row, end.row-2*t.window-t.length(t.count-1))}
	}
	current := t.shift(t.next)
	trials := float64(len(probes)) * float64(4*t.maxShift+2*int64(len(t.shifts))+4)
	try := func(probe, shift int64) (place, bool) {
		k := t.from(probe - shift)
		p := place{k, t.start(k) + shift}
		if shift == current || k < t.next.window || k >= end.window || p.row >= probe+t.window || t.after(p).row > end.row {
			return p, false
		}
		t.credit -= t.window
		if !t.certain(p, trials) {
			return p, false
		}
		t.shifts[t.nextShift%len(t.shifts)] = shift
		t.nextShift++
		return t.extendBack(p), true
	}
	for _, shift := range t.shifts[:min(t.nextShift, len(t.shifts))] {
		for _, probe := range probes {
			if p, ok := try(probe, shift); ok {
				return p, true
			}
		}
	}
	// A row or a few lost is the usual case, so look near before looking far.
	near := min(t.window, t.maxShift)
	for _, band := range [][2]int64{{1, near}, {near + 1, t.maxShift}} {
		for _, probe := range probes {
			for d := band[0]; d <= band[1]; d++ {
				if t.credit < 0 || d%1024 == 0 && t.ctx.Err() != nil {
					t.ranOut = true
					return place{}, false
				}
				for _, shift := range [2]int64{current - d, current + d} {
					if p, ok := try(probe, shift); ok {
						return p, true
					}
				}
			}
		}
	}
	return place{}, false
}

// resumes reports whether a run of failures ends at p, which is not shifted. With
// few bits a forged window passes now and then, so one alone is not believed.
func (t *tracker) resumes(p place) bool {
	if t.traits.Decisive {
		return t.check(p).Authentic
	}
	return t.passesBeyond(p, resumeFalseAccept)
}

// certain reports whether the windows from p on pass so well that, among so many
// trials, none would do as well by chance.
func (t *tracker) certain(p place, trials float64) bool {
	return t.passesBeyond(p, shiftedFalseAccept/trials)
}

// passesBeyond reports whether a run from p passes so well that chance would do as well at most that often.
func (t *tracker) passesBeyond(p place, often float64) bool {
	product, runs := 1.0, maxRun(t.window)
	for n := 1; int64(n) <= runs; n, p = n+1, t.after(p) {
		result := t.check(p)
		if !result.Authentic {
			return false
		}
		product *= result.FalseAccept
		bound := product // a learned reader gives inverse likelihood ratios, whose product is a bound as it is
		if !t.traits.Learns {
			bound = chance.OfProduct(product, n)
		}
		if bound*float64(runs) <= often {
			return true
		}
	}
	return false
}

// extendBack returns the first window of the run that ends with p.
func (t *tracker) extendBack(p place) place {
	for {
		before := place{p.window - 1, p.row - t.window}
		if before.window < t.next.window || before.row < t.row || !t.check(before).Authentic {
			return p
		}
		p = before
	}
}

package track

import (
	"math/bits"
	"time"
)

// Work is counted in samples checked. A try also costs tryCost, and a checker for another length checkerCost.
const (
	tryCost     = 150
	checkerCost = 3000
	// For each sample, in the same unit: drawing chips, preparing for correlation, and a check without and with networks.
	chipsCost, loadCost, plainCost, networkCost = 2, 40, 15, 300
	// So many samples are correlated at one offset for the cost of one.
	correlationsPerCost = 2

	// What a budget earns in a second, and can save. Near work looks where the last
	// window points, and far work everywhere that the tolerance allows.
	nearIncome, nearSavings = 48 << 20, 24 << 20
	farIncome, farSavings   = 16 << 20, 16 << 20
	// The bounds of one search.
	maxNear, maxFar = 64 << 20, 512 << 20
	// When many tracks fail at once, each window that they wait brings more credit, up to maxWait.
	// So their searches are spread over time, and the other tracks are not held up.
	waitCredit, maxWait = 8 << 20, 32
	// A track that keeps failing searches far after 1, 2, 4, ... windows, and then once in farEvery.
	farEvery = 64
)

// Budget bounds the searches of all the tracks that share it, for an attacker
// decides how often they fail. The zero value is full.
type Budget struct {
	nearSpent, farSpent int64
	scratch             scratch
}

// Earn adds what a time is worth.
func (b *Budget) Earn(d time.Duration) {
	seconds := min(d, time.Minute).Seconds()
	b.nearSpent = max(0, b.nearSpent-int64(seconds*nearIncome))
	b.farSpent = max(0, b.farSpent-int64(seconds*farIncome))
}

// defers reports that a track's first failure must wait, having waited for some windows.
func (b *Budget) defers(waited int) bool {
	return waited < maxWait && b.nearSpent >= nearSavings+int64(waited)*waitCredit
}

// affords reports that a track may try all counts or lengths on a window. One that may well be innocent does so on credit.
func (b *Budget) affords(innocent bool) bool {
	return b.nearSpent < nearSavings || innocent && b.nearSpent < 4*maxWait*waitCredit
}

// grant returns what a track may spend on its next search.
func (b *Budget) grant(t *Track, window int) (near, far int64) {
	try := int64(window + tryCost)
	switch slide := int64(window) * try; {
	// A first failure may well be innocent, so it is looked into even on credit.
	case t.Failures == 0 && b.nearSpent < 4*maxWait*waitCredit:
		near = min(maxNear, 32*slide+8192*try)
	case b.nearSpent < nearSavings/2:
		near = min(maxNear, 6*slide+512*try)
	}
	due := bits.OnesCount(uint(t.Failures)) <= 1 || t.Failures%farEvery == 0
	// A track's first search, and its first failure, come before the others, unless many fail at once.
	first := (t.unsearched() || t.Failures == 0) && b.nearSpent < nearSavings/16
	if due && b.farSpent < farSavings || first && b.farSpent < 2*farSavings {
		far = maxFar
	}
	return near, far
}

// Package chance counts the tries of a search for windows against its false accepts.
package chance

import "math"

// Certain is the chance of a forgery that is small enough to act on.
const Certain = 1e-9

// Share returns the false accept that the k-th try of a search may have, from 1,
// so that all together stay within Certain. Each of the first eight decades of
// tries gets an eighth of it, and later tries get nothing.
func Share(k int) float64 {
	for decade := 1; decade < 1e8; decade *= 10 {
		if k <= decade {
			return Certain / 8 / float64(decade)
		}
	}
	return -1
}

// OfProduct returns the chance that n uniform numbers multiply to at most x.
func OfProduct(x float64, n int) float64 {
	if x <= 0 {
		return 0
	}
	sum, term := 0.0, x
	for i := 1; i <= n; i++ {
		sum += term
		term *= -math.Log(x) / float64(i)
	}
	return sum
}

// Endless is Share for a search that has no last try. The shares of all tries add up to less than Certain.
func Endless(k int64) float64 {
	spread := 1 + math.Log(float64(k))
	return Certain / 2 / float64(k) / (spread * spread)
}

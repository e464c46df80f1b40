//go:build !race

package realdata

// Race reports that the race detector is on. It slows numeric code tenfold,
// so heavy single-threaded tests shrink or skip.
const Race = false

package lstm

import "math/bits"

// An incident opens when AlarmFailures of the last AlarmSpan checked windows
// have failed. One failure is not enough, because noise causes one now and then.
const (
	AlarmFailures = 2
	AlarmSpan     = 3
)

// Recent remembers which of a channel's last windows failed. The zero value has seen no failure.
type Recent uint8

// Observe adds a window, and reports whether the recent failures call for an incident.
func (r *Recent) Observe(failed bool) bool {
	*r = *r << 1 & (1<<AlarmSpan - 1)
	if failed {
		*r |= 1
	}
	return bits.OnesCount8(uint8(*r)) >= AlarmFailures
}

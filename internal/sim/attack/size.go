package attack

import "slices"

// sizeless are the kinds that have nothing for Spec.Size to set.
var sizeless = []Kind{
	Replay, ReplayVerbatim, Splice, SpliceChannel, Reorder, Drop, Delay, Freeze, Negate, Shift,
	Copy, Reverse, KeepFeatures, NonFinite, Truncate, Future, Float32, Loss, Repeat, Jitter,
}

// Sized reports whether Spec.Size can change what the kind does.
func (k Kind) Sized() bool { return !slices.Contains(sizeless, k) }

package attack

import (
	"fmt"
	"slices"
	"strings"
)

// Kind names an attack or a harmless change.
type Kind string

// The attacks. Catalogue describes each.
const (
	Inject         Kind = "inject"
	Replay         Kind = "replay"
	ReplayVerbatim Kind = "replay-verbatim"
	Splice         Kind = "splice"
	SpliceChannel  Kind = "splice-channel"
	Reorder        Kind = "reorder"
	Drop           Kind = "drop"
	Delay          Kind = "delay"
	Freeze         Kind = "freeze"
	Bias           Kind = "bias"
	Drift          Kind = "drift"
	Gain           Kind = "gain"
	Spike          Kind = "spike"
	Pulse          Kind = "pulse"
	Tone           Kind = "tone"
	Negate         Kind = "negate"
	Shift          Kind = "shift"
	Averaging      Kind = "averaging"
	Eigenvector    Kind = "eigenvector"
	Copy           Kind = "copy"
	Transplant     Kind = "transplant"
	Overdrive      Kind = "overdrive"
	Reverse        Kind = "reverse"
	KeepFeatures   Kind = "keep-features"
	LatticeStep    Kind = "lattice-step"
	Lopsided       Kind = "lopsided"
	Huge           Kind = "huge"
	NonFinite      Kind = "non-finite"
	Truncate       Kind = "truncate"
	Downgrade      Kind = "downgrade"
	OldModel       Kind = "old-model"
	OldKey         Kind = "old-key"
	Future         Kind = "future"
	Race           Kind = "race"
	Echo           Kind = "echo"
	Dilute         Kind = "dilute"
)

// The harmless changes.
const (
	Noise       Kind = "noise"
	RoundDigits Kind = "round-digits"
	RoundBits   Kind = "round-bits"
	Float32     Kind = "float32"
	Loss        Kind = "loss"
	Repeat      Kind = "repeat"
	Jitter      Kind = "jitter"
)

// Info describes a kind to a user.
type Info struct {
	Kind     Kind   `json:"kind"`
	Harmless bool   `json:"harmless"`
	Summary  string `json:"summary"`
}

type entry struct {
	kind    Kind
	play    play
	summary string
}

var attacks = []entry{
	{Inject, inject, "sends a made-up signal with the real one's level and spectrum"},
	{Replay, replay, "sends recorded windows under the current start times"},
	{ReplayVerbatim, replayVerbatim, "sends recorded windows unchanged, in place of the current ones"},
	{Splice, splice, "sends another device's samples"},
	{SpliceChannel, spliceChannel, "sends the samples of another channel of the device"},
	{Reorder, reorder, "exchanges the samples of neighbouring windows"},
	{Drop, drop, "withholds windows"},
	{Delay, delay, "holds windows back, then sends them unchanged"},
	{Freeze, freeze, "holds one value"},
	{Bias, bias, "adds an offset"},
	{Drift, drift, "adds an offset that grows by a twentieth of the size with each window"},
	{Gain, gain, "amplifies the signal"},
	{Spike, spike, "changes one sample of each window"},
	{Pulse, pulse, "adds an aligned pulse or comb, which a Hadamard transform keeps sparse"},
	{Tone, tone, "adds a sine wave"},
	{Negate, negate, "mirrors the signal about its mean"},
	{Shift, shift, "moves the signal by one sample"},
	{Averaging, averaging, "recovers a fixed mark by averaging windows, and adds it to a fake"},
	{Eigenvector, eigenvector, "recovers a fixed key from the frames' covariance, and marks a fake with its right fingerprint"},
	{Copy, copyMark, "lifts each window's mark off by denoising, and adds it to a fake with like features"},
	{Transplant, transplant, "as copy, but onto any fake, with the bits flipped in which its fingerprint differs"},
	{Overdrive, overdrive, "sends a false level, with the lifted mark made loud in two frames"},
	{Reverse, reverse, "reverses each window in time, which keeps the five features"},
	{KeepFeatures, keepFeatures, "reverses the signal under the mark, and leaves the mark in place"},
	{LatticeStep, latticeStep, "adds whole multiples of the nominal lattice step"},
	{Lopsided, lopsided, "adds the estimated mark to one part of a window, and takes it from another"},
	{Huge, huge, "sends values so large that they have no fractional part"},
	{NonFinite, nonFinite, "sends NaN and infinities"},
	{Truncate, truncate, "cuts the end off each window"},
	{Downgrade, downgrade, "sends a fake that claims another scheme"},
	{OldModel, oldModel, "sends a fake that claims another model version"},
	{OldKey, oldKey, "sends a fake that claims another key version"},
	{Future, future, "adds windows dated a day ahead, to lock the device out"},
	{Race, race, "sends a fake just before each genuine window, under its start time"},
	{Echo, echo, "sends a fake just after each genuine window, under its start time"},
	{Dilute, dilute, "sends fakes, each followed by the same two genuine windows, to keep the share of failures low"},
}

var harmless = []entry{
	{Noise, noise, "adds white noise that the scheme should tolerate"},
	{RoundDigits, roundDigits, "rounds to fewer decimal places"},
	{RoundBits, roundBits, "rounds to fewer bits"},
	{Float32, toFloat32, "converts the samples to float32"},
	{Loss, loss, "loses one window in twenty"},
	{Repeat, repeat, "delivers one window in four twice"},
	{Jitter, jitter, "delivers windows up to three periods late, and so out of order"},
}

// Catalogue lists the attacks, then the harmless changes.
func Catalogue() []Info {
	var infos []Info
	for i, e := range slices.Concat(attacks, harmless) {
		infos = append(infos, Info{Kind: e.kind, Harmless: i >= len(attacks), Summary: e.summary})
	}
	return infos
}

// ParseKind returns the kind of that name. Its error lists the known ones.
func ParseKind(name string) (Kind, error) {
	if lookup(Kind(name)).play != nil {
		return Kind(name), nil
	}
	var names []string
	for _, info := range Catalogue() {
		names = append(names, string(info.Kind))
	}
	return "", fmt.Errorf("unknown kind of attack %q; the kinds are %s", name, strings.Join(names, ", "))
}

// Harmless reports whether k is a change that should not be called a forgery.
func (k Kind) Harmless() bool {
	return slices.ContainsFunc(harmless, func(e entry) bool { return e.kind == k })
}

// History returns how many earlier windows of each channel an attacker of this
// kind can put to use. Every kind also works with none.
func (k Kind) History() int {
	switch k {
	case Replay, ReplayVerbatim, Averaging:
		return TapeWindows
	case Eigenvector, Copy, Transplant, Overdrive, KeepFeatures:
		return studyWindows
	default:
		return recentWindows
	}
}

func lookup(k Kind) entry {
	for _, entries := range [][]entry{attacks, harmless} {
		for _, e := range entries {
			if e.kind == k {
				return e
			}
		}
	}
	return entry{}
}

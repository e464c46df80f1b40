// Package scheme says how the schemes differ, so that no other package has to
// ask which one it has. The folders below it hold the schemes' mathematics.
package scheme

import "github.com/sigmark/sigmark/watermark"

// Traits is what the rest of Sigmark needs to know of a scheme.
type Traits struct {
	// Decisive: one window is proof. A genuine one never fails, and a forged one
	// passes at most once in 1e9. Other schemes are believed only over a run.
	Decisive bool
	// Bits: the mark is a string of bits, each spread over a symbol of Chips samples
	// with an amplitude Beta. Without it, a Sensitivity sizes the mark.
	Bits bool
	// Removable: the gateway can take the mark out of an authentic window.
	Removable bool
	// Learns: the scheme has trained models, and a window names the version that marked it.
	Learns bool
	// Repeats: every window has the same mark, so it says nothing of its place,
	// and an eavesdropper can recover it.
	Repeats bool
}

var table = map[watermark.Scheme]Traits{
	watermark.Lattice: {Decisive: true},
	watermark.LSTM:    {Bits: true, Removable: true, Learns: true},
	watermark.Static:  {Bits: true, Removable: true, Repeats: true},
}

// Of returns the traits of a scheme. An unknown one has none.
func Of(s watermark.Scheme) Traits { return table[s] }

// All lists the schemes, the default first.
func All() []watermark.Scheme {
	return []watermark.Scheme{watermark.Lattice, watermark.LSTM, watermark.Static}
}

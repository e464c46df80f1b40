package watermark

import (
	"fmt"
	"math"
)

// A Scheme is a way of marking. Its number is part of the frame format.
type Scheme uint8

// The schemes. The package comment compares them.
const (
	Static  Scheme = 1
	LSTM    Scheme = 2
	Lattice Scheme = 3
)

var schemeNames = map[Scheme]string{Static: "static", LSTM: "lstm", Lattice: "lattice"}

// ParseScheme returns the scheme with the given name.
func ParseScheme(name string) (Scheme, error) {
	for s, known := range schemeNames {
		if name == known {
			return s, nil
		}
	}
	return 0, fmt.Errorf("unknown scheme %q: use lattice, lstm or static", name)
}

// String returns the scheme's name.
func (s Scheme) String() string {
	if name, ok := schemeNames[s]; ok {
		return name
	}
	return fmt.Sprintf("scheme(%d)", uint8(s))
}

// MarshalText returns the scheme's name, or an error if there is no such scheme.
func (s Scheme) MarshalText() ([]byte, error) {
	name, ok := schemeNames[s]
	if !ok {
		return nil, fmt.Errorf("unknown scheme number %d", uint8(s))
	}
	return []byte(name), nil
}

// UnmarshalText reads a scheme's name.
func (s *Scheme) UnmarshalText(name []byte) error {
	parsed, err := ParseScheme(string(name))
	if err == nil {
		*s = parsed
	}
	return err
}

// Bounds of [Params.Window].
const (
	MinLatticeWindow = 64
	MaxWindow        = 1 << 20
)

// Amplitudes stay where their squares and reciprocals are ordinary numbers.
const (
	minAmplitude = 1e-100
	maxAmplitude = 1e100
)

// Params are the public parameters of a mark. Marker and checker must agree on
// every field that their scheme uses; the other fields are ignored.
type Params struct {
	Scheme Scheme
	// Window is the number of samples in every window.
	Window int
	// Sensitivity (lattice) is the RMS of the smallest change that is caught
	// all but once in 1e9 times, in the sensor's units.
	Sensitivity float64
	// Beta (static) is the amplitude of the mark, in the sensor's units. For
	// lstm it is the least amplitude, for quiet or flat windows, and may be 0.
	Beta float64
	// BetaRatio (lstm) is the amplitude relative to the window's own standard deviation.
	BetaRatio float64
	// Chips (static, lstm) is the number of samples that carry one bit.
	Chips int
	// FixedKey (lstm) uses one key sequence for all windows, as the paper does.
	// Replay and key recovery then succeed.
	FixedKey bool
	// Model (lstm) holds the trained networks. Nil is version 0.
	Model *Model
}

// Validate reports the first parameter that the scheme cannot work with.
func (p Params) Validate() error {
	if p.Window < 1 || p.Window > MaxWindow {
		return fmt.Errorf("window is %d samples: it must be from 1 to %d", p.Window, MaxWindow)
	}
	switch p.Scheme {
	case Lattice:
		return validateLattice(p)
	case Static:
		return validateStatic(p)
	case LSTM:
		return validateLSTM(p)
	default:
		return fmt.Errorf("unknown scheme number %d: use lattice, lstm or static", uint8(p.Scheme))
	}
}

func validateAmplitude(name string, v float64) error {
	if math.IsNaN(v) || v < minAmplitude || v > maxAmplitude {
		return fmt.Errorf("%s is %g: it must be a positive number, from %g to %g", name, v, minAmplitude, maxAmplitude)
	}
	return nil
}

package watermark

import (
	"encoding/binary"
	"fmt"
	"math"
	"sort"
)

// static is the paper's spread-spectrum mark: every window carries the same bit
// string, and every bit the same key sequence.
type static struct {
	beta    float64
	chips   []float64 // the key sequence, ±1
	bits    []byte    // the bit string, as signAt reads it
	symbols int       // its length
	allowed int       // wrong bits that still pass
}

func validateStatic(p Params) error {
	if p.Chips < 2 || p.Chips > p.Window {
		return fmt.Errorf("chips is %d: it must be from 2 to the window, %d", p.Chips, p.Window)
	}
	return validateAmplitude("beta", p.Beta)
}

func newStatic(key Key, p Params) (scheme, error) {
	params := binary.BigEndian.AppendUint32(nil, uint32(p.Window))
	params = binary.BigEndian.AppendUint32(params, uint32(p.Chips))
	params = binary.BigEndian.AppendUint64(params, math.Float64bits(p.Beta))
	stream, err := newKeyStream(key, "sigmark v1 static", params)
	if err != nil {
		return nil, err
	}
	s := &static{beta: p.Beta, chips: make([]float64, p.Chips), symbols: p.Window / p.Chips}
	secrets := stream.fill(make([]byte, 4*p.Chips+(s.symbols+7)/8+streamSpare), 0, 0)
	balancedChips(s.chips, secrets)
	s.bits = secrets[4*p.Chips:]
	s.allowed = allowedBitErrors(s.symbols, falseAcceptTarget)
	return s, nil
}

// balancedChips fills chips with as many +1 as -1 (one more +1 if their number
// is odd), in an order drawn from four bytes of random for each.
func balancedChips(chips []float64, random []byte) {
	negative := uint64(len(chips) / 2)
	for i := range chips {
		chips[i] = 1
		if uint64(binary.LittleEndian.Uint32(random[4*i:]))*uint64(len(chips)-i)>>32 < negative {
			chips[i] = -1
			negative--
		}
	}
}

// add adds the mark to samples, with the given amplitude.
func (s *static) add(samples []float64, amplitude float64) {
	for f := range s.symbols {
		a := amplitude * signAt(s.bits, f)
		for i, chip := range s.chips {
			samples[f*len(s.chips)+i] += a * chip
		}
	}
}

// agreement correlates symbol f with its mark: it is positive if the bit reads
// right. Removing the mean changes nothing when the key sequence is balanced,
// and keeps an offset out when its length is odd.
func (s *static) agreement(samples []float64, f int) float64 {
	symbol := samples[f*len(s.chips):][:len(s.chips)]
	var sum, dot, balance float64
	for i, chip := range s.chips {
		v := symbol[i] - symbol[0] // so that a flat symbol gives exactly 0
		sum += v
		dot += v * chip
		balance += chip
	}
	return (dot - balance*sum/float64(len(symbol))) * signAt(s.bits, f)
}

// mark fails only if rounding takes the mark away. As published, the signal
// itself flips a bit now and then, at the rate that BitErrorRate gives.
func (s *static) mark(_ uint16, _ int64, dst, src []float64, r Rounder) error {
	copy(dst, src)
	s.add(dst, s.beta)
	if r != nil {
		r.Round(dst)
	}
	if err := rangeError(dst, s.beta*exactRange, "beta"); err != nil {
		return err
	}
	var kept float64
	for f := range s.symbols {
		kept += s.agreement(dst, f) - s.agreement(src, f)
	}
	// Full scale clips every second chip, so half is still a sound mark.
	if kept /= s.beta * float64(s.symbols*len(s.chips)); kept < 0.25 {
		return fmt.Errorf("%w: %.0f%% of it is left; raise beta from %g to at least one unit of the last place", ErrTooCoarse, 100*max(kept, 0), s.beta)
	}
	return nil
}

func (s *static) check(_ uint16, _ int64, samples []float64, restore bool) Result {
	if firstBeyond(samples, s.beta*exactRange) >= 0 {
		return s.reject()
	}
	wrong := 0
	for f := range s.symbols {
		if s.agreement(samples, f) <= 0 {
			wrong++
		}
	}
	result := s.result(wrong)
	if restore && result.Authentic {
		s.add(samples, -s.beta)
	}
	return result
}

func (s *static) reject() Result { return s.result(s.symbols) }

func (s *static) result(wrong int) Result {
	return Result{
		Authentic:   wrong <= s.allowed,
		Score:       float64(wrong),
		Threshold:   float64(s.allowed),
		FalseAccept: guessChance(s.symbols, wrong),
	}
}

// guessChance is the chance that at most wrong of bits fair guesses are wrong.
func guessChance(bits, wrong int) float64 {
	if wrong >= bits {
		return 1
	}
	var sum float64
	logTerm := -float64(bits) * math.Ln2
	for k := range wrong + 1 {
		sum += math.Exp(logTerm)
		logTerm += math.Log(float64(bits-k) / float64(k+1))
	}
	return min(sum, 1)
}

// allowedBitErrors is the most wrong bits that keep guessChance within target,
// or 0 if there are too few bits to reach it.
func allowedBitErrors(bits int, target float64) int {
	return max(0, sort.Search(bits, func(wrong int) bool { return guessChance(bits, wrong) > target })-1)
}

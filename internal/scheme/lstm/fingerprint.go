package lstm

import (
	"encoding/binary"
	"math"
)

// A window's secrets are bitSecrets bytes for each bit, then four bytes for each
// chip. A bit's bytes, little-endian:
//
//	salt:u64  dither of scale, mean and shape:3*u16  pad:u8  unused:u8
const bitSecrets = 16

// SecretBytes returns the number of random bytes that one window needs.
func (c *Config) SecretBytes() int {
	if c.Fixed {
		return bitSecrets*c.bits() + 4*c.Chips
	}
	return (bitSecrets + 4*c.Chips) * c.bits()
}

// drawChips fills each symbol with as many +1 as -1, so that the mark leaves the mean alone.
func (c *Config) drawChips(chips []float32, secrets []byte) {
	random := secrets[bitSecrets*c.bits():]
	for at := 0; at < len(chips); at += c.Chips {
		symbol, negative := chips[at:at+c.Chips], int64(c.Chips/2)
		if c.Fixed && at > 0 {
			copy(symbol, chips)
			continue
		}
		for i := range symbol {
			draw := int64(binary.LittleEndian.Uint32(random[4*(at+i):])) * int64(len(symbol)-i) >> 32
			take := (draw - negative) >> 63 // -1 or 0; a branch here would be mispredicted half of the time
			symbol[i] = float32(1 + 2*take)
			negative += take
		}
	}
}

// bit is one bit of a fingerprint. Each byte holds it for all variants.
type bit struct {
	own       byte    // in the cell that the features fall in
	neighbour byte    // across the nearest boundary
	crossed   float32 // the chance that the device's features lay across it
}

// expected is the mean of the bit, as +1 or -1, under one variant.
func (b bit) expected(variant int) float32 {
	return sign(b.own, variant)*(1-b.crossed) + sign(b.neighbour, variant)*b.crossed
}

func sign(bits byte, variant int) float32 { return float32(1 - 2*int(bits>>variant&1)) }

// baseDoubt is the standard error, in cells, that noise 20 dB below the signal gives a feature.
const baseDoubt = 0.02

// fingerprint turns features into bits. Each bit has a quantiser of its own,
// shifted by a dither, for the scale, the mean and one of the shape features, and
// is a hash of the three cells. So the further a feature moves, the more bits
// change, and a boundary that is close spoils only one.
//
// The salt makes the hash secret. With a public hash and only a pad, whoever
// could see the chips would know which symbols to flip for any other signal.
func (c *Config) fingerprint(bits []bit, f *features, secrets []byte) {
	// Longer windows have steadier features, and get finer cells.
	root := math.Sqrt(float64(c.Window))
	scaleWidth, meanWidth := max(0.35, 7/root), max(0.25, 7.5/root)
	mean, logScale := f.levels()
	logScale /= scaleWidth
	for j := range bits {
		secret := secrets[j*bitSecrets:][:bitSecrets]
		salt, dithers, pad := binary.LittleEndian.Uint64(secret), binary.LittleEndian.Uint64(secret[8:]), secret[14]
		if c.Fixed {
			salt = mix(uint64(j) + 1)
			dithers = mix(salt)
		}
		dither := func(i int) float64 { return float64(uint16(dithers>>(16*i))) / (1 << 16) }
		// The mean is measured in the quantised scale, on which both sides agree
		// exactly. A large offset would magnify any error in the scale itself.
		meanAt := func(scaleCell float64) float64 {
			return mean/(meanWidth*math.Exp((scaleCell+0.5-dither(0))*scaleWidth)) + dither(1)
		}
		at := [3]float64{logScale + dither(0), 0, f.shape[j%shapeFeatures] + dither(2)}
		at[1] = meanAt(math.Floor(at[0]))
		doubt := [3]float64{baseDoubt + f.scaleDoubt, baseDoubt + f.meanDoubt, baseDoubt + f.shapeDoubt[j%shapeFeatures]}

		var cells [3]float64
		nearest, crossed := 0, 0.0
		for i, v := range at {
			cells[i] = math.Floor(v)
			distance := 0.5 - math.Abs(v-cells[i]-0.5)
			if p := 0.5 - distance/(4*doubt[i]); p > crossed {
				nearest, crossed = i, p
			}
		}
		bits[j] = bit{own: hashCells(salt, cells) ^ pad, crossed: float32(crossed)}
		if crossed > 0 {
			cells[nearest] += math.Copysign(1, at[nearest]-cells[nearest]-0.5)
			if nearest == 0 {
				cells[1] = math.Floor(meanAt(cells[0]))
			}
			bits[j].neighbour = hashCells(salt, cells) ^ pad
		}
	}
}

func hashCells(salt uint64, cells [3]float64) byte {
	for _, cell := range cells {
		salt = mix(salt + uint64(int64(cell)))
	}
	return byte(salt >> 56)
}

// mix is the output function of SplitMix64. It need not be a cipher: a salt is
// used for one window, which shows one bit of the result.
func mix(x uint64) uint64 {
	x = (x ^ x>>30) * 0xbf58476d1ce4e5b9
	x = (x ^ x>>27) * 0x94d049bb133111eb
	return x ^ x>>31
}

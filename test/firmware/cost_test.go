package firmware

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"math"
	"math/big"
	"strings"
	"testing"
)

const (
	flashTarget = 8192
	ratioTarget = 3
)

func ramTarget(samples int) int { return 8*samples + 1024 }

// The target is for the library's own code. The linked size adds what it takes from
// the C library: on the M4F only memcpy and memset, which every firmware has.
func TestFlash(t *testing.T) {
	dir := workshop(t)
	size := func(name string) (flash, state int) {
		var data, bss int
		_, sizes, _ := strings.Cut(tool(t, "arm-none-eabi-size", dir).Run(name), "\n")
		_, err := fmt.Sscan(sizes, &flash, &data, &bss)
		must(t, err)
		return flash, data + bss
	}
	for _, g := range targets[1:] {
		g.compile(t, dir, "-c", abs(t, "../../firmware/sigmark.c"))
		g.compile(t, dir, "sigmark.o", "-nostartfiles", "--specs=nano.specs", "-Wl,-e,sigmark_init", "-o", "library")
		own, state := size("sigmark.o")
		linked, _ := size("library")
		t.Logf("%s: %d bytes of flash, and %d with what it takes from the C library", g.name, own, linked)
		if state > 0 || g == cortexM4F && own > flashTarget {
			t.Errorf("%s: %d bytes of flash and %d of global state; the targets are %d and 0", g.name, own, state, flashTarget)
		}
		for line := range strings.Lines(tool(t, "arm-none-eabi-nm", dir).Run("library")) {
			if strings.Contains(line, "__aeabi_d") || strings.Contains(line, "2d\n") || strings.Contains(line, "alloc") {
				t.Errorf("%s uses double precision or the heap: %s", g.name, line)
			}
		}
	}
}

// sha256Constants returns the fractions of the cube roots of the first 64 primes, as C.
func sha256Constants() []byte {
	text := []byte("static const uint32_t K[64] = {")
	for n := int64(2); n <= 311; n++ {
		if big.NewInt(n).ProbablyPrime(0) {
			text = fmt.Appendf(text, "%#x,", uint32(uint64(math.Ldexp(math.Cbrt(float64(n)), 32))))
		}
	}
	return append(text, "};\n"...)
}

func TestInstructionsAndRAM(t *testing.T) {
	dir := workshop(t)
	type load struct {
		name                           string
		samples, whole                 int
		offset, amplitude, sensitivity float64
	}
	var loads []load
	for _, n := range []int{64, 65, 72, 78, 100, 129, 193, 256, 1000, 1025, 1500} {
		loads = append(loads, load{"floats", n, 0, 9.8, 1, 0.01})
	}
	for _, n := range []int{100, 1000} {
		loads = append(loads, load{"counts", n, 1, 2048, 500, 10}, load{"24-bit counts", n, 1, 64 * 101325, 500, 10}, load{"floats, large offset", n, 0, 101325, 5, 0.1})
	}
	var in []byte
	for _, l := range loads {
		in = fmt.Appendln(in, l.samples, l.whole, l.offset, l.amplitude, math.Float64bits(l.sensitivity)>>32)
	}
	write(t, dir, "in", in)
	write(t, dir, "sha256_constants.h", sha256Constants())
	cortexM4F.compile(t, dir, "-O2", "-c", abs(t, "testdata/hmac.c")) // the yardstick is built for speed
	cortexM4F.link(t, dir, abs(t, "testdata/measure.c"), "hmac.o", abs(t, "../../firmware/sigmark.c"))
	out := strings.NewReader(cortexM4F.run(t, dir))
	var million float64 // ticks
	_, err := fmt.Fscan(out, &million)
	must(t, err)
	for _, l := range loads {
		var mark, aes, yardstick float64
		var stack, memory int
		var mac string
		_, err := fmt.Fscan(out, &mark, &aes, &yardstick, &stack, &memory, &mac)
		must(t, err)
		want := hmac.New(sha256.New, append([]byte{2}, make([]byte, 31)...))
		if want.Write(make([]byte, 4*l.samples)); mac != hex.EncodeToString(want.Sum(nil)) {
			t.Fatalf("the yardstick is not HMAC-SHA256 at %d samples", l.samples)
		}
		t.Logf("%-20s %4d samples: %7.0f instructions, %.2f times HMAC's %6.0f (%.2f without the AES); RAM %5d of %5d bytes, %d of it stack",
			l.name, l.samples, mark/million*1e6, mark/yardstick, yardstick/million*1e6, (mark-aes)/yardstick, stack+memory, ramTarget(l.samples), stack)
		// Just over 64 samples pay for two blocks. The docs give their figure, and that of other samples.
		bound := l.name == "floats" && (l.samples == 64 || l.samples >= 78)
		if stack+memory > ramTarget(l.samples) || bound && mark > ratioTarget*yardstick {
			t.Errorf("%s, %d samples: a target is missed", l.name, l.samples)
		}
	}
}

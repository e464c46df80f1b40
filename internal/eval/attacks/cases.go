package attacks

import (
	"time"

	"github.com/sigmark/sigmark/internal/sim/attack"
)

// Trials run on a clock of their own, at ten windows a second and with the
// verifier's default bounds, whatever the recording's rate.
const (
	period = 100 * time.Millisecond
	// These lengths are in windows.
	attackLength   = 10
	harmlessLength = 100
	pastLateness   = 70
	shortLeadIn    = 3
)

// A section is one of the report's tables.
type section int

const (
	attacks  section = iota
	limits           // attacks that stay within a stated tolerance
	harmless         // changes that should raise no alarm
)

// testCase is one row of the report.
type testCase struct {
	name    string
	section section
	spec    attack.Spec // no kind leaves the link alone
	size    func(*scene) float64
	// The verifier judges leadIn genuine windows, then the attack lasts length
	// windows, and then tail genuine ones follow.
	leadIn, length, tail int
	unsteadyClock        bool
	// A case with a detour is only for bare streams, which may come in bursts.
	detour detour
	bursts bool
}

// plain is the signal's own standard deviation, or where it rests, well above the sensitivity.
func plain(s *scene) float64 { return max(s.spread(attackLength), 4*s.sensitivity) }

func sensitivities(n float64) func(*scene) float64 {
	return func(s *scene) float64 { return n * s.sensitivity }
}

func allCases() []testCase {
	var cases []testCase
	for _, info := range attack.Catalogue() {
		c := testCase{name: string(info.Kind), spec: attack.Spec{Kind: info.Kind}, size: plain, leadIn: shortLeadIn, length: attackLength}
		if info.Harmless {
			c.section, c.size, c.length = harmless, sensitivities(1.0/8), harmlessLength
		}
		if info.Kind == attack.Noise {
			cases = append(cases, c.variant("none", func(c *testCase) { c.spec.Kind = "" }))
		}
		cases = append(cases, c.family()...)
	}
	return append(cases, bareCases()...)
}

// family returns the case, fitted to its kind, and its variants.
func (c testCase) family() []testCase {
	sized := func(name string, section section, n float64) testCase {
		return c.variant(name, func(c *testCase) { c.section, c.size = section, sensitivities(n) })
	}
	sparse := func(name string, section section, every, length int) testCase {
		return c.variant(name, func(c *testCase) { c.section, c.spec.Every, c.length = section, every, length })
	}
	switch c.spec.Kind {
	case attack.Inject:
		return []testCase{c, sparse("inject-once", attacks, attackLength, attackLength), sparse("inject-sparse", attacks, 3, 60)}
	case attack.Replay:
		c.leadIn = pastLateness
	case attack.ReplayVerbatim:
		c.leadIn = attack.TapeWindows
	case attack.Drop:
		c.length, c.tail = 2*attackLength, pastLateness
		return []testCase{c, sparse("drop-sparse", limits, 12, harmlessLength), sparse("drop-brief", limits, 0, attackLength/2)}
	case attack.Delay:
		c.tail = pastLateness
		return []testCase{c, c.variant("delay-brief", func(c *testCase) { c.section, c.spec.Delay = limits, 4*time.Second })}
	case attack.Transplant:
		return []testCase{c, sparse("transplant-rare", attacks, 25, harmlessLength)}
	case attack.Dilute:
		c.length = 60
	case attack.Bias:
		return []testCase{c, sized("bias-faint", attacks, 1), sized("bias-1/2", limits, 0.5), sized("bias-1/4", limits, 0.25), sized("bias-1/8", limits, 0.125)}
	case attack.Gain, attack.Spike, attack.Pulse, attack.Tone, attack.Lopsided:
		return []testCase{c, sized(c.name+"-faint", attacks, 1)}
	case attack.Noise:
		return []testCase{c, c.variant("noise-loud", func(c *testCase) { c.size = func(s *scene) float64 { return s.quietest(harmlessLength) / 10 } })}
	case attack.Loss:
		c.tail = pastLateness
	case attack.Jitter:
		c.tail = pastLateness
		return []testCase{c, c.variant("clock-jitter", func(c *testCase) { c.spec.Kind, c.unsteadyClock = "", true })}
	}
	return []testCase{c}
}

func (c testCase) variant(name string, change func(*testCase)) testCase {
	c.name = name
	change(&c)
	return c
}

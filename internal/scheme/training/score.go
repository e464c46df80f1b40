package training

import (
	"cmp"
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
	"github.com/sigmark/sigmark/watermark"
)

// BER holds the bit error rate of each reader, on the same marked windows.
type BER struct {
	Correlator float64 `json:"correlator"`
	Linear     float64 `json:"linear"`
	LSTM       float64 `json:"lstm"`
}

func rates(count lstm.Errors) BER {
	n := float64(count.Bits)
	return BER{float64(count.Correlator) / n, float64(count.Linear) / n, float64(count.LSTM) / n}
}

// BitErrors marks random windows of the signal with random chips and bits until
// it has at least the given number of bits, and returns their number and the error
// rates. Under version 0 the correlator stands in for the other two readers.
func BitErrors(ctx context.Context, signal Signal, p watermark.Params, bits int, seed uint64) (int, BER, error) {
	return bitErrors(ctx, signal, p, Path{}, bits, seed)
}

func bitErrors(ctx context.Context, signal Signal, p watermark.Params, path Path, bits int, seed uint64) (int, BER, error) {
	c, err := modelConfig(p)
	source, short := newSampler(signal, p.Window)
	if err = cmp.Or(err, short); err != nil {
		return 0, BER{}, err
	}
	rng := rand.New(rand.NewPCG(seed, 0xb175))
	counter := lstm.NewCounter(c, path, signal.deviation(), rng)
	var count lstm.Errors
	// If nearly all windows can carry no mark, give up.
	for try := 0; count.Bits < bits && try < 1000+10*count.Bits; try++ {
		if err := ctx.Err(); err != nil {
			return 0, BER{}, err
		}
		count.Add(counter.Count(source.draw(rng)))
	}
	if count.Bits == 0 {
		return 0, BER{}, lstm.ErrFlat
	}
	return count.Bits, rates(count), nil
}

// A Score says how well a model does on a signal, behind a path.
type Score struct {
	// Failed of Windows distinct genuine windows failed their check, with further noise 20 dB below each.
	Windows int `json:"windows"`
	Failed  int `json:"failed"`
	// Caught of Edits edits to the other windows failed it.
	Edits  int `json:"edits,omitempty"`
	Caught int `json:"caught,omitempty"`
	// Bits are read from the same windows, each marked several times if they are few.
	Bits int `json:"bits"`
	BER  BER `json:"ber"`

	each []tally // only in a score that Evaluate has just returned
}

// tally is one window's part of a score.
type tally struct {
	failed bool
	caught int
	lstm.Errors
}

// lead weighs what each window says for one side, in standard deviations under the
// hypothesis that it could as well have spoken for the other. However often a window
// was marked, it is one witness.
func lead(windows int, gain func(i int) int) float64 {
	var sum, squares float64
	for i := range windows {
		g := float64(gain(i))
		sum, squares = sum+g, squares+g*g
	}
	return sum / math.Sqrt(squares+1e-9)
}

// Beats reports whether s beats another score that Evaluate gave on the same
// windows, and names what decided. A lead of less than two standard deviations is
// a tie, or equal models would replace each other for ever.
func (s Score) Beats(other Score) (wins bool, reason string) {
	own, rival := s.each, other.each
	count := map[bool]int{true: 1}
	for _, test := range []struct {
		won, lost string // a test without the first can only be lost
		gain      func(i int) int
	}{
		{"it fails fewer genuine windows", "it fails more genuine windows", func(i int) int { return count[rival[i].failed] - count[own[i].failed] }},
		{"", "it misreads more bits than its own linear reader", func(i int) int { return own[i].Linear - own[i].LSTM }},
		{"it catches more edits", "it catches fewer edits", func(i int) int {
			return count[!own[i].failed && !rival[i].failed] * (own[i].caught - rival[i].caught)
		}},
		{"it misreads fewer bits", "it misreads more bits", func(i int) int { return rival[i].LSTM - own[i].LSTM }},
	} {
		switch z := lead(min(len(own), len(rival)), test.gain); {
		case z < -2:
			return false, test.lost
		case z > 2 && test.won != "":
			return true, test.won
		}
	}
	return false, "the held-out windows show no difference"
}

// Evaluate scores p.Model on windows of the signal that do not overlap, and on
// about the given number of bits. With one seed, all models meet the same windows,
// path, edits and bits, at the same distortion.
func Evaluate(ctx context.Context, signal Signal, p watermark.Params, path Path, bits int, seed uint64) (Score, error) {
	c, err := modelConfig(p)
	_, short := newSampler(signal, p.Window)
	if err = cmp.Or(err, short, path.Check()); err != nil {
		return Score{}, err
	}
	link, err := newLink(p, seed)
	if err != nil {
		return Score{}, err
	}
	var windows [][]float64
	for _, run := range signal {
		windows = slices.AppendSeq(windows, slices.Chunk(run[:len(run)/p.Window*p.Window], p.Window))
	}
	rng, marks := rand.New(rand.NewPCG(seed, 0x5c04e)), max(1, bits/(p.Window/p.Chips))
	rng.Shuffle(len(windows), func(i, j int) { windows[i], windows[j] = windows[j], windows[i] })
	windows = windows[:min(len(windows), marks)]

	cable := newChannel(path, signal, seed)
	counter := lstm.NewCounter(c, path, cable.sigma, rng)
	score := Score{Windows: len(windows)}
	var count lstm.Errors
	for i, host := range windows {
		if err := ctx.Err(); err != nil {
			return Score{}, err
		}
		// A window that fails draws no edits, and must not shift the next one's.
		cable.rng = rand.New(rand.NewPCG(seed, uint64(i)))
		marked, err := link.mark(host)
		t := tally{failed: err != nil || !link.check(cable.carryNoisy(marked, scaleOf(host, p))).Authentic}
		if t.failed {
			score.Failed++
		} else {
			tryEdits(link, cable, marked, scaleOf(host, p), func(int) { t.caught++ })
			score.Edits, score.Caught = score.Edits+len(edits), score.Caught+t.caught
		}
		for range marks / len(windows) {
			t.Add(counter.Count(host))
		}
		count.Add(t.Errors)
		score.each = append(score.each, t)
	}
	if count.Bits == 0 {
		return Score{}, lstm.ErrFlat
	}
	score.Bits, score.BER = count.Bits, rates(count)
	return score, nil
}

package watermark

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/sigmark/sigmark/internal/scheme/lstm"
)

// lstmScheme gives package dynamic its secrets.
type lstmScheme struct {
	config lstm.Config
	stream keyStream
	group  uint64 // from the model's digest, to bring the jobs of one model together
	// fallback is version 0, behind a trained model. A signal can change until the
	// networks no longer read it, as when a bearing starts to fail, and that is no
	// forgery. So the marker falls back for such a window, and the checker tries both.
	fallback *lstmScheme
}

// fallbackShare is the part of the false-accept bound that the fallback uses up.
const fallbackShare = 0.25

func lstmConfig(p Params) lstm.Config {
	c := lstm.Config{Window: p.Window, Chips: p.Chips, Ratio: p.BetaRatio, Floor: p.Beta, Fixed: p.FixedKey}
	if p.Model != nil {
		c.Networks = p.Model.networks
	}
	return c
}

// validateLSTM checks the parameters of the lstm scheme; the window is within its bounds.
func validateLSTM(p Params) error {
	c := lstmConfig(p)
	return c.Check()
}

// newLSTM returns an *lstmScheme for valid parameters.
func newLSTM(key Key, p Params) (scheme, error) { return buildLSTM(key, p) }

func buildLSTM(key Key, p Params) (s *lstmScheme, err error) {
	s = &lstmScheme{config: lstmConfig(p)}
	params := binary.BigEndian.AppendUint32(nil, uint32(p.Window))
	params = binary.BigEndian.AppendUint32(params, uint32(p.Chips))
	params = binary.BigEndian.AppendUint64(params, math.Float64bits(p.BetaRatio))
	params = binary.BigEndian.AppendUint64(params, math.Float64bits(math.Abs(p.Beta)))
	label := "sigmark v1 lstm rolling"
	if p.FixedKey {
		label = "sigmark v1 lstm fixed"
	}
	if s.config.Networks != nil {
		params = append(params, p.Model.digest[:]...)
		s.group = binary.BigEndian.Uint64(p.Model.digest[:])
		if p.Model = nil; validateLSTM(p) == nil {
			if s.fallback, err = buildLSTM(key, p); err != nil {
				return nil, err
			}
		}
	}
	s.stream, err = newKeyStream(key, label, params)
	return s, err
}

// lstmWork is the scratch space of one call.
type lstmWork struct {
	batch   lstm.Batch
	slots   []*lstmSlot
	windows []*lstm.Window
}

type lstmSlot struct {
	window  lstm.Window
	secrets []byte
}

var lstmPool = sync.Pool{New: func() any { return new(lstmWork) }}

// prepare returns slot i, ready for a window of s.
func (w *lstmWork) prepare(i int, s *lstmScheme, channel uint16, start int64) *lstmSlot {
	if i == len(w.slots) {
		w.slots = append(w.slots, new(lstmSlot))
	}
	if s.config.Fixed {
		start = 0
	}
	slot := w.slots[i]
	slot.secrets = resize(slot.secrets, s.config.SecretBytes()+streamSpare)
	slot.window.Reset(&s.config, s.stream.fill(slot.secrets, channel, start))
	return slot
}

func (s *lstmScheme) mark(channel uint16, start int64, dst, src []float64, r Rounder) error {
	work := lstmPool.Get().(*lstmWork)
	defer lstmPool.Put(work)
	var round func([]float64)
	if r != nil {
		round = r.Round
	}
	try := func(s *lstmScheme) (float64, error) {
		return work.batch.Mark(&work.prepare(0, s, channel, start).window, dst, src, round)
	}
	score, err := try(s)
	if s.fallback != nil && (err != nil || !s.config.Keeps(score)) {
		passable := err == nil
		if _, err = try(s.fallback); err != nil && passable {
			_, err = try(s)
		}
	}
	if !errors.Is(err, lstm.ErrUnreadable) {
		return err
	}
	if r != nil && s.mark(channel, start, dst, src, nil) == nil {
		return fmt.Errorf("%w: raise beta from %g to at least two units of the last place", ErrTooCoarse, s.config.Floor)
	}
	return fmt.Errorf("%w: raise the beta ratio from %g, or lengthen the window", err, s.config.Ratio)
}

func (s *lstmScheme) check(channel uint16, start int64, samples []float64, restore bool) Result {
	job := Job{Checker: &Checker{scheme: s}, Channel: channel, Start: start, Samples: samples, Restore: restore}
	checkLSTMBatch([]*Job{&job})
	return job.Result
}

func (s *lstmScheme) reject() Result { return s.result(lstm.Rejected, 1) }

func (s *lstmScheme) result(v lstm.Verdict, share float64) Result {
	threshold := s.config.Threshold()
	return Result{Authentic: v.Score <= threshold, Score: v.Score, Threshold: threshold, FalseAccept: min(1, v.FalseAccept/share)}
}

func lstmOf(j *Job) *lstmScheme { return j.Checker.scheme.(*lstmScheme) }

// checkLSTMBatch sets the Result of jobs whose checkers hold an *lstmScheme and
// whose samples have the length of the window. It reorders jobs.
func checkLSTMBatch(jobs []*Job) {
	// A pass over this many samples fills the kernels' tiles and stays in the cache.
	const passSamples = 480
	work := lstmPool.Get().(*lstmWork)
	defer lstmPool.Put(work)
	slices.SortStableFunc(jobs, func(a, b *Job) int { return cmp.Compare(lstmOf(a).group, lstmOf(b).group) })
	for len(jobs) > 0 {
		n, networks := 0, lstmOf(jobs[0]).config.Networks
		for samples := 0; n < len(jobs) && samples < passSamples && lstmOf(jobs[n]).config.Networks == networks; n++ {
			samples += len(jobs[n].Samples)
		}
		work.check(jobs[:n], false)
		for i, j := range jobs[:n] {
			if !j.Result.Authentic && lstmOf(j).fallback != nil {
				work.check(jobs[i:i+1], true)
			}
		}
		jobs = jobs[n:]
	}
}

// check judges jobs that share their networks. The fallback replaces only a result that it passes.
func (w *lstmWork) check(jobs []*Job, fallback bool) {
	reader := func(j *Job) (s *lstmScheme, share float64) {
		switch s = lstmOf(j); {
		case fallback:
			return s.fallback, fallbackShare
		case s.fallback != nil:
			return s, 1 - fallbackShare
		default:
			return s, 1
		}
	}
	w.windows = w.windows[:0]
	for i, j := range jobs {
		s, _ := reader(j)
		if window := &w.prepare(i, s, j.Channel, j.Start).window; window.Load(j.Samples) {
			w.windows = append(w.windows, window)
		}
	}
	if len(w.windows) > 0 {
		w.batch.Check(w.windows)
	}
	for i, j := range jobs {
		s, share := reader(j)
		window := &w.slots[i].window
		result := s.result(window.Verdict, share)
		if result.Authentic || !fallback {
			j.Result = result
		}
		if result.Authentic && j.Restore {
			w.batch.Restore(window)
		}
	}
}

package watermark

// A Result is the judgement of one window.
type Result struct {
	Authentic bool
	// Score is the distance from a perfect mark, in the scheme's own unit. It is
	// finite, and the window passes when it is at most Threshold.
	Score, Threshold float64
	// FalseAccept bounds the chance that a window made without the key scores as well.
	FalseAccept float64
}

// A Checker checks the windows of one device. It takes about a kilobyte, keeps
// no state between windows, and is safe for concurrent use.
type Checker struct {
	scheme scheme
	window int
}

// NewChecker returns a Checker, or an error if the key or the parameters are not usable.
func NewChecker(key Key, p Params) (*Checker, error) {
	s, err := newScheme(key, p)
	if err != nil {
		return nil, err
	}
	return &Checker{scheme: s, window: p.Window}, nil
}

// Check judges a window and leaves it unchanged. A window of the wrong length,
// or with a value that is not finite or is too large for exact arithmetic, fails.
func (c *Checker) Check(channel uint16, start int64, samples []float64) Result {
	return c.check(channel, start, samples, false)
}

func (c *Checker) check(channel uint16, start int64, samples []float64, restore bool) Result {
	if len(samples) != c.window {
		return c.scheme.reject()
	}
	return c.scheme.check(channel, start, samples, restore)
}

// Check32 gives the result that [Checker.Check] gives for the same values.
func (c *Checker) Check32(channel uint16, start int64, samples []float32) Result {
	if len(samples) != c.window {
		return c.scheme.reject()
	}
	if l, ok := c.scheme.(*latticeScheme); ok {
		return l.check32(channel, start, samples)
	}
	wide := borrowWindow(c.window)
	defer windowPool.Put(wide)
	for i, v := range samples {
		(*wide)[i] = float64(v)
	}
	return c.scheme.check(channel, start, *wide, false)
}

// A Job is one window for [CheckAll].
type Job struct {
	Checker *Checker
	Channel uint16
	Start   int64
	Samples []float64
	// Restore removes the mark from an authentic window, in place. A lattice
	// mark cannot be removed, and stays.
	Restore bool
	// Result is set by CheckAll.
	Result Result
}

// CheckAll sets the Result of every job. For lstm it is faster than one Check
// after another, because windows of different devices share a pass of the network.
func CheckAll(jobs []Job) {
	var batch []*Job
	for i := range jobs {
		j := &jobs[i]
		if _, ok := j.Checker.scheme.(*lstmScheme); ok && len(j.Samples) == j.Checker.window {
			batch = append(batch, j)
			continue
		}
		j.Result = j.Checker.check(j.Channel, j.Start, j.Samples, j.Restore)
	}
	if len(batch) > 0 {
		checkLSTMBatch(batch)
	}
}

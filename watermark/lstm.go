package watermark

import "errors"

var errNoLSTM = errors.New("the lstm scheme is not available in this build")

// A Model holds the trained networks of the lstm scheme.
type Model struct{ version uint32 }

// Version returns the model's version. A nil Model is version 0.
func (m *Model) Version() uint32 {
	if m == nil {
		return 0
	}
	return m.version
}

type lstmScheme struct{ scheme }

// validateLSTM checks the parameters of the lstm scheme; the window is within its bounds.
func validateLSTM(Params) error { return errNoLSTM }

// newLSTM returns an *lstmScheme for valid parameters.
func newLSTM(Key, Params) (scheme, error) { return nil, errNoLSTM }

// checkLSTMBatch sets the Result of jobs whose checkers hold an *lstmScheme and
// whose samples have the length of the window.
func checkLSTMBatch(jobs []*Job) {
	for _, j := range jobs {
		j.Result = j.Checker.scheme.check(j.Channel, j.Start, j.Samples, j.Restore)
	}
}

package judge_test

import (
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// oneInAThousand is a weak scheme: a window passes if its first sample is 1, with that chance for a forger.
type oneInAThousand struct{}

func (oneInAThousand) Check(jobs []judge.Job) error {
	for i := range jobs {
		samples := jobs[i].Window.Samples.Floats(nil)
		jobs[i].Result = watermark.Result{Authentic: samples[0] == 1, Score: samples[1], FalseAccept: 0.00099}
		jobs[i].Clean = jobs[i].Window.Samples
	}
	return nil
}

func weakRig(t *testing.T) (r *rig, next func(passes bool) schemas.Window) {
	r = newRig(t, watermark.LSTM, 1)
	r.p = judge.New(judge.Config{Partitions: 1, Checker: oneInAThousand{}})
	r.configure()
	return r, func(passes bool) schemas.Window {
		w := r.next()
		samples := w.Samples.Floats(nil)
		samples[0] = map[bool]float64{true: 1}[passes]
		w.Samples = schemas.NewSamples(schemas.Float32, samples)
		return w
	}
}

func TestOnlyARunOfPassesEntersTheArchive(t *testing.T) {
	r, next := weakRig(t)
	for _, c := range "PPPPP" + "PFPPFF" + "PPP" {
		r.send(next(c == 'P'))
	}
	var archived []uint64
	for _, entry := range r.out.Trusted {
		archived = append(archived, entry.Seq)
	}
	// Window 6 is a lucky first forgery, which the five before it must not vouch for.
	if want := []uint64{1, 2, 3, 4, 12}; !reflect.DeepEqual(archived, want) {
		t.Errorf("archived %v, want %v", archived, want)
	}
}

func TestWhenFailuresOfAWeakSchemeAreAnIncident(t *testing.T) {
	for name, c := range map[string]struct {
		every, first int // every nth window fails; the incident fires at this failure
	}{"noise": {100, 0}, "every second": {2, 2}, "every third": {3, 5}, "every tenth": {10, 7}} {
		r, next := weakRig(t)
		first := 0
		for i := 1; i <= 600 && first == 0; i++ {
			if r.send(next(i%c.every != 0)); len(r.out.Alarms) > 0 {
				first = i / c.every
			}
		}
		if first != c.first {
			t.Errorf("%s: fired at failure %d, want %d", name, first, c.first)
		}
	}
}

func TestCopiesDoNotWaterDownFailures(t *testing.T) {
	r, next := weakRig(t)
	a, b := next(true), next(true)
	r.send(a, b, next(false))
	r.want(r.send(a, b), schemas.Duplicate, "")
	r.send(next(false))
	r.wantAlarms("+forged")
}

func TestARepeatedNoisyWindowIsOneFailure(t *testing.T) {
	r, next := weakRig(t)
	noisy := next(false)
	r.send(noisy, noisy, next(true))
	r.wantAlarms("")
}

func TestLSTMWindowsAreArchivedWithoutTheirMark(t *testing.T) {
	r := newRig(t, watermark.LSTM, 1)
	host := newRig(t, watermark.LSTM, 1).source.Take(100)
	r.genuine(2)
	r.restart(true) // the passes that are still waiting must be fetched again
	r.genuine(20)
	r.wantAlarms("")
	if len(r.out.Trusted) == 0 || r.out.Trusted[0].Seq != 1 {
		t.Fatalf("archived %d windows", len(r.out.Trusted))
	}
	sent, _ := schemas.DecodeFrame(r.frames[0].Data)
	distance := func(samples schemas.Samples) (sum float64) {
		for i, v := range samples.Floats(nil) {
			sum += (v - host[i]) * (v - host[i])
		}
		return sum
	}
	if before, after := distance(sent[0].Samples), distance(r.out.Trusted[0].Window.Samples); after > before/10 {
		t.Errorf("squared error %g with the mark, and %g in the archive", before, after)
	}
}

// A partition that is restored from its checkpoints at every step must conclude what an undisturbed one does.
func TestRestartsChangeNothing(t *testing.T) {
	for _, scheme := range []watermark.Scheme{watermark.Lattice, watermark.LSTM} {
		play := func(restarts bool) judge.Output {
			r, rng := newRig(t, scheme, 1), rand.New(rand.NewPCG(7, uint64(scheme)))
			r.bounds.LookBack = 0 // it is the service that restores look-back
			r.configure()
			var past []schemas.Window
			mode := 0
			for i := range 500 {
				if i%25 == 0 {
					mode, r.blind = rng.IntN(6), rng.IntN(4) == 0
				}
				w := r.next()
				switch past = append(past, w); mode {
				case 0:
					r.send(r.fake(w))
				case 1:
					r.send(past[rng.IntN(len(past))])
				case 2:
				default:
					r.send(w)
				}
				if restarts && i%2 == 0 {
					r.restart(i%8 == 0)
				}
			}
			return r.out
		}
		calm, restarted := play(false), play(true)
		if len(calm.Alarms) < 6 {
			t.Errorf("%s: only %d alarms", scheme, len(calm.Alarms))
		}
		same(t, calm.Verdicts, restarted.Verdicts)
		same(t, calm.Alarms, restarted.Alarms)
		same(t, calm.Trusted, restarted.Trusted)
	}
}

func same[T any](t *testing.T, calm, restarted []T) {
	t.Helper()
	if len(calm) != len(restarted) {
		t.Fatalf("%d of %T, but with restarts %d", len(calm), calm, len(restarted))
	}
	for i := range calm {
		if !reflect.DeepEqual(calm[i], restarted[i]) {
			t.Fatalf("%+v, but with restarts\n%+v", calm[i], restarted[i])
		}
	}
}

func FuzzRestore(f *testing.F) {
	seed, _, _ := judge.New(judge.Config{}).Checkpoint(0)
	f.Add(seed)
	f.Fuzz(func(t *testing.T, data []byte) {
		p := judge.New(judge.Config{})
		if p.Restore(data) != nil {
			return
		}
		if _, _, err := p.Checkpoint(0); err != nil {
			t.Error(err)
		}
	})
}

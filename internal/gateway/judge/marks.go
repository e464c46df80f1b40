package judge

import (
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// Job is one window to check. Its channel, length, scheme and key version
// already fit Device.
type Job struct {
	Device   *fleet.Device
	Window   schemas.Window
	Received time.Time

	// The Checker sets Refusal if the window cannot be genuine whatever its
	// samples, or else Result, and for an authentic window Clean: what to archive.
	Refusal string
	Result  watermark.Result
	Clean   schemas.Samples
}

// Checker checks marks. An error means that it could not, and says nothing about the windows.
type Checker interface {
	Check(jobs []Job) error
}

// ModelFinder returns the model that a window of a class may use at a time.
// inForce is false if there is none of that version.
type ModelFinder func(class string, version uint32, received time.Time) (model *watermark.Model, inForce bool, err error)

// Marks is the Checker of Sigmark's schemes. It is not safe for concurrent use.
type Marks struct {
	master watermark.MasterKey
	models ModelFinder
	// Checkers that go unused for a generation are dropped, with their models.
	fresh, stale map[checkerID]*watermark.Checker
	renewed      time.Time
	scratch      []float64
}

type checkerID struct {
	device     string
	keyVersion uint32
	params     watermark.Params
}

// NewMarks returns a checker. With nil models only version 0 is in force.
func NewMarks(master watermark.MasterKey, models ModelFinder) *Marks {
	if models == nil {
		models = func(_ string, version uint32, _ time.Time) (*watermark.Model, bool, error) {
			return nil, version == 0, nil
		}
	}
	return &Marks{master: master, models: models}
}

// Check implements Checker. Windows of the lstm scheme go through the networks together.
func (m *Marks) Check(jobs []Job) error {
	var (
		batch   []watermark.Job
		batched []*Job
	)
	for i := range jobs {
		job := &jobs[i]
		checker, err := m.checker(job)
		if err != nil {
			return err
		}
		switch w := &job.Window; {
		case checker == nil:
			job.Refusal = "the window claims a model version that is not in force"
		case !job.Device.Traits().Removable:
			m.scratch = w.Samples.Floats(m.scratch)
			job.Result, job.Clean = checker.Check(w.Channel, w.Start, m.scratch), w.Samples
		default:
			batch = append(batch, watermark.Job{Checker: checker, Channel: w.Channel, Start: w.Start, Samples: w.Samples.Floats(nil), Restore: true})
			batched = append(batched, job)
		}
	}
	watermark.CheckAll(batch)
	for i, job := range batched {
		if job.Result = batch[i].Result; job.Result.Authentic {
			job.Clean = schemas.NewSamples(job.Window.Samples.Encoding, batch[i].Samples)
		}
	}
	return nil
}

// checker returns nil if the window's model is not in force.
func (m *Marks) checker(job *Job) (*watermark.Checker, error) {
	id := checkerID{job.Device.ID, job.Window.KeyVersion, job.Device.Params(int(job.Window.Channel))}
	id.params.Window = job.Window.Samples.Len()
	if job.Device.Traits().Learns {
		model, inForce, err := m.models(job.Device.ModelClass(), job.Window.ModelVersion, job.Received)
		if id.params.Model = model; err != nil || !inForce || id.params.Validate() != nil {
			return nil, err
		}
	}
	// The sender picks the length, so other lengths are not kept.
	if id.params.Window != job.Device.Window || job.Device.Seldom() {
		return watermark.NewChecker(m.master.Device(id.device, id.keyVersion), id.params)
	}
	const generation = time.Minute
	if m.fresh == nil || job.Received.Sub(m.renewed).Abs() > generation {
		m.fresh, m.stale, m.renewed = map[checkerID]*watermark.Checker{}, m.fresh, job.Received
	}
	if checker := m.fresh[id]; checker != nil {
		return checker, nil
	}
	checker := m.stale[id]
	if checker == nil {
		var err error
		if checker, err = watermark.NewChecker(m.master.Device(id.device, id.keyVersion), id.params); err != nil {
			return nil, err
		}
	}
	m.fresh[id] = checker
	return checker, nil
}

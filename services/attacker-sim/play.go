package attackersim

import (
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/attack"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// progressEvery is the time between two truths about a running attack.
	progressEvery = 2 * time.Second
	// historyBytes bounds the past frames that are read when attacks begin, and so the relay's pause.
	historyBytes = 16 << 20
)

var (
	errLagging = errors.New("a replica has not caught up with its stream")
	errEnough  = errors.New("enough history")
)

// play is an attack under way.
type play struct {
	entry
	attacker *attack.Attacker
	window   time.Duration // that the device's windows span
	told     time.Time
}

// holds reports that the attack is of a kind that holds windows back.
func (p *play) holds() bool {
	return slices.Contains([]attack.Kind{attack.Delay, attack.Reorder, attack.Jitter}, attack.Kind(p.Kind))
}

func (p *play) release(now int64) []schemas.Window { return p.unwrap(p.attacker.Release(nil, now)) }

func (p *play) unwrap(sent []attack.Sent) []schemas.Window {
	windows := make([]schemas.Window, len(sent))
	for i, s := range sent {
		if windows[i] = s.Window; s.Tampered {
			p.Last = time.Now().UTC()
		}
	}
	return windows
}

// advance begins and ends the attacks that are due by the time of msg.
func (r *relay) advance(ctx context.Context, msg bus.Message) error {
	if err := r.begin(ctx, msg); err != nil {
		return err
	}
	for _, p := range slices.Clone(r.plays) {
		if msg.Time.Before(p.Until) {
			continue
		}
		now := msg.Time.Add(-p.window).UnixNano()
		if p.stopped || attack.Kind(p.Kind) != attack.Delay {
			now = math.MaxInt64
		}
		if err := r.send(ctx, p.release(now)); err != nil {
			return err
		}
		if len(p.attacker.Held()) > 0 {
			continue
		}
		p.State = schemas.DrillEnded
		if err := r.tell(ctx, p.DrillTruth); err != nil {
			return err
		}
		r.env.Log.Info("attack ended", "id", p.ID, "kind", p.Kind, "device", p.Device, "windows", p.Windows)
		r.plays = slices.DeleteFunc(r.plays, func(other *play) bool { return other == p })
	}
	return nil
}

// begin turns the attacks that are due into plays, and passes on stop orders.
func (r *relay) begin(ctx context.Context, msg bus.Message) error {
	var fresh []*play
	for _, e := range r.schedule.of(r.partition) {
		if i := slices.IndexFunc(r.plays, func(p *play) bool { return p.ID == e.ID }); i >= 0 {
			r.plays[i].Until, r.plays[i].stopped = e.Until, e.stopped
			continue
		}
		if msg.Time.Before(e.From) && msg.Time.Before(e.Until) {
			continue
		}
		p, err := r.newPlay(ctx, e, r.env.Fleet.Current())
		if err != nil { // fleet.yaml has changed since the order
			e.State, e.Reason = schemas.DrillRefused, err.Error()
			if err := r.tell(ctx, e.DrillTruth); err != nil {
				return err
			}
			continue
		}
		fresh = append(fresh, p)
	}
	r.plays = append(r.plays, fresh...)
	return r.recall(ctx, fresh, msg)
}

func (r *relay) newPlay(ctx context.Context, e entry, f *fleet.Fleet) (*play, error) {
	spec, target, err := drill.Prepare(e.DrillAttack, f)
	if err != nil {
		return nil, err
	}
	spec.Seed = seedOf(e)
	device := f.Device(e.Device)
	target.Model = func(version uint32) *watermark.Model {
		// Without the model the attacker forges for version 0, which is only a weaker attack.
		model, _, _ := r.models.Lookup(ctx, device.ModelClass(), version, time.Now())
		return model
	}
	attacker, err := attack.New(spec, target)
	return &play{entry: e, attacker: attacker, window: device.WindowDuration()}, err
}

// recall shows new attackers what crossed the link before msg. The stream is the
// attacker's recording, so an idle relay need keep none.
func (r *relay) recall(ctx context.Context, plays []*play, msg bus.Message) error {
	if len(plays) == 0 || len(msg.Data) == 0 || r.origin == 0 {
		return nil
	}
	var span time.Duration
	for _, p := range plays {
		span = max(span, time.Duration(attack.Kind(p.Kind).History())*p.window)
	}
	frames := min(r.origin, uint64(min(historyBytes/len(msg.Data), 8*attack.TapeWindows)))
	read := 0
	err := r.env.Bus.Scan(ctx, bus.Embed(r.partition), bus.Selection{FromSeq: r.origin - frames + 1}, func(batch []bus.Message) error {
		for _, past := range batch {
			if read += len(past.Data); past.Seq > r.origin || read > 2*historyBytes {
				return errEnough
			}
			if msg.Time.Sub(past.Time) <= span {
				watch(past.Data, plays...)
			}
		}
		return nil
	})
	if errors.Is(err, errEnough) {
		return nil
	}
	return err
}

func watch(frame []byte, plays ...*play) {
	windows, _ := schemas.DecodeFrame(frame) // the whole windows of a broken frame will do
	pieces, _ := wire.Decode(frame)
	for _, p := range plays {
		for _, piece := range pieces {
			p.attacker.WatchPiece(piece)
		}
		for _, w := range windows {
			p.attacker.Watch(w)
		}
	}
}

// tamper passes a frame's windows through one attack.
func (r *relay) tamper(ctx context.Context, p *play, at time.Time, windows []schemas.Window) ([]schemas.Window, error) {
	if !at.Before(p.Until) {
		return windows, nil
	}
	if attack.Kind(p.Kind) == attack.Splice {
		if err := r.eavesdrop(ctx, p); err != nil {
			return nil, err
		}
	}
	before := p.attacker.Touched()
	var sent []attack.Sent
	for _, w := range windows {
		sent = p.attacker.Step(sent, w)
	}
	return p.unwrap(sent), r.account(ctx, p, at, p.attacker.Touched()-before)
}

// account adds to an attack's windows. The truth about the first one touched
// is stored before that window is, so that no alarm comes unexplained.
func (r *relay) account(ctx context.Context, p *play, at time.Time, touched int) error {
	if touched == 0 {
		return nil
	}
	r.touched.Add(float64(touched))
	p.Windows, p.Last, p.State = p.Windows+touched, time.Now().UTC(), schemas.DrillRunning
	if p.First.IsZero() {
		p.First = at.UTC()
		r.env.Log.Info("attack began", "id", p.ID, "kind", p.Kind, "device", p.Device)
	}
	if time.Since(p.told) < progressEvery {
		return nil
	}
	p.told = time.Now()
	return r.tell(ctx, p.DrillTruth)
}

// eavesdrop finds samples to splice in for a device that is alone in its partition.
func (r *relay) eavesdrop(ctx context.Context, p *play) error {
	f, source := r.env.Fleet.Current(), r.partition
	for _, d := range f.Active() {
		if d.ID != p.Device {
			if source = f.Partition(d.ID); source == r.partition {
				return nil
			}
		}
	}
	msg, _, err := r.env.Bus.Last(ctx, bus.Embed(source), schemas.EmbedSubject(source))
	watch(msg.Data, p)
	return err
}

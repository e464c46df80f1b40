package distribute

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// Publisher publishes one change of a directory, as the operator.
type Publisher struct {
	Context context.Context
	Dir     fleetdir.Dir
	Bus     *bus.Client
	// TakeOver lets a directory publish that has missed a later revision.
	TakeOver bool
	// Err is why the change was not published.
	Err error

	key   ed25519.PrivateKey
	have  fleetdir.Revision
	found stored
}

// stored is what the stream holds.
type stored struct {
	manifest        // zero unless it is the operator's
	seq      uint64 // of the last message on the manifest's subject
	whole    bool
}

func (p *Publisher) look() (err error) {
	if p.key, err = p.Dir.ConfigSigningKey(); err != nil {
		return err
	}
	stream, err := p.Bus.Open(p.Context, bus.Config)
	if err != nil {
		return err
	}
	msg, _, err := p.Bus.Last(p.Context, bus.Config, bus.ConfigSubject)
	if err != nil {
		return err
	}
	p.found = stored{seq: msg.Seq}
	if m, err := openManifest(p.key.Public().(ed25519.PublicKey), msg.Data); err == nil {
		// A full stream drops its oldest messages, and no other can be deleted.
		p.found.manifest, p.found.whole = m, len(m.Fleet.Parts) > 0 && m.Fleet.Parts[0] >= stream.CachedInfo().State.FirstSeq
	}
	p.have, err = p.Dir.Revision()
	return err
}

// Prepare refuses a directory that is behind: its change would undo those that it has missed.
func (p *Publisher) Prepare() error {
	p.Err = bus.Persist(p.Context, p.look)
	if behind := p.Err == nil && p.found.Revision > p.have.Number; !behind || p.TakeOver {
		return nil
	}
	return fmt.Errorf(`%s is at revision %d, and the broker has revision %d: use the directory that published it, or put this one in force with "sigmark issue --take-over"`,
		p.Dir, p.have.Number, p.found.Revision)
}

// Publish stores c, unless the stream holds it already.
func (p *Publisher) Publish(c fleetdir.Configuration) {
	if p.Err == nil {
		p.Err = bus.Persist(p.Context, func() error { return p.publish(c) })
	}
}

func (p *Publisher) publish(c fleetdir.Configuration) (err error) {
	next := fleetdir.Revision{Fleet: fleet.Digest(c.Fleet), Users: fleet.Digest(c.Users)}
	same := func(r fleetdir.Revision) bool { return r.Fleet == next.Fleet && r.Users == next.Users }
	if found := p.found.record(); p.found.whole && same(found) && found.Number >= p.have.Number {
		return p.Dir.SetRevision(found)
	}
	// The number comes first, so that the services of this directory never take it for news.
	next.Number = max(p.have.Number, p.found.Revision) + 1
	if err := p.Dir.SetRevision(next); err != nil {
		return err
	}
	m := manifest{Revision: next.Number}
	if m.Fleet, err = store(p.Context, p.Bus, c.Fleet); err != nil {
		return err
	}
	if m.Users, err = store(p.Context, p.Bus, c.Users); err != nil {
		return err
	}
	document, err := m.sign(p.key)
	if err != nil {
		return err
	}
	msg := &nats.Msg{Subject: bus.ConfigSubject, Data: document}
	if _, err := p.Bus.Publish(p.Context, bus.Config.Account, msg, jetstream.WithExpectLastSequencePerSubject(p.found.seq)); err != nil {
		if bus.Fenced(err) {
			// Another directory has taken the number, and this one is behind.
			err = errors.Join(errors.New("another directory has published meanwhile"), p.Dir.SetRevision(p.have))
		}
		return err
	}
	if stream, err := p.Bus.Open(p.Context, bus.Config); err == nil {
		_ = stream.Purge(p.Context, jetstream.WithPurgeSequence(m.Fleet.Parts[0])) // else the stream's bound drops the older ones
	}
	return nil
}

// recheck is how often what has not changed here is compared with the stream.
const recheck = 5 * time.Second

// KeepPublished publishes what no command has: an edit by hand, a change made while the
// broker was down, and what the broker has lost. It does nothing without the operator's key.
func KeepPublished(ctx context.Context, dir fleetdir.Dir, client *bus.Client, log *slog.Logger) {
	if _, err := dir.ConfigSigningKey(); err != nil {
		return
	}
	if _, err := dir.ConfigPublicKey(); err != nil {
		return
	}
	var (
		fleetFile, usersFile fleet.Stamp
		looked               time.Time
		settled              bool
		fault                string
	)
	for ok := true; ok; ok = bus.Sleep(ctx, pollEvery) {
		edited, issued := fleetFile.Changed(dir.FleetFile()), usersFile.Changed(dir.UsersFile())
		if !edited && !issued && time.Since(looked) < recheck {
			continue
		}
		looked = time.Now()
		p := &Publisher{Context: ctx, Dir: dir, Bus: client}
		if p.look() != nil {
			settled, looked = false, looked.Add(time.Second-recheck) // the broker's absence is logged elsewhere
			continue
		}
		if settled && !edited && !issued && p.found.whole && p.found.Revision == p.have.Number {
			continue
		}
		err := dir.Locked(p.publishFiles)
		if settled = err == nil; err != nil && ctx.Err() == nil && err.Error() != fault {
			fault = err.Error()
			log.Warn("the configuration is not published to other hosts", "err", err)
		}
	}
}

func (p *Publisher) publishFiles() error {
	c, err := p.Dir.Configuration()
	if err != nil {
		return err
	}
	if err := errors.Join(p.Prepare(), p.Err); err != nil {
		return err
	}
	if digest := fleet.Digest(c.Fleet); digest != p.found.Fleet.Digest && digest != p.have.Issued { // else it is known to be valid
		if _, err := fleet.Parse(c.Fleet); err != nil {
			return err
		}
	}
	return p.publish(c)
}

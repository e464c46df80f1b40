package embedder

import (
	"slices"
	"sync"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
)

const (
	// maxLead is how many bytes of frames a backlog may put ahead of the verifier.
	// The other devices of its partition queue behind them.
	maxLead = 2 << 20
	// verifierAway is the silence after which there is no verifier to wait for.
	verifierAway = 10 * time.Second
	maxStored    = 4096
)

// pace follows one partition's frames from the ledger to the verifier, so that
// a backlog goes as fast as they are checked. It is safe for concurrent use.
type pace struct {
	mu         sync.Mutex
	unsent     int // bytes
	unverified int
	stored     []storedFrames
	heard      time.Time // from the verifier
}

// storedFrames is frames up to a sequence that the verifier has not yet passed.
type storedFrames struct {
	seq   uint64
	bytes int
}

func (p *pace) queued(bytes int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unsent += bytes
}

// settled takes the sequence of a frame that was queued, or 0 if it was given up.
func (p *pace) settled(bytes int, seq uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.unsent -= bytes; seq == 0 {
		return
	}
	if n := len(p.stored); n > 0 && seq < p.stored[n-1].seq { // the stream was made anew
		p.stored, p.unverified = nil, 0
	}
	p.unverified += bytes
	if n := len(p.stored); n == maxStored {
		bytes, p.stored = bytes+p.stored[n-1].bytes, p.stored[:n-1]
	}
	p.stored = append(p.stored, storedFrames{seq, bytes})
}

func (p *pace) verified(seq uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	n := 0
	for ; n < len(p.stored) && p.stored[n].seq <= seq; n++ {
		p.unverified -= p.stored[n].bytes
	}
	p.stored, p.heard = slices.Delete(p.stored, 0, n), time.Now()
}

// room returns how many more bytes of frames may be made: at all, and for a
// backlog. With no verifier to wait for, a backlog may fill half the stream.
func (p *pace) room(f *fleet.Fleet) (live, backlog int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	lead := int(f.Storage.Frames) / f.Partitions / 2
	if time.Since(p.heard) < verifierAway {
		lead = min(lead, maxLead)
	}
	return int(f.Storage.Buffer)/f.Partitions - p.unsent, min(maxLead-p.unsent, lead-p.unsent-p.unverified)
}

// ration lets a device go on at twice its rate, however far behind the verifier is.
type ration struct {
	samples float64 // of one channel
	filled  time.Time
}

func (r *ration) available(d *fleet.Device, now time.Time) bool {
	const burst = 2 // seconds
	r.samples, r.filled = min(r.samples+2*d.Rate*now.Sub(r.filled).Seconds(), burst*d.Rate+float64(d.Window)), now
	return r.samples > 0
}

func (r *ration) use(samples int) {
	if r.samples > 0 {
		r.samples -= float64(samples)
	}
}

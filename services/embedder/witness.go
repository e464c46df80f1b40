package embedder

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

const (
	witnessEvery = time.Second
	// maxListed keeps a testimony within one message.
	maxListed = 1 << 15
)

// testimony is what is known of the ledger outside it. Without it, a ledger
// that is lost or rolled back would look like one of devices that are new.
type testimony struct {
	Version    int       `json:"version"`
	Generation uint64    `json:"generation"` // that the ledger has reached
	Used       int64     `json:"used"`       // no start was later
	RawSeq     uint64    `json:"raw_seq"`
	RawTime    time.Time `json:"raw_time"`
	// InHand is the samples, and Spooled the messages, that a loss of the state would take with it.
	InHand  int `json:"in_hand"`
	Spooled int `json:"spooled"`
	// Devices holds, sorted, the CRC-32 of each id that may have used a start.
	Devices []uint32 `json:"devices"`
	// Unlisted says that the ledger's devices are too many to be in Devices.
	// Anyone says that such a ledger was lost, so any id may have used a start.
	Unlisted bool `json:"unlisted,omitempty"`
	Anyone   bool `json:"anyone,omitempty"`
}

func idSum(id string) uint32 { return crc32.ChecksumIEEE([]byte(id)) }

func (t testimony) knows(id string) bool {
	_, found := slices.BinarySearch(t.Devices, idSum(id))
	return found || t.Anyone
}

// witness keeps the testimony in the broker, and beside the keys where it may write there.
type witness struct {
	env *service.Env
	// former is the testimony found at the start. A new ledger may lack some of its devices.
	former testimony
	// list is the last testimony's Devices, when the ledger had so many accounts. live.mu guards them.
	list     []uint32
	accounts int
}

func (w *witness) path() string {
	return filepath.Join(w.env.Dir.Secrets(bus.Embedder), "witness.json")
}

// hear returns the sum of both copies. Its Generation is 0 if there is none.
func (w *witness) hear(ctx context.Context) (testimony, error) {
	var told, filed testimony
	msg, found, err := w.env.Bus.Last(ctx, bus.Reports, bus.WitnessSubject)
	if err != nil && !noStream(err) {
		return told, err
	}
	if found {
		if err := json.Unmarshal(msg.Data, &told); err != nil || told.Version != 1 {
			return told, fmt.Errorf("the last message on %s is not of this release", bus.WitnessSubject)
		}
	}
	if err := fleetdir.ReadJSON(w.path(), &filed); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return told, err
	}
	told.Generation, told.Used = max(told.Generation, filed.Generation), max(told.Used, filed.Used)
	told.Devices = slices.Compact(slices.Sorted(slices.Values(append(told.Devices, filed.Devices...))))
	told.Unlisted, told.Anyone = told.Unlisted || filed.Unlisted, told.Anyone || filed.Anyone
	w.former = told
	return told, nil
}

// noStream reports that the streams were provisioned by a release that kept no reports.
func noStream(err error) bool {
	var api *jetstream.APIError
	return errors.As(err, &api) && api.ErrorCode == jetstream.JSErrCodeStreamNotFound
}

func (w *witness) tell(ctx context.Context, t testimony) error {
	data, err := json.Marshal(t)
	if err == nil {
		_, err = w.env.Bus.Publish(ctx, bus.Reports.Account, &nats.Msg{Subject: bus.WitnessSubject, Data: data})
	}
	return err
}

// store makes both copies, and fails if it can make neither.
func (w *witness) store(ctx context.Context, t testimony) error {
	filed, told := fleetdir.WriteJSON(w.path(), t), w.tell(ctx, t)
	if filed == nil {
		return nil
	}
	return told
}

// listing fills in the devices that may have used a start. Accounts are never closed.
func (w *witness) listing(t testimony, accounts map[string]*account, plain map[string]bool) testimony {
	count := len(accounts) + len(plain)
	t.Unlisted, t.Anyone = count > maxListed, w.former.Anyone
	if w.list == nil || w.accounts != count {
		list := slices.Clone(w.former.Devices)
		if !t.Unlisted {
			for id := range accounts {
				list = append(list, idSum(id))
			}
			for id := range plain {
				list = append(list, idSum(id))
			}
		}
		slices.Sort(list)
		w.list, w.accounts = slices.Compact(list), count
	}
	t.Devices = w.list
	return t
}

// testimony also returns the devices that wait for it.
func (l *live) testimony() (t testimony, waiting []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	t = testimony{
		Version: 1, Generation: l.generation, Used: l.starts.reserved.Load(),
		RawSeq: l.committed.Seq, RawTime: l.committed.Time, InHand: l.inHand, Spooled: l.spooled,
	}
	return l.witness.listing(t, l.accounts, l.plain), slices.Collect(maps.Keys(l.unwitnessed))
}

// keepWitness keeps the testimony up to date. A device is marked only once it
// is in there, unless a broker that is up will not take it.
func (l *live) keepWitness(ctx context.Context) {
	const patience = 3 // tries
	var (
		told     uint64
		at       time.Time
		failures int
	)
	for ok := true; ok; ok = bus.Sleep(ctx, tick) {
		l.mu.Lock()
		urgent, changed := len(l.unwitnessed) > 0, l.generation != told
		l.mu.Unlock()
		hurry := urgent && failures == 0
		if !urgent && !changed || !hurry && time.Since(at) < witnessEvery {
			continue
		}
		t, waiting := l.testimony()
		keep := l.witness.tell
		if urgent {
			keep = l.witness.store
		}
		err := keep(ctx, t)
		switch at = time.Now(); {
		case err == nil:
			told, failures = t.Generation, 0
		case !l.env.Bus.Connected():
			failures = max(failures, 1)
		default:
			if failures++; failures == patience {
				l.env.Log.Warn(`a loss of the embedder's state may go unnoticed: run "sigmark provision", and renew the server's accounts`, "err", err)
			}
		}
		if urgent && (err == nil || failures >= patience) {
			l.mu.Lock()
			for _, id := range waiting {
				delete(l.unwitnessed, id)
			}
			if len(l.unwitnessed) == 0 {
				l.unwitnessed = map[string]bool{} // an emptied map keeps its size
			}
			l.mu.Unlock()
		}
	}
}

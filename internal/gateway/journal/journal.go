// Package journal makes a partition's output exactly-once.
//
// A commit is one verdict batch. It is published only if the partition's
// previous batch is the one that its writer knows, which fences out a replica
// that has been replaced. Its header points to a checkpoint, written just
// before, that holds the state and the alarms and archive entries still to be
// sent. Each holds only the devices that changed, and points to its predecessor
// and to the oldest one that is still needed; one whose batch never followed is
// in no chain, and is ignored. Whoever takes the partition over loads the chain
// and sends what the last commit still owes.
package journal

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
)

const (
	checkpointHeader = "Sigmark-Checkpoint" // on a batch: the last chunk of its checkpoint
	positionHeader   = "Sigmark-Position"   // on a batch, as JSON
	previousHeader   = "Sigmark-Previous"   // on a chunk: the chunk before it in the chain
	baseHeader       = "Sigmark-Base"       // on a chunk: the first of its chain, unless that has no previous one
	notableHeader    = "Sigmark-Notable"    // on a chunk: the last of the latest notable checkpoint before its own
	partHeader       = "Sigmark-Part"       // on a chunk or an archive message: "index/count"

	recordVersion = 1
	chunkBytes    = 512 << 10

	// maxSendTime stops a writer that wakes from a long pause from repeating what
	// its successor has sent, once the broker has forgotten those message ids.
	maxSendTime = bus.DedupWindow / 4
)

// Position says how far the frames have been judged.
type Position struct {
	Stream string    `json:"stream"`
	Seq    uint64    `json:"seq"`
	Time   time.Time `json:"time"` // of that frame, which tells it from one that reuses its sequence
	// Origin is the last embed frame judged, directly or through the simulated attacker.
	Origin uint64 `json:"origin"`
	// Skip is the Origin at the time when a drill began. Relayed frames up to it already have verdicts.
	Skip uint64 `json:"skip,omitempty"`
	// Broker names the broker's process, so that a successor can tell whether it has restarted since.
	Broker string `json:"broker,omitempty"`
}

// record is a checkpoint. It is stored as recordVersion and a gob.
type record struct {
	Position Position
	State    []byte
	Alarms   []schemas.Alarm
	Archive  []judge.Ref
}

// Journal is a partition's commits. After any error, load it anew.
type Journal struct {
	// Position is that of the last commit.
	Position Position
	// Last is the last commit's batch, or nil.
	Last *schemas.VerdictBatch
	// StateLost is set if there were commits, and their state is gone.
	StateLost bool

	client    *bus.Client
	partition int
	commit    uint64 // sequence of the last verdict batch
	tip       uint64 // sequence of the last chunk
	notable   uint64 // the last chunk of the latest notable checkpoint
	chain     []link // oldest first
	chunks    int    // in the chain
	owed      record
}

func (j *Journal) checkpointSubject() string { return "checkpoint." + strconv.Itoa(j.partition) }

// A Restorer takes the checkpoints of a chain, oldest first.
type Restorer interface{ Restore(checkpoint []byte) error }

// Load reads a partition's last commit, and restores its state into core.
func Load(ctx context.Context, client *bus.Client, partition int, core Restorer) (*Journal, error) {
	return loadChain(ctx, client, partition, core, false)
}

// loadChain can skim: it then leaves out the checkpoints that a judge.Summary does without.
func loadChain(ctx context.Context, client *bus.Client, partition int, core Restorer, skim bool) (*Journal, error) {
	j := &Journal{client: client, partition: partition}
	head, found, err := client.Last(ctx, bus.Verdicts, schemas.VerifySubject(partition))
	if err != nil {
		return nil, err
	}
	if found {
		batch, err := schemas.ParseVerdictBatch(head.Data)
		if err = errors.Join(err, json.Unmarshal([]byte(head.Header.Get(positionHeader)), &j.Position)); err != nil {
			return nil, fmt.Errorf("message %d on %s is not a verifier's commit: %w", head.Seq, head.Subject, err)
		}
		j.commit, j.Last, j.tip = head.Seq, &batch, headerSeq(head, checkpointHeader)
	} else {
		// Other partitions may have pushed this one's batches out of their stream.
		if head, found, err = client.Last(ctx, bus.Checkpoints, j.checkpointSubject()); err != nil {
			return nil, err
		}
		if !found {
			// Only the archive can still tell this from a new partition.
			_, j.StateLost, err = client.Last(ctx, bus.Trusted, schemas.TrustedSubject(partition))
			return j, err
		}
		stream, err := client.Open(ctx, bus.Verdicts)
		if err != nil || stream.CachedInfo().State.FirstSeq <= 1 {
			return j, err
		}
		j.tip = head.Seq
	}
	chunks, err := j.readChain(ctx, skim)
	if j.StateLost = len(chunks) == 0; err != nil || j.StateLost {
		return j, err
	}
	if err := j.restore(chunks, core); err != nil {
		return nil, err
	}
	j.Position, j.notable = j.owed.Position, j.tip
	return j, nil
}

func decodeRecord(data []byte) (record, error) {
	var r record
	if len(data) == 0 || data[0] != recordVersion {
		return r, fmt.Errorf("it is not of version %d: was it written by a later release?", recordVersion)
	}
	err := gob.NewDecoder(bytes.NewReader(data[1:])).Decode(&r)
	return r, err
}

// Commit stores a batch with the core's state, and then sends its alarms and
// archive entries. If bus.Fenced holds for the error, another replica has the partition.
func (j *Journal) Commit(ctx context.Context, core *judge.Partition, at Position, batch *schemas.VerdictBatch, out judge.Output) error {
	ctx, cancel := context.WithTimeout(ctx, maxSendTime)
	defer cancel()
	state, reach, err := core.Checkpoint(j.worthKeeping(core.Size()))
	if err != nil {
		return err
	}
	j.shorten(reach - 1)
	r := record{Position: at, State: state, Alarms: out.Alarms}
	for _, entry := range out.Trusted {
		r.Archive = append(r.Archive, entry.Ref)
	}
	if err := j.writeCheckpoint(ctx, r); err != nil {
		return err
	}
	if core.Notable() {
		j.notable = j.tip
	}
	msg := nats.NewMsg(schemas.VerifySubject(j.partition))
	position, err := json.Marshal(at)
	if err != nil {
		return err
	}
	if msg.Data, err = json.Marshal(batch); err != nil {
		return err
	}
	msg.Header.Set(checkpointHeader, strconv.FormatUint(j.tip, 10))
	msg.Header.Set(positionHeader, string(position))
	if j.commit, err = j.client.Publish(ctx, bus.Gateway, msg, jetstream.WithExpectLastSequencePerSubject(j.commit)); err != nil {
		return err
	}
	j.Position, j.Last = at, batch
	if err := j.sendAlarms(ctx, out.Alarms); err != nil {
		return err
	}
	return j.sendArchive(ctx, out.Trusted, 0)
}

func headerSeq(msg bus.Message, name string) uint64 {
	seq, _ := strconv.ParseUint(msg.Header.Get(name), 10, 64)
	return seq
}

func partOf(index, count int) nats.Header {
	return nats.Header{partHeader: {fmt.Sprintf("%d/%d", index, count)}}
}

func part(msg bus.Message) (index, count int) {
	_, _ = fmt.Sscanf(msg.Header.Get(partHeader), "%d/%d", &index, &count)
	return index, count
}

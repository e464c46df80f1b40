// Package journal makes a partition's output exactly-once.
//
// A commit is one verdict batch. It is published only if the partition's
// previous batch is the one that its writer knows, which fences out a replica
// that has been replaced. Its header points to a checkpoint, written just
// before, that holds the state and the alarms and archive entries still to be
// sent. Checkpoints point to their predecessors, back to a full one; one whose
// batch never followed is in no chain, and is ignored. Whoever takes the
// partition over loads the chain and sends what the last commit still owes.
package journal

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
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
	partHeader       = "Sigmark-Part"       // on a chunk or an archive message: "index/count"

	recordVersion = 1
	chunkBytes    = 512 << 10

	// A full checkpoint starts a new chain. These keep recovery quick, and the
	// chain younger than anything that its stream evicts.
	maxChainChunks = 64
	maxChainAge    = 10 * time.Second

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
	chunks    int    // since the last full checkpoint
	fullAt    time.Time
	owed      record
}

func (j *Journal) checkpointSubject() string { return "checkpoint." + strconv.Itoa(j.partition) }

// Load reads a partition's last commit, and restores its state into core.
func Load(ctx context.Context, client *bus.Client, partition int, core *judge.Partition) (*Journal, error) {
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
	records, err := j.readChain(ctx)
	if j.StateLost = len(records) == 0; err != nil || j.StateLost {
		return j, err
	}
	for _, r := range records {
		if err := core.Restore(r.State); err != nil {
			return nil, err
		}
	}
	j.owed = records[len(records)-1]
	j.Position = j.owed.Position
	return j, nil
}

// readChain returns the checkpoints from the last full one to the tip, or none if a link is gone.
func (j *Journal) readChain(ctx context.Context) ([]record, error) {
	var chunks []bus.Message
	for seq := j.tip; seq != 0; {
		chunk, found, err := j.client.Get(ctx, bus.Checkpoints, seq)
		if err != nil || !found || chunk.Subject != j.checkpointSubject() || headerSeq(chunk, previousHeader) >= seq {
			return nil, err
		}
		chunks, seq = append(chunks, chunk), headerSeq(chunk, previousHeader)
	}
	var (
		records []record
		data    []byte
	)
	for _, chunk := range slices.Backward(chunks) {
		data = append(data, chunk.Data...)
		if index, count := part(chunk); index < count {
			continue
		}
		r, err := decodeRecord(data)
		if err != nil {
			return nil, fmt.Errorf("checkpoint %d: %w", chunk.Seq, err)
		}
		records, data = append(records, r), nil
	}
	if len(data) > 0 {
		return nil, nil
	}
	return records, nil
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
	state, full, err := core.Checkpoint(j.chunks >= maxChainChunks || time.Since(j.fullAt) > maxChainAge)
	if err != nil {
		return err
	}
	if full {
		j.tip, j.chunks, j.fullAt = 0, 0, time.Now()
	}
	r := record{Position: at, State: state, Alarms: out.Alarms}
	for _, entry := range out.Trusted {
		r.Archive = append(r.Archive, entry.Ref)
	}
	if err := j.writeCheckpoint(ctx, r); err != nil {
		return err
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

func (j *Journal) writeCheckpoint(ctx context.Context, r record) error {
	buf := bytes.NewBuffer([]byte{recordVersion})
	if err := gob.NewEncoder(buf).Encode(r); err != nil {
		return err
	}
	chunks := slices.Collect(slices.Chunk(buf.Bytes(), chunkBytes))
	for i, chunk := range chunks {
		msg := &nats.Msg{Subject: j.checkpointSubject(), Data: chunk, Header: partOf(i+1, len(chunks))}
		msg.Header.Set(previousHeader, strconv.FormatUint(j.tip, 10))
		var err error
		if j.tip, err = j.client.Publish(ctx, bus.Gateway, msg); err != nil {
			return err
		}
		j.chunks++
	}
	return nil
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

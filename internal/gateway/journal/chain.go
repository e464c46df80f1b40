package journal

import (
	"bytes"
	"context"
	"encoding/gob"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/platform/bus"
)

// These bound a chain. They keep recovery quick, and the chain younger than
// anything that its stream evicts. They grow with the partition, so that saving
// unchanged devices again takes a bounded share of the time.
const (
	maxChainChunks, devicesPerChunk = 64, 32
	maxChainAge, agePerDevice       = 10 * time.Second, time.Millisecond / 2
)

// link is a checkpoint in the chain.
type link struct {
	first   uint64 // its first chunk
	chunks  int
	written time.Time
}

// worthKeeping returns how many of the newest checkpoints are within the bounds, with one more to come.
func (j *Journal) worthKeeping(devices int) int {
	oldest, chunks := time.Now().Add(-maxChainAge-time.Duration(devices)*agePerDevice), j.chunks
	for i, l := range j.chain {
		if chunks < maxChainChunks+devices/devicesPerChunk && l.written.After(oldest) {
			return len(j.chain) - i
		}
		chunks -= l.chunks
	}
	return 0
}

// shorten keeps the newest n checkpoints.
func (j *Journal) shorten(n int) {
	for ; len(j.chain) > n; j.chain = j.chain[1:] {
		j.chunks -= j.chain[0].chunks
	}
	if n == 0 {
		j.tip, j.notable = 0, 0
	}
}

func (j *Journal) extend(l link) { j.chain, j.chunks = append(j.chain, l), j.chunks+l.chunks }

func (j *Journal) writeCheckpoint(ctx context.Context, r record) error {
	buf := bytes.NewBuffer([]byte{recordVersion})
	if err := gob.NewEncoder(buf).Encode(r); err != nil {
		return err
	}
	chunks := slices.Collect(slices.Chunk(buf.Bytes(), chunkBytes))
	written := link{chunks: len(chunks), written: time.Now()}
	for i, chunk := range chunks {
		msg := &nats.Msg{Subject: j.checkpointSubject(), Data: chunk, Header: partOf(i+1, len(chunks))}
		msg.Header.Set(previousHeader, strconv.FormatUint(j.tip, 10))
		msg.Header.Set(notableHeader, strconv.FormatUint(j.notable, 10))
		if len(j.chain) > 0 {
			msg.Header.Set(baseHeader, strconv.FormatUint(j.chain[0].first, 10))
		}
		var err error
		if j.tip, err = j.client.Publish(ctx, bus.Gateway, msg); err != nil {
			return err
		}
		if i == 0 {
			written.first = j.tip
		}
	}
	j.extend(written)
	return nil
}

// readChain returns the chunks from the base to the tip, or none if one is gone.
func (j *Journal) readChain(ctx context.Context, skim bool) ([]bus.Message, error) {
	var chunks []bus.Message
	for seq, base := j.tip, uint64(1); seq >= base; {
		chunk, found, err := j.client.Get(ctx, bus.Checkpoints, seq)
		if err != nil || !found || chunk.Subject != j.checkpointSubject() {
			return nil, err
		}
		index, count := part(chunk)
		previous := headerSeq(chunk, previousHeader)
		if skim && index == 1 && chunk.Header.Get(notableHeader) != "" {
			previous = headerSeq(chunk, notableHeader)
		}
		if previous >= seq {
			return nil, nil
		}
		if seq == j.tip {
			if index < count {
				return nil, nil
			}
			base = max(base, headerSeq(chunk, baseHeader))
		}
		chunks, seq = append(chunks, chunk), previous
	}
	slices.Reverse(chunks)
	return chunks, nil
}

// restore hands core the checkpoints in a chain's chunks, which it uses up.
func (j *Journal) restore(chunks []bus.Message, core Restorer) error {
	var data []byte
	for i, first := 0, 0; i < len(chunks); i++ {
		data, chunks[i].Data = append(data, chunks[i].Data...), nil
		if index, count := part(chunks[i]); index < count {
			continue
		}
		var err error
		if j.owed, err = decodeRecord(data); err == nil {
			err = core.Restore(j.owed.State)
		}
		if err != nil {
			return fmt.Errorf("checkpoint %d: %w", chunks[i].Seq, err)
		}
		// The broker's clock may be ahead of this one.
		j.extend(link{chunks[first].Seq, i + 1 - first, time.Now().Add(-time.Since(chunks[first].Time).Abs())})
		data, first, j.owed.State = data[:0], i+1, nil
	}
	return nil
}

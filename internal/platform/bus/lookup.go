package bus

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// leaderLease is how long a stream's leader is believed after it last heard
// from a majority. Followers answer every second, and wait at least four before
// they elect another.
const leaderLease = 3 * time.Second

var errNoLeader = errors.New("it has no leader that reaches a majority of its replicas")

// Open returns a stream, with its information as of now. On a cluster that is
// the word of a leader which no other can have replaced.
func (c *Client) Open(ctx context.Context, s Stream) (jetstream.Stream, error) {
	js, err := c.JetStream(s.Account)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	var stream jetstream.Stream
	err = Persist(ctx, func() (err error) {
		stream, err = js.Stream(ctx, s.Name)
		return err
	})
	if err == nil && !led(stream.CachedInfo()) {
		err = errNoLeader
	}
	if err == nil && slices.Contains([]Account{Link, Gateway}, s.Account) {
		err = checkPartitions(stream.CachedInfo(), strconv.Itoa(c.fleet().Partitions))
	}
	if err != nil {
		return nil, s.fault(err)
	}
	return stream, nil
}

func led(info *jetstream.StreamInfo) bool {
	if info.Config.Replicas <= 1 || info.Cluster == nil {
		return true
	}
	heard := 1
	for _, peer := range info.Cluster.Replicas {
		if peer.Active > 0 && peer.Active < leaderLease {
			heard++
		}
	}
	return info.Cluster.Leader != "" && heard > info.Config.Replicas/2
}

func (s Stream) fault(err error) error {
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return fmt.Errorf(`stream %s: %w ("sigmark broker" makes the streams; on another NATS server run "sigmark provision")`, s.Name, err)
	}
	return fmt.Errorf("stream %s: %w", s.Name, explain(err))
}

// Persist rides out the moment in which a broker reloads its accounts, as after an enrolment, and nobody answers.
func Persist(ctx context.Context, try func() error) (err error) {
	const tries = 20
	for range tries {
		err = try()
		unanswered := errors.Is(err, nats.ErrNoResponders) || errors.Is(err, jetstream.ErrNoStreamResponse)
		if !unanswered || !Sleep(ctx, 100*time.Millisecond) {
			break
		}
	}
	return err
}

// explain replaces the library's word for a connection that is down.
func explain(err error) error {
	if errors.Is(err, nats.ErrReconnectBufExceeded) {
		return nats.ErrConnectionReconnecting
	}
	return err
}

// Last returns a stream's newest message on a subject. found is false if there is none.
func (c *Client) Last(ctx context.Context, s Stream, subject string) (msg Message, found bool, err error) {
	return c.get(ctx, s, getRequest{LastFor: subject})
}

// Get returns the message with a sequence. found is false if the stream does not hold it.
func (c *Client) Get(ctx context.Context, s Stream, seq uint64) (msg Message, found bool, err error) {
	if seq == 0 {
		return Message{}, false, nil
	}
	return c.get(ctx, s, getRequest{Seq: seq})
}

type getRequest struct {
	Seq     uint64 `json:"seq,omitempty"`
	LastFor string `json:"last_by_subj,omitempty"`
}

// get asks the stream's leader. The library's own call may ask a replica that
// lags, and refuses a message whose headers are broken, which the field can send at will.
func (c *Client) get(ctx context.Context, s Stream, request getRequest) (Message, bool, error) {
	js, err := c.JetStream(s.Account)
	if err != nil {
		return Message{}, false, err
	}
	body, err := json.Marshal(request)
	if err != nil {
		return Message{}, false, err
	}
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	var reply *nats.Msg
	err = Persist(ctx, func() (err error) {
		reply, err = js.Conn().RequestWithContext(ctx, jetstream.DefaultAPIPrefix+"STREAM.MSG.GET."+s.Name, body)
		return err
	})
	if err != nil {
		return Message{}, false, s.fault(err)
	}
	var answer struct {
		Error   *jetstream.APIError
		Message struct {
			Subject    string
			Seq        uint64
			Hdrs, Data []byte
			Time       time.Time
		}
	}
	switch err := json.Unmarshal(reply.Data, &answer); {
	case err != nil:
		return Message{}, false, s.fault(err)
	case answer.Error != nil && answer.Error.ErrorCode == jetstream.JSErrCodeMessageNotFound:
		return Message{}, false, nil
	case answer.Error != nil:
		return Message{}, false, s.fault(answer.Error)
	}
	stored := answer.Message
	header, _ := nats.DecodeHeadersMsg(stored.Hdrs) // none, if they are broken
	return Message{Subject: stored.Subject, Header: header, Data: stored.Data, Seq: stored.Seq, Time: stored.Time}, true, nil
}

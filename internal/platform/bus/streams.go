package bus

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
)

// Stream names a JetStream stream.
type Stream struct {
	Account Account
	Name    string
}

// The streams, but for those of the partitions.
var (
	RawSamples   = Stream{Raw, "RAW"}             // raw.<device>
	Drills       = Stream{Drill, "DRILL"}         // drill.>
	ExpiredPlans = Stream{Drill, "EXPIRED_PLANS"} // ExpiredPlanSubject
	Plans        = Stream{Gateway, "PLANS"}       // plan
	Verdicts     = Stream{Gateway, "VERIFY"}      // verify.<p>
	Checkpoints  = Stream{Gateway, "CHECKPOINTS"} // checkpoint.<p>
	Trusted      = Stream{Gateway, "TRUSTED"}     // trusted.<p>
	Layouts      = Stream{Gateway, "LAYOUTS"}     // layout.<device>: what the archive's channel numbers meant
	Alarms       = Stream{Gateway, "ALARMS"}      // alarm.<device>
	Notes        = Stream{Gateway, "NOTES"}       // NoteSubject
	// The windows of incidents. Each severity has its own stream, so that a flood
	// of warnings cannot push out the evidence of an attack.
	CriticalEvidence = Stream{Gateway, "EVIDENCE"}         // evidence.critical.<incident>
	WarningEvidence  = Stream{Gateway, "WARNING_EVIDENCE"} // evidence.warning.<incident>
	// The readers' copies, which a message enters only after its epoch has
	// ended. Publish under ReleasePrefix; the stream stores without it.
	ReleasedVerdicts = Stream{Gateway, "RELEASED_VERIFY"}
	ReleasedTrusted  = Stream{Gateway, "RELEASED_TRUSTED"}
)

// Embed returns the stream of a partition's frames. Each partition has its own,
// so that a gap in the sequence is a loss, and a flood overruns only one.
func Embed(partition int) Stream { return Stream{Link, "EMBED_" + strconv.Itoa(partition)} }

// ReplayAttack returns the stream of a partition's frames after the simulated attacker.
func ReplayAttack(partition int) Stream {
	return Stream{Link, "REPLAY_ATTACK_" + strconv.Itoa(partition)}
}

// Buckets, subjects and headers that only the services use.
const (
	ModelStore  = "MODELS"      // object store in the Models account
	ModelIndex  = "MODEL_INDEX" // key-value bucket in the Models account
	StateBucket = "STATE"       // key-value bucket in the Gateway account

	NoteSubject        = "note" // what operators say of incidents, devices and deliveries
	ExpiredPlanSubject = "expired-plan"
	ReleasePrefix      = "released."
	// LivePrefix marks the copy of each stored alarm and released message that
	// the readers' accounts import, and of each frame.
	LivePrefix = "live."

	// OriginHeader holds the sequence of the message from which this one was
	// made. Every frame on replay-attack carries that of the last embed frame read.
	OriginHeader = "Sigmark-Origin"

	// DedupWindow is how long a stream remembers a message id. An embedder
	// stops resending before it ends.
	DedupWindow = 2 * time.Minute

	// maxMessageBytes is a server's default limit, with room for the headers that it adds itself.
	maxMessageBytes = 1<<20 + 4<<10

	partitionsKey = "sigmark.partitions"
	readerKey     = "sigmark.reader"
)

type streamSpec struct {
	Stream
	config jetstream.StreamConfig
}

// specs returns the configuration of every stream. Each is bounded in bytes.
// With tapped, the streams of frames send copies for a [Selection.Tap].
func specs(f *fleet.Fleet, tapped bool) []streamSpec {
	var all []streamSpec
	add := func(s Stream, subject string, limit fleet.Bytes) *jetstream.StreamConfig {
		all = append(all, streamSpec{s, jetstream.StreamConfig{
			Name:       s.Name,
			Subjects:   []string{subject},
			MaxBytes:   int64(limit),
			MaxMsgSize: maxMessageBytes,
			Replicas:   f.Storage.Replicas,
			Duplicates: DedupWindow,
			DenyDelete: true,
			Metadata:   map[string]string{partitionsKey: strconv.Itoa(f.Partitions)},
		}})
		return &all[len(all)-1].config
	}
	live := func(c *jetstream.StreamConfig, subject string) {
		c.RePublish = &jetstream.RePublish{Source: subject, Destination: LivePrefix + subject}
		c.AllowDirect = true
	}
	released := func(s Stream, subject string, limit fleet.Bytes) {
		c := add(s, ReleasePrefix+subject, limit)
		c.SubjectTransform = &jetstream.SubjectTransformConfig{Source: ReleasePrefix + subject, Destination: subject}
		live(c, subject)
	}
	frames := func(s Stream, subject string, limit fleet.Bytes) {
		if c := add(s, subject, limit); tapped {
			c.RePublish = &jetstream.RePublish{Source: subject, Destination: tapSubject(s)}
		}
	}
	// First, so that a changed partition count is found before anything is made.
	add(Verdicts, "verify.>", f.Storage.Verdicts)
	add(Checkpoints, "checkpoint.>", checkpointRoom(f))
	add(Plans, schemas.PlanSubject, 64*fleet.MiB+planRoom(f))
	add(Trusted, "trusted.>", f.Storage.Archive)
	alarms := add(Alarms, "alarm.>", f.Storage.Alarms)
	alarms.Duplicates = time.Hour // outlasts a paused verifier
	live(alarms, "alarm.>")
	add(Notes, NoteSubject, 16*fleet.MiB)
	add(CriticalEvidence, "evidence.critical.*", f.Storage.Evidence-f.Storage.Evidence/4)
	add(WarningEvidence, "evidence.warning.*", f.Storage.Evidence/4)
	released(ReleasedVerdicts, "verify.>", f.Storage.Verdicts)
	released(ReleasedTrusted, "trusted.>", f.Storage.Archive)
	// Before the raw stream: the embedder takes a raw message that is older for a sign of lost state.
	add(Reports, ReportSubjects, 16*fleet.MiB).MaxMsgsPerSubject = 1
	// A stream drops repeated message ids whoever sent them, so one sensor's would
	// hide another's. Only a stream with a source may do without; the embedder
	// drops each sensor's own repeats.
	noSamples := Stream{Raw, "RAW_NOTHING"}
	add(noSamples, "raw-nothing", fleet.MiB).MaxMsgSize = 1
	raw := add(RawSamples, "raw.*", 256*fleet.MiB)
	raw.Duplicates, raw.Sources = 0, []*jetstream.StreamSource{{Name: noSamples.Name}}
	add(Config, ConfigSubjects, 256*fleet.MiB)
	add(Drills, "drill.>", 64*fleet.MiB)
	add(ExpiredPlans, ExpiredPlanSubject, 32*fleet.MiB+planRoom(f))
	add(Layouts, "layout.*", 32*fleet.MiB+planRoom(f)).MaxMsgsPerSubject = 100
	for _, s := range stallStreams {
		stalls := add(s, StallSubject(s.Account), fleet.MiB)
		stalls.MaxMsgsPerSubject, stalls.MaxAge, stalls.Duplicates = 1, stallReportAge, stallReportAge
	}
	for p := range f.Partitions {
		share := f.Storage.Frames / fleet.Bytes(f.Partitions)
		frames(Embed(p), schemas.EmbedSubject(p), share)
		frames(ReplayAttack(p), schemas.ReplayAttackSubject(p), share)
	}
	return all
}

// checkpointRoom holds the partitions' chains, with about two records of each
// channel, twice over. It grows in steps, and is one step for most fleets.
func checkpointRoom(f *fleet.Fleet) fleet.Bytes {
	const step, perChannel = 256 * fleet.MiB, 1 << 10
	var need fleet.Bytes
	for _, d := range f.Active() {
		need += fleet.Bytes(len(d.Channels)) * perChannel
	}
	return (need/step + 1) * step
}

// planRoom is what a stream of plans or layouts needs to hold a large fleet's list of ids
// while the next is being written. It grows in steps, and is 0 for most fleets.
func planRoom(f *fleet.Fleet) fleet.Bytes {
	const step = 16 * fleet.MiB
	var ids fleet.Bytes
	for _, d := range f.Active() {
		ids += fleet.Bytes(len(d.ID) + 1)
	}
	return 3 * ids / step * step
}

// ReaderStreams returns the streams that a reader may consume. On each it has
// a durable consumer of its own name.
func ReaderStreams(r fleet.Reader) []Stream {
	if r.Archive {
		return []Stream{Alarms, ReleasedVerdicts, ReleasedTrusted}
	}
	return []Stream{Alarms, ReleasedVerdicts}
}

// Provision creates the streams, buckets and readers' consumers, or brings
// their limits in line with the fleet. It needs the Broker role's credentials.
func (c *Client) Provision(caller context.Context) error {
	ctx, cancel := withoutDeadline(caller)
	defer cancel()
	f := c.fleet()
	// Only on our own server is the field sure to be in another account, where it
	// cannot send copies of its own, and its headers are rewritten on the way in.
	for _, spec := range specs(f, c.opts.InProcess != nil) {
		if err := c.provisionStream(ctx, spec); err != nil {
			return fmt.Errorf("stream %s: %w", spec.Name, err)
		}
	}
	if err := c.provisionBuckets(ctx, f.Storage.Replicas); err != nil {
		return err
	}
	for _, s := range ReaderStreams(fleet.Reader{Archive: true}) {
		if err := c.provisionReaders(ctx, s, f.Readers); err != nil {
			return fmt.Errorf("the readers' consumers: %w", err)
		}
	}
	return nil
}

// withoutDeadline ends with caller. The library would let a deadline replace the timeout of each request.
func withoutDeadline(caller context.Context) (context.Context, func()) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(caller))
	stop := context.AfterFunc(caller, cancel)
	return ctx, func() {
		stop()
		cancel()
	}
}

// provisionReaders gives each reader of a stream its consumer, and deletes those of readers that are gone.
func (c *Client) provisionReaders(ctx context.Context, s Stream, readers []fleet.Reader) error {
	stream, err := c.Open(ctx, s)
	if err != nil {
		return err
	}
	stale := map[string]bool{}
	// Only their names: a full list waits for consumers on nodes that are down.
	list := stream.ConsumerNames(ctx)
	for name := range list.Name() {
		if !strings.HasPrefix(name, transientPrefix) {
			stale[name] = true
		}
	}
	if err := list.Err(); err != nil {
		return s.fault(err)
	}
	for _, r := range readers {
		if !slices.Contains(ReaderStreams(r), s) {
			continue
		}
		delete(stale, r.Name)
		config := jetstream.ConsumerConfig{Durable: r.Name, AckPolicy: jetstream.AckExplicitPolicy, Metadata: map[string]string{readerKey: r.Name}}
		if _, err := stream.CreateOrUpdateConsumer(ctx, config); err != nil {
			return s.fault(err)
		}
	}
	for name := range stale {
		// One that cannot be asked, or that somebody else made, stays.
		if consumer, err := stream.Consumer(ctx, name); err != nil || consumer.CachedInfo().Config.Metadata[readerKey] == "" {
			continue
		}
		if err := stream.DeleteConsumer(ctx, name); err != nil && !errors.Is(err, jetstream.ErrConsumerNotFound) {
			return s.fault(err)
		}
	}
	return nil
}

// ErrPartitions means that the streams were made for another partition count.
var ErrPartitions = errors.New("partitions cannot change once the streams exist")

func checkPartitions(info *jetstream.StreamInfo, want string) error {
	if got := info.Config.Metadata[partitionsKey]; got != "" && got != want {
		return fmt.Errorf("%w: they have %s, and fleet.yaml says %s", ErrPartitions, got, want)
	}
	return nil
}

func (c *Client) provisionStream(ctx context.Context, spec streamSpec) error {
	js, err := c.JetStream(spec.Account)
	if err != nil {
		return err
	}
	stream, err := js.Stream(ctx, spec.Name)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		_, err = js.CreateStream(ctx, spec.config)
		return err
	}
	if err != nil {
		return err
	}
	info := stream.CachedInfo()
	if err := checkPartitions(info, spec.config.Metadata[partitionsKey]); err != nil {
		return err
	}
	if got, want := info.Config, spec.config; got.MaxBytes != want.MaxBytes || got.MaxMsgSize != want.MaxMsgSize || got.Replicas != want.Replicas ||
		len(got.Sources) != len(want.Sources) || got.RePublish == nil && want.RePublish != nil {
		_, err = js.UpdateStream(ctx, spec.config)
	}
	return err
}

func (c *Client) provisionBuckets(ctx context.Context, replicas int) error {
	models, err := c.JetStream(Models)
	if err != nil {
		return err
	}
	gateway, err := c.JetStream(Gateway)
	if err != nil {
		return err
	}
	if _, err := models.CreateOrUpdateObjectStore(ctx, jetstream.ObjectStoreConfig{Bucket: ModelStore, MaxBytes: int64(512 * fleet.MiB), Replicas: replicas}); err != nil {
		return fmt.Errorf("object store %s: %w", ModelStore, err)
	}
	for bucket, js := range map[string]jetstream.JetStream{ModelIndex: models, StateBucket: gateway} {
		if _, err := js.CreateOrUpdateKeyValue(ctx, jetstream.KeyValueConfig{Bucket: bucket, MaxBytes: int64(128 * fleet.MiB), Replicas: replicas}); err != nil {
			return fmt.Errorf("bucket %s: %w", bucket, err)
		}
	}
	return nil
}

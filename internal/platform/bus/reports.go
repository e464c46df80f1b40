package bus

import (
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"
)

// Reports holds the last message on each report.> subject. It lies beside the
// models, in the one account that both ends of the link enter and the field cannot.
var Reports = Stream{Models, "REPORTS"}

const (
	// ReportSubjects are those of Reports.
	ReportSubjects = "report.>"
	// WitnessSubject carries word of the embedder's state, which outlives the loss of that state.
	WitnessSubject = "report.embedder-state"
	// ProgressSubjects carry, unstored, how far the readers of frames have come.
	ProgressSubjects = "progress.>"
)

// RefusalSubject carries what a service could not protect.
func RefusalSubject(service string) string { return "report.refusals." + service }

// ProgressOf returns the subjects on which a role tells its progress.
func ProgressOf(role Role) string { return progressPrefix(role) + "*" }

func progressPrefix(role Role) string { return "progress." + string(role) + "." }

// TellProgress tells the embedder, if it listens, that this role is done with a
// partition's frames up to a sequence of its embed stream. It waits for no
// answer, so call it again at least every few seconds.
func (c *Client) TellProgress(partition int, seq uint64) {
	if js, err := c.JetStream(Models); err == nil {
		_ = js.Conn().Publish(progressPrefix(c.opts.Role)+strconv.Itoa(partition), strconv.AppendUint(nil, seq, 10))
	}
}

// HearProgress calls heard with what a role tells, until stop is called.
func (c *Client) HearProgress(role Role, heard func(partition int, seq uint64)) (stop func(), err error) {
	js, err := c.JetStream(Models)
	if err != nil {
		return nil, err
	}
	sub, err := js.Conn().Subscribe(ProgressOf(role), func(msg *nats.Msg) {
		partition, badSubject := strconv.Atoi(strings.TrimPrefix(msg.Subject, progressPrefix(role)))
		if seq, badData := strconv.ParseUint(string(msg.Data), 10, 64); badSubject == nil && badData == nil {
			heard(partition, seq)
		}
	})
	if err != nil {
		return nil, err
	}
	return func() { _ = sub.Unsubscribe() }, nil
}

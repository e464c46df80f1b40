package status

import (
	"context"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/gateway/incident"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

// Answer is what came of asking something of a receiver.
type Answer struct {
	Receiver string
	OK       bool
	Text     string
}

// AwaitTest calls send, which sends the test incident, and returns each receiver's answer to that.
func AwaitTest(ctx context.Context, env *service.Env, id string, patience time.Duration, send func() error) ([]Answer, error) {
	return await(ctx, env, patience, send, func(r Receiver, tries uint64) (Answer, bool) {
		if r.Test.Incident == id {
			return Answer{OK: r.Test.Taken, Text: r.Test.Answer}, true
		}
		return Answer{Text: "earlier alarms wait for it: " + r.Failure}, r.Failure != "" && tries > 1
	})
}

// AwaitOrder orders that the refused alarms be resent or discarded, and returns how that went.
func AwaitOrder(ctx context.Context, env *service.Env, order incident.Note, patience time.Duration) ([]Answer, error) {
	var seq uint64
	send := func() (err error) {
		seq, err = incident.Write(ctx, env.Bus, order)
		return err
	}
	return await(ctx, env, patience, send, func(r Receiver, _ uint64) (Answer, bool) {
		if r.Refused == 0 {
			return Answer{OK: true, Text: "no refused alarm is left"}, r.Obeyed >= seq
		}
		return Answer{Text: Plural(r.Refused, "alarm") + " still refused: " + r.Failure}, r.Obeyed >= seq
	})
}

// await calls send, and then reads the reports until judge has settled each
// receiver. judge also gets the number of tries since just before the call.
func await(ctx context.Context, env *service.Env, patience time.Duration, send func() error, judge func(Receiver, uint64) (Answer, bool)) ([]Answer, error) {
	f := env.Fleet.Current()
	reports, _, err := ReadReceivers(ctx, env.Bus, f)
	if err == nil {
		err = send()
	}
	if err != nil {
		return nil, err
	}
	triesBefore, settled := map[string]uint64{}, map[string]bool{}
	for _, r := range reports {
		triesBefore[r.Name] = r.Tries
	}
	var answers []Answer
	for _, r := range f.Notify.Receivers() {
		answers = append(answers, Answer{Receiver: r.Name()})
	}
	for deadline := time.Now().Add(patience); len(settled) < len(answers) && time.Now().Before(deadline); {
		if !bus.Sleep(ctx, 100*time.Millisecond) {
			return nil, ctx.Err()
		}
		reports, running, err := ReadReceivers(ctx, env.Bus, f)
		if err != nil {
			return nil, err
		}
		for i, a := range answers {
			at := slices.IndexFunc(reports, func(r Receiver) bool { return r.Name == a.Receiver })
			if settled[a.Receiver] {
				continue
			}
			answers[i].Text = "no answer within " + patience.String() + ": is the notifier running?"
			if at < 0 || !running {
				continue
			}
			r := reports[at]
			if answer, done := judge(r, r.Tries-min(r.Tries, triesBefore[r.Name])); done {
				answer.Receiver = r.Name
				answers[i], settled[r.Name] = answer, true
			} else if r.Failure != "" {
				answers[i].Text = "not done within " + patience.String() + ": " + r.Failure
			}
		}
	}
	return answers, nil
}

package status

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

const (
	// ReceiversKey holds the notifier's report in the state bucket.
	ReceiversKey = "receivers"
	// ReportEvery is how often the notifier reports although nothing has changed.
	ReportEvery      = 5 * time.Second
	receiversVersion = 1
)

// Receiver is how the delivery to one receiver is going.
type Receiver struct {
	Name string `json:"name"`
	// Failure is the answer to the last try, unless that was taken.
	Failure string    `json:"failure,omitempty"`
	Since   time.Time `json:"failing_since,omitzero"`
	Tries   uint64    `json:"tries"`   // since the notifier started
	Refused int       `json:"refused"` // alarms that are kept until they are resent or discarded
	Lost    uint64    `json:"lost"`    // alarms that the stream dropped first
	// Obeyed is the sequence of the last order to resend or discard that has been carried out.
	Obeyed uint64     `json:"obeyed,omitempty"`
	Test   TestAnswer `json:"test,omitzero"`
}

// TestAnswer is what a receiver made of the last test alarm.
type TestAnswer struct {
	Incident string `json:"incident"`
	Taken    bool   `json:"taken"`
	Answer   string `json:"answer"`
}

type receiverReport struct {
	Version   int        `json:"version"`
	Receivers []Receiver `json:"receivers"`
}

// EncodeReceivers returns the value for ReceiversKey.
func EncodeReceivers(receivers []Receiver) ([]byte, error) {
	return json.Marshal(receiverReport{receiversVersion, receivers})
}

// ReadReceivers returns the notifier's report on those of the fleet's receivers that
// it knows. running is false if the report is missing or old.
func ReadReceivers(ctx context.Context, client *bus.Client, f *fleet.Fleet) (receivers []Receiver, running bool, err error) {
	bucket := bus.Stream{Account: bus.Gateway, Name: "KV_" + bus.StateBucket}
	stream, err := client.Open(ctx, bucket)
	if err != nil {
		return nil, false, err
	}
	msg, found, err := client.Last(ctx, bucket, "$KV."+bus.StateBucket+"."+ReceiversKey)
	if err != nil || !found {
		return nil, false, err
	}
	var report receiverReport
	if err := json.Unmarshal(msg.Data, &report); err != nil || report.Version != receiversVersion {
		return nil, false, fmt.Errorf("the notifier's report is not of version %d", receiversVersion)
	}
	for _, wanted := range f.Notify.Receivers() {
		if i := slices.IndexFunc(report.Receivers, func(r Receiver) bool { return r.Name == wanted.Name() }); i >= 0 {
			receivers = append(receivers, report.Receivers[i])
		}
	}
	return receivers, stream.CachedInfo().TimeStamp.Sub(msg.Time) < 4*ReportEvery, nil
}

// Problems says which alarms the receiver is not getting.
func (r Receiver) Problems() []string {
	var problems []string
	if r.Failure != "" {
		problems = append(problems, fmt.Sprintf("receiver %s has taken no alarm since %s: %s", r.Name, stamp(r.Since), r.Failure))
	}
	if r.Refused > 0 {
		problems = append(problems, fmt.Sprintf(`receiver %s refused %s: mend it, and run "sigmark alarms --resend"`, r.Name, Plural(r.Refused, "alarm")))
	}
	if r.Lost > 0 {
		problems = append(problems, fmt.Sprintf(`%s left the stream before receiver %s took them: raise storage.alarms, and run "sigmark alarms --discard"`, Plural(r.Lost, "alarm"), r.Name))
	}
	return problems
}

// Plural counts things.
func Plural[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// stamp names its zone, because a service may be in another than its reader.
func stamp(t time.Time) string { return t.Local().Format(time.DateTime + " MST") }

package archive

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
)

const (
	// A layout that so many devices take up at once is stored once for them, and not for each.
	minShared, maxShared = 16, 8192
	// sharedPrefix and a number make the subject of a shared layout. No device's id begins so.
	sharedPrefix = "layout._"
)

// sharedLayout is version 2 of the message, with Devices in the place of Device.
type sharedLayout struct {
	layout
	Devices []string `json:"devices"`
}

func layoutSubject(device string) string { return "layout." + device }

// scanLayouts visits the layouts of a device, or with no id of all, oldest first. It returns each subject's last sequence.
func scanLayouts(ctx context.Context, client *bus.Client, id string, visit func(id string, l *layout)) (map[string]uint64, error) {
	last := map[string]uint64{}
	return last, client.Scan(ctx, bus.Layouts, bus.Selection{}, func(batch []bus.Message) error {
		for _, msg := range batch {
			if id != "" && msg.Subject != layoutSubject(id) && !strings.HasPrefix(msg.Subject, sharedPrefix) {
				continue
			}
			var stored sharedLayout
			if last[msg.Subject] = msg.Seq; json.Unmarshal(msg.Data, &stored) != nil || stored.Version < 1 || stored.Version > 2 || !(stored.Rate > 0) {
				continue
			}
			if stored.Version == 1 {
				stored.Devices = []string{stored.Device}
			}
			l := new(stored.layout)
			for _, device := range stored.Devices {
				if id == "" || device == id {
					visit(device, l)
				}
			}
		}
		return nil
	})
}

// readLayouts returns the stored layouts of a device, oldest first.
func readLayouts(ctx context.Context, client *bus.Client, id string) (h history, err error) {
	_, err = scanLayouts(ctx, client, id, func(_ string, l *layout) { h = append(h, *l) })
	return h, err
}

// editTime returns when fleet.yaml was last written, which is not before notBefore.
func editTime(env *service.Env, notBefore time.Time) time.Time {
	at := time.Now()
	if info, err := os.Stat(env.Dir.FleetFile()); err == nil && info.ModTime().Before(at) {
		at = info.ModTime()
	}
	return latest(at, notBefore)
}

func latest(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}

// RecordLayouts stores each change to a device's channels or rate, until ctx
// ends, so that an export can name old windows. Several verifiers may run it.
func RecordLayouts(ctx context.Context, env *service.Env) {
	var recorded *fleet.Fleet
	var unchangedAt time.Time // a copied file may bring an old time with it
	for ok := true; ok; ok = bus.Sleep(ctx, changeover/8) {
		now, f := time.Now(), env.Fleet.Current()
		if f != recorded {
			since := editTime(env, unchangedAt)
			bus.Retry(ctx, env.Log, func() error { return record(ctx, env.Bus, f, since) })
		}
		recorded, unchangedAt = f, now
	}
}

func record(ctx context.Context, client *bus.Client, f *fleet.Fleet, since time.Time) error {
	newest := make([]*layout, len(f.Devices))
	last, err := scanLayouts(ctx, client, "", func(id string, l *layout) {
		if i, known := f.Index(id); known {
			newest[i] = l
		}
	})
	if err != nil {
		return err
	}
	number := 0
	for subject := range last {
		if digits, shared := strings.CutPrefix(subject, sharedPrefix); shared {
			n, _ := strconv.Atoi(digits)
			number = max(number, n)
		}
	}
	// The fence makes the slower of two verifiers read again.
	publish := func(subject string, data []byte, err error) error {
		if err == nil {
			_, err = client.Publish(ctx, bus.Gateway, &nats.Msg{Subject: subject, Data: data}, jetstream.WithExpectLastSequencePerSubject(last[subject]))
		}
		return err
	}
	for _, change := range changes(f, newest, since) {
		for ids := range slices.Chunk(change.Devices, maxShared) {
			if l := change.layout; len(change.Devices) >= minShared {
				l.Version, l.Device, number = 2, "", number+1
				data, err := json.Marshal(sharedLayout{l, ids})
				if err := publish(sharedPrefix+strconv.Itoa(number), data, err); err != nil {
					return err
				}
				continue
			}
			for _, id := range ids {
				data, err := json.Marshal(layoutOf(f.Device(id), since))
				if err := publish(layoutSubject(id), data, err); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// changes groups the active devices whose layout is not their newest stored one.
func changes(f *fleet.Fleet, newest []*layout, since time.Time) (groups []*sharedLayout) {
	var group *sharedLayout
	byContent := map[string]*sharedLayout{}
	for i := range f.Devices {
		next := layoutOf(&f.Devices[i], since)
		// A verifier with an older copy of the file must not undo a newer one's record.
		if past := newest[i]; !f.Devices[i].Active() || past != nil && (past.same(next) || since.Before(past.Since)) {
			continue
		}
		if group == nil || !group.same(next) {
			content := fmt.Sprintf("%v %q", next.Rate, next.Channels)
			if group = byContent[content]; group == nil {
				group = &sharedLayout{layout: next}
				byContent[content], groups = group, append(groups, group)
			}
		}
		group.Devices = append(group.Devices, next.Device)
	}
	return groups
}

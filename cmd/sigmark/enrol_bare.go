package main

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/bare/shelf"
	"github.com/sigmark/sigmark/internal/file/filemark"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
)

// bareFlags are enrol's flags for a bare device.
type bareFlags struct {
	names                    []string
	on                       bool
	from, to, watch, publish string
	password, ca, cert, key  string
	tolerance, listen        time.Duration
	zone, model              string
	match                    map[string]string

	// Set by settings.
	access enrol.Access
	sensor mqtt.Endpoint // where the sensor's messages can be heard
}

func addBareFlags(cmd *cobra.Command, channel *fleet.Channel) *bareFlags {
	b, flags := &bareFlags{}, cmd.Flags()
	flags.BoolVar(&b.on, "bare", false, "keep the marked values in the sensor's own messages (a topic's URL implies it)")
	others := flagNames(cmd)
	flags.StringVar(&b.from, "from", "", "bare: the `URL` of the topic on which the sensor publishes")
	flags.StringVar(&b.to, "to", "", "bare: the `URL` of the topic for the marked messages")
	flags.StringVar(&b.watch, "watch", "", "bare: the `URL` of the topic to check, or none (default: --to)")
	flags.StringVar(&b.publish, "publish", "", "bare: the `URL` of a topic for the verdicts and the verified values")
	flags.StringVar(&b.password, "password-file", "", "bare: a `FILE` with the password of the URLs' user (or set SIGMARK_MQTT_PASSWORD)")
	flags.StringVar(&b.ca, "ca", "", "bare: a PEM `FILE` with the authority of the mqtts brokers (default: the system's)")
	flags.StringVar(&b.cert, "cert", "", "bare: a PEM `FILE` with a client certificate for the mqtts brokers")
	flags.StringVar(&b.key, "cert-key", "", "bare: a PEM `FILE` with that certificate's key")
	flags.DurationVar(&b.listen, "listen", 10*time.Second, "bare: how long to listen to the sensor, without --input")
	flags.StringToStringVar(&b.match, "match", nil, "bare: take only the lines or objects with `FIELD=TEXT`")
	flags.StringVar(&b.zone, "zone", "", "bare: the time `ZONE` of dates that name none, as Europe/Oslo (default UTC)")
	flags.StringVar(&b.model, "model", "", "bare lstm: a model `FILE` from train, which becomes the newest of the device's class")
	flags.DurationVar(&b.tolerance, "tolerance", 0, fmt.Sprintf("bare: how far the path may move the times (default %v)", fleet.DefaultTolerance))
	flags.Float64Var(&channel.Scale, "scale", 0, "bare: the path multiplies each value by this")
	flags.Float64Var(&channel.Offset, "offset", 0, "bare: and then adds this")
	b.names = slices.DeleteFunc(flagNames(cmd), func(name string) bool { return slices.Contains(others, name) })
	return b
}

func (b *bareFlags) listens() bool { return !b.sensor.Topic.IsZero() }

// settings returns those of the device, or nil if it is not bare.
func (b *bareFlags) settings(cmd *cobra.Command, dir fleetdir.Dir, source fleet.Source) (*fleet.Bare, error) {
	if !b.on && b.from+b.to+b.watch+b.publish == "" && source != fleet.MQTT && source != fleet.Filter {
		return nil, nil
	}
	if (b.from == "") != (b.to == "") {
		return nil, fmt.Errorf("--from and --to go together (see '%s --help')", cmd.CommandPath())
	}
	given, err := b.secrets()
	if err != nil {
		return nil, err
	}
	settings, users, tls := &fleet.Bare{Tolerance: b.tolerance}, false, false
	b.access = enrol.Access{}
	for _, url := range []struct {
		flag, text string
		topic      *fleet.Topic
	}{{"from", b.from, &settings.From}, {"to", b.to, &settings.To}, {"watch", cmp.Or(b.watch, b.to), &settings.Watch}, {"publish", b.publish, &settings.Publish}} {
		if url.text == "" || url.text == "none" {
			continue
		}
		topic, password, err := fleet.ParseTopic(url.text)
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", url.flag, err)
		}
		var secrets mqtt.Secrets
		if topic.TLS {
			secrets, tls = mqtt.Secrets{CA: given.CA, Cert: given.Cert, Key: given.Key}, true
		}
		if topic.User != "" {
			secrets.Password, users = []byte(cmp.Or(password, string(given.Password))), true
		}
		*url.topic, b.access[topic] = topic, secrets
	}
	if !users {
		warnNoEffect(cmd, "without a user in a URL, as in mqtt://user@host/topic", "password-file")
	}
	if !tls {
		warnNoEffect(cmd, "without an mqtts:// URL", "ca", "cert", "cert-key")
	}
	topic, role := settings.From, bus.Embedder
	if topic.IsZero() {
		topic, role = settings.Watch, bus.Watcher
	}
	b.sensor = mqtt.Endpoint{Topic: topic, Secrets: func() (mqtt.Secrets, error) {
		stored, err := mqtt.LoadSecrets(dir.Secrets(role), topic)
		return b.access[topic].Or(stored), err
	}}
	return settings, nil
}

func (b *bareFlags) secrets() (s mqtt.Secrets, err error) {
	s.Password = []byte(os.Getenv("SIGMARK_MQTT_PASSWORD"))
	for into, path := range map[*[]byte]string{&s.Password: b.password, &s.CA: b.ca, &s.Cert: b.cert, &s.Key: b.key} {
		if path != "" {
			if *into, err = os.ReadFile(path); err != nil {
				return s, err
			}
		}
	}
	s.Password = bytes.TrimRight(s.Password, "\r\n")
	return s, s.Check()
}

func (b *bareFlags) learn(cmd *cobra.Command, request enrol.Request, input *inputFlags) (enrol.Entry, error) {
	hints := message.Hints{Fields: input.opts.Columns, Time: input.opts.Time, Rate: input.opts.Rate, Match: b.match, Zone: b.zone}
	if input.path == "" {
		fmt.Fprintf(cmd.ErrOrStderr(), "Listening to %s for %v.\n", b.sensor.Topic, b.listen)
		return request.Listen(cmd.Context(), b.sensor, b.listen, hints)
	}
	learned, err := learnFile(cmd, input.path, hints)
	if err != nil {
		return enrol.Entry{}, fmt.Errorf("%s: %w", input.path, err)
	}
	return request.FromMessages(learned)
}

// withModel calls add, and then gives the model to the classes of the bare devices that it has enrolled.
// A device that is refused must not change its class.
func (b *bareFlags) withModel(dir fleetdir.Dir, add func() error) error {
	if b.model == "" {
		return add()
	}
	model, err := filemark.ReadModel(b.model)
	if err != nil {
		return err
	}
	before, err := fleet.Load(dir.FleetFile())
	if err != nil {
		return err
	}
	if err := add(); err != nil {
		return err
	}
	after, err := fleet.Load(dir.FleetFile())
	if err != nil {
		return err
	}
	given := map[string]bool{}
	for _, d := range after.Active() {
		if old := before.Device(d.ID); d.Bare == nil || !d.Traits().Learns || old != nil && old.Active() || given[d.ModelClass()] {
			continue
		}
		if d.Chips != model.Chips() {
			return fmt.Errorf("%s is enrolled without the model: it has %d chips, and %s was trained for %d", d.ID, d.Chips, b.model, model.Chips())
		}
		if _, err := shelf.Of(dir).Add(d.ModelClass(), model); err != nil {
			return err
		}
		given[d.ModelClass()] = true
	}
	return nil
}

func learnFile(cmd *cobra.Command, path string, hints message.Hints) (message.Learned, error) {
	source := cmd.InOrStdin()
	if path != "-" {
		f, err := os.Open(path)
		if err != nil {
			return message.Learned{}, err
		}
		defer f.Close()
		source = f
	}
	text, err := io.ReadAll(io.LimitReader(source, enrol.MaxSample))
	if err != nil {
		return message.Learned{}, err
	}
	if len(text) == enrol.MaxSample {
		text = text[:bytes.LastIndexByte(text, '\n')+1]
	}
	return message.Learn(text, hints)
}

func printBare(out io.Writer, dir fleetdir.Dir, d *fleet.Device) {
	for _, ch := range d.Channels {
		if name := cmp.Or(ch.Name, "its values"); d.Traits().Bits {
			fmt.Fprintf(out, "The mark in %s is %g times a window's deviation, and at least %g.\n", name, ch.BetaRatio, ch.Beta)
		} else {
			fmt.Fprintf(out, "A change of %g RMS in %s is caught.\n", ch.Sensitivity, name)
		}
	}
	if models, _ := shelf.Of(dir).Models(d); len(models) > 0 {
		fmt.Fprintf(out, "It marks with model %d of class %s.\n", models[0].Number, d.ModelClass())
	}
	switch b := d.Bare; d.Source {
	case fleet.MQTT:
		fmt.Fprintf(out, "The embedder marks from %s to %s.\n", b.From, b.To)
	case fleet.Self:
		fmt.Fprintf(out, "It marks with %s, in eras of %v.\n", dir.CredentialPlace(d), d.Era())
	default:
		fmt.Fprintf(out, "Mark its messages with: sigmark filter --dir %s --device %s\n", dir, d.ID)
	}
	if d.Bare.Watch.IsZero() {
		fmt.Fprintf(out, "Hand them to the gateway with: sigmark watch --dir %s --device %s\n", dir, d.ID)
	} else {
		fmt.Fprintf(out, "The gateway checks %s.\n", d.Bare.Watch)
	}
}

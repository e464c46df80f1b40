package main

import (
	"fmt"
	"math"
	"path/filepath"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// slowAlarm is the delay from which enrol says how long an alarm takes.
const slowAlarm = 10 * time.Second

func enrolCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "enrol {ID | --list FILE}",
		Aliases: []string{"enroll"},
		Short:   "Add a device, or a table of them, and issue the keys",
		Long: `Add a device to fleet.yaml and issue its key and credentials. A running pipeline
picks it up. Give a recording of the sensor with --input, or the parameters yourself.

With --list every row of a table is added, or none. The table has a column "id", and
may have kind, source, scheme, rate, window, channels, sensitivity, beta, class, value,
cost, report_every, lateness, silence, from, to, watch and publish. An empty cell takes
the setting of the kind, or for a new kind that of the flags.

With --bare the marked values stay in the sensor's own messages, on your own path.
Their layout is learned from --input, or else by listening to --from or --watch.
A topic's URL is mqtt://user@host:port/topic, or mqtts:// for TLS.`,
		Example: `  sigmark enrol pump-7 --dir fleet --input pump.csv
  sigmark enrol pump-8 --dir fleet --rate 1000 --sensitivity 0.01
  sigmark enrol --list meters.csv --dir fleet --kind meter --rate 10 --sensitivity 0.01
  sigmark enrol pump-9 --dir fleet --bare --from mqtt://plant/raw/pump-9 --to mqtt://plant/pump-9`,
	}
	dir, flags := dirFlag(cmd), cmd.Flags()
	input := addInputFlags(cmd, "a recording of the sensor, or with --bare some of its messages, to choose the parameters from")
	request := enrol.Request{Device: fleet.Device{Scheme: watermark.Lattice}}
	device, channel := &request.Device, &request.Channel
	addSchemeFlag(cmd, &device.Scheme, " (default lattice)")
	flags.StringVar((*string)(&device.Source), "source", "", "where its samples come from: raw (NATS or MQTT; the default), pipe, self or generator; with --bare, mqtt, filter or self")
	completeWith(cmd, "source", "raw", "pipe", "self", "generator", "mqtt", "filter")
	flags.IntVar(&device.Window, "window", 0, "samples in a window (default: about a tenth of a second)")
	flags.StringVar(&device.Class, "class", "", "lstm: the class whose models it shares (default: its id)")
	flags.DurationVar(&device.ReportEvery, "report-every", 0, "the time between two reports of a device that sleeps, or stores and forwards")
	flags.DurationVar(&device.Lateness, "lateness", 0, "how late its windows may arrive (default: the verifier's)")
	flags.DurationVar(&device.Silence, "silence", 0, "how much of its signal may be missing (default: the verifier's)")
	flags.Float64Var(&channel.Sensitivity, "sensitivity", 0, "lattice: the smallest change to catch, as RMS in the sensor's units")
	flags.Float64Var(&channel.Beta, "beta", 0, "static and lstm: the mark's least amplitude, in the sensor's units")
	flags.Func("samples", "the `TYPE` of a sample in frames: float32, float64, int16 or int32", func(name string) error {
		return channel.Encoding.UnmarshalText([]byte(name))
	})
	flags.Lookup("encoding").Usage += "; or a type, as for --samples"
	channels := flags.Int("channels", 1, "number of channels, without --input")
	path, list, bare := addPathFlags(cmd), addListFlags(cmd), addBareFlags(cmd, channel)
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		if len(args) > 0 {
			if device.ID, err = args[0], schemas.CheckDeviceID(args[0]); err != nil {
				return err
			}
		}
		if _, err := openProcess(*dir, nil); err != nil {
			return err
		}
		if flags.Changed("encoding") {
			takeSampleType(cmd, &input.opts.Encoding, channel)
		}
		if rate := input.opts.Rate; !(rate >= 0) || math.IsInf(rate, 0) {
			return fmt.Errorf("--rate is %v, and must be a positive number", rate)
		}
		if request.Path, err = path(); err != nil {
			return err
		}
		if device.Bare, err = bare.settings(cmd, *dir, device.Source); err != nil {
			return err
		}
		warnOfEnrolFlags(cmd, device, input, bare, list)
		var entry enrol.Entry
		learns := input.path != "" || device.Bare != nil && bare.listens()
		if device.Bare != nil && learns {
			entry, err = bare.learn(cmd, request, input)
		} else if learns || !list.on() {
			entry, err = calibrateEntry(cmd, request, input, *channels)
		}
		if err != nil {
			return err
		}
		var outcome enrol.Outcome
		add := func(op fleetdir.Operator) (err error) {
			if !list.on() {
				return enrol.AddBy(op, entry.Device, bare.access)
			}
			defaults := enrol.Defaults{Request: request, Rate: input.opts.Rate, Channels: *channels}
			if learns {
				defaults.Learned = &entry.Device
			}
			outcome, err = list.add(cmd, op, input, defaults, bare.access)
			return err
		}
		if err := changeFleet(cmd, *dir, func(op fleetdir.Operator) error {
			return bare.withModel(*dir, func() error { return add(op) })
		}); err != nil {
			return err
		}
		if entry.Device.ID, entry.Warnings = device.ID, append(entry.Warnings, outcome.Warnings...); list.path != "" {
			printListed(cmd, *dir, entry, outcome)
			return nil
		}
		return printEnrolment(cmd, *dir, entry)
	}
	return cmd
}

// takeSampleType reads --encoding as fleet.yaml would, if it names a type of sample and not a text encoding.
func takeSampleType(cmd *cobra.Command, name *string, channel *fleet.Channel) {
	var encoding schemas.Encoding
	if encoding.UnmarshalText([]byte(*name)) != nil {
		return
	}
	if channel.Encoding != 0 && channel.Encoding != encoding {
		warnNoEffect(cmd, "beside --samples", "encoding")
	} else {
		channel.Encoding = encoding
	}
	*name, cmd.Flags().Lookup("encoding").Changed = "", false
}

func warnOfEnrolFlags(cmd *cobra.Command, device *fleet.Device, input *inputFlags, bare *bareFlags, list *listFlags) {
	traits, scheme := device.Traits(), "with --scheme "+device.Scheme.String()
	if traits.Bits {
		warnNoEffect(cmd, scheme, "sensitivity")
	} else {
		warnNoEffect(cmd, scheme, "beta")
	}
	if !traits.Learns {
		warnNoEffect(cmd, scheme, "class", "model")
	}
	learns := input.path != "" || bare.listens()
	for _, name := range readerFlagNames() {
		switch {
		case name == "rate", list.path != "" && input.path == "" && slices.Contains(tableFlags, name):
		case !learns:
			warnNoEffect(cmd, "without --input", name)
		case device.Bare != nil && name != "columns" && name != "time":
			warnNoEffect(cmd, "with --bare: edit the layout in fleet.yaml", name)
		}
	}
	switch {
	case learns:
		warnNoEffect(cmd, "where the sensor's data show the channels", "channels")
	case traits.Bits || device.Source == fleet.Generator && !cmd.Flags().Changed("sensitivity"):
		warnNoEffect(cmd, "without --input", "decimals", "noise")
	}
	switch {
	case device.Bare == nil:
		warnNoEffect(cmd, "without --bare", bare.names...)
	case !learns:
		warnNoEffect(cmd, "without --input", "match", "zone", "listen")
	case input.path != "":
		warnNoEffect(cmd, "with --input", "listen")
	}
}

func calibrateEntry(cmd *cobra.Command, request enrol.Request, input *inputFlags, channels int) (enrol.Entry, error) {
	if input.path == "" {
		return request.FromParameters(input.opts.Rate, channels)
	}
	rec, _, err := input.load(cmd)
	if err != nil {
		return enrol.Entry{}, err
	}
	return request.FromRecording(rec)
}

func printEnrolment(cmd *cobra.Command, dir fleetdir.Dir, entry enrol.Entry) error {
	f, err := fleet.Load(dir.FleetFile())
	if err != nil {
		return err
	}
	id := entry.Device.ID
	d, out := f.Device(id), cmd.OutOrStdout()
	printNotes(cmd, entry.Notes)
	for _, warning := range entry.Warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
	if d.Forgeable() {
		warn(cmd, f)
	}
	fmt.Fprintf(out, "Enrolled %s: %s, %g Hz, windows of %d, key version %d.\n", id, d.Scheme, d.Rate, d.Window, d.KeyVersion)
	switch {
	case d.Bare != nil:
		printBare(out, dir, d)
	case d.Source == fleet.Raw:
		fmt.Fprintf(out, "It publishes on %s (MQTT: raw/%s) as user %[2]s, with the password in %s.\n",
			schemas.RawSubject(id), id, dir.CredentialPlace(d))
	case d.Source == fleet.Self:
		fmt.Fprintf(out, "It marks with %s, and publishes on %s with the nkey %s.\n",
			dir.CredentialPlace(d), schemas.EmbedSubject(f.Partition(id)), filepath.Join(dir.Secrets(bus.Publisher), "field.nk"))
	}
	if delay := d.AlarmDelay(); delay > slowAlarm {
		fmt.Fprintf(out, "An alarm can take %v from the change that causes it.\n", delay.Round(time.Second))
	}
	return nil
}

package enrol

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
)

// wish is what a row says. What it leaves empty is zero.
type wish struct {
	device            fleet.Device
	sensitivity, beta float64
	channels          int
	topics            fleet.Bare
}

// cell is a value in a column, with the unit that the header gives.
type cell struct {
	text, unit string
	list       *recording.List
}

// A column reads one setting. Its names are those of fleet.yaml and of the flags.
type column struct {
	name    string
	numeric bool
	read    func(*wish, cell) error
}

func text(name string, into func(*wish) *string) column {
	return column{name, false, func(w *wish, c cell) error { *into(w) = c.text; return nil }}
}

func number(name string, into func(*wish) *float64) column {
	return column{name, true, func(w *wish, c cell) (err error) { *into(w), err = c.number(); return err }}
}

func whole(name string, into func(*wish) *int) column {
	return column{name, true, func(w *wish, c cell) error {
		v, err := c.number()
		switch {
		case err != nil:
		case c.unit != "" && c.unit != "samples":
			err = fmt.Errorf("it is a count, and cannot be in %q", c.unit)
		case v != math.Trunc(v) || v > math.MaxInt32:
			err = fmt.Errorf("%q is not a whole number, or is too large", c.text)
		}
		*into(w) = int(v)
		return err
	}}
}

func duration(name string, into func(*wish) *time.Duration) column {
	return column{name, false, func(w *wish, c cell) (err error) {
		text := strings.NewReplacer(" ", "", ",", ".", "min", "m").Replace(strings.ToLower(c.text))
		if *into(w), err = time.ParseDuration(text); err != nil {
			*into(w), err = time.ParseDuration(text + strings.Replace(c.unit, "min", "m", 1))
		}
		if err != nil {
			return fmt.Errorf("%q is not a duration like 30s or 15m", c.text)
		}
		return nil
	}}
}

func topic(name string, into func(*fleet.Bare) *fleet.Topic) column {
	return column{name, false, func(w *wish, c cell) error { return into(&w.topics).UnmarshalText([]byte(c.text)) }}
}

var columns = []column{
	text("id", func(w *wish) *string { return &w.device.ID }),
	text("kind", func(w *wish) *string { return &w.device.Kind }),
	text("class", func(w *wish) *string { return &w.device.Class }),
	{"source", false, func(w *wish, c cell) error { w.device.Source = fleet.Source(strings.ToLower(c.text)); return nil }},
	{"scheme", false, func(w *wish, c cell) error { return w.device.Scheme.UnmarshalText([]byte(strings.ToLower(c.text))) }},
	{"rate", true, readRate},
	whole("window", func(w *wish) *int { return &w.device.Window }),
	whole("channels", func(w *wish) *int { return &w.channels }),
	number("sensitivity", func(w *wish) *float64 { return &w.sensitivity }),
	number("beta", func(w *wish) *float64 { return &w.beta }),
	number("value", func(w *wish) *float64 { return &w.device.Value }),
	number("cost", func(w *wish) *float64 { return &w.device.Cost }),
	duration("report_every", func(w *wish) *time.Duration { return &w.device.ReportEvery }),
	duration("lateness", func(w *wish) *time.Duration { return &w.device.Lateness }),
	duration("silence", func(w *wish) *time.Duration { return &w.device.Silence }),
	topic("from", func(b *fleet.Bare) *fleet.Topic { return &b.From }),
	topic("to", func(b *fleet.Bare) *fleet.Topic { return &b.To }),
	topic("watch", func(b *fleet.Bare) *fleet.Topic { return &b.Watch }),
	topic("publish", func(b *fleet.Bare) *fleet.Topic { return &b.Publish }),
}

func (c cell) number() (float64, error) {
	v, err := c.list.Number(c.text)
	if err == nil && v <= 0 {
		err = fmt.Errorf("%q must be positive, or left empty", c.text)
	}
	return v, err
}

func readRate(w *wish, c cell) error {
	if digits := strings.TrimRight(c.text, "kKhHzZ"); digits != c.text {
		c.text, c.unit = strings.TrimSpace(digits), strings.ToLower(c.text[len(digits):])
	}
	factor, known := map[string]float64{"": 1, "hz": 1, "khz": 1000}[c.unit]
	if !known {
		return fmt.Errorf("the unit is %q, and must be Hz or kHz", c.unit)
	}
	v, err := c.number()
	w.device.Rate = v * factor
	return err
}

// otherNames are what else a header may call a column. Each counts only if no column has a name before it.
var otherNames = map[string][]string{
	"id":   {"device_id", "deviceid", "sensor_id", "device", "sensor", "name"},
	"rate": {"rate_hz", "sample_rate", "sampling_rate"},
}

// heading returns a header's cell as a column's name, and the unit that follows it in brackets.
func heading(cell string) (name, unit string) {
	name = strings.ToLower(cell)
	if open := strings.IndexAny(name, "(["); open > 0 {
		name, unit = name[:open], strings.Trim(name[open+1:], " )]")
	}
	return strings.Join(strings.FieldsFunc(name, func(r rune) bool { return strings.ContainsRune(" \t\r\n\u00a0_-#*:", r) }), "_"), unit
}

func isHeader(cells []string) bool {
	return slices.ContainsFunc(cells, func(cell string) bool {
		name, _ := heading(cell)
		return name == "id" || slices.Contains(otherNames["id"], name)
	})
}

// place is where a table has a column.
type place struct {
	column
	index int
	unit  string
}

// placeColumns also returns the headings that name no setting.
func placeColumns(list *recording.List) (places []place, unused []string, err error) {
	if list.Header == nil {
		if len(list.Rows) > 0 && (slices.ContainsFunc(list.Rows, func(r recording.ListRow) bool { return len(r.Cells) > 1 }) || !strings.ContainsAny(list.Rows[0].Cells[0], "0123456789")) {
			return nil, nil, errors.New(`no column is headed "id": add a header`)
		}
		return []place{{column: columns[0]}}, nil, nil
	}
	names, units := make([]string, len(list.Header)), make([]string, len(list.Header))
	for i, cell := range list.Header {
		names[i], units[i] = heading(cell)
	}
	for _, c := range columns {
		for _, name := range append([]string{c.name}, otherNames[c.name]...) {
			i := slices.Index(names, name)
			if i < 0 {
				continue
			}
			if names[i] = ""; slices.Contains(names, name) {
				return nil, nil, fmt.Errorf("two columns are headed %q", name)
			}
			places = append(places, place{c, i, units[i]})
			break
		}
	}
	for i, name := range names {
		if name != "" {
			unused = append(unused, recording.Printable(list.Header[i]))
		}
	}
	return places, unused, nil
}

// on returns d with what the row says. It changes nothing that d shares.
func (w *wish) on(d fleet.Device) (fleet.Device, error) {
	own := &w.device
	d.ID, d.Class, d.Source, d.Scheme = own.ID, cmp.Or(own.Class, d.Class), cmp.Or(own.Source, d.Source), cmp.Or(own.Scheme, d.Scheme)
	d.Rate, d.Window, d.Value, d.Cost = cmp.Or(own.Rate, d.Rate), cmp.Or(own.Window, d.Window), cmp.Or(own.Value, d.Value), cmp.Or(own.Cost, d.Cost)
	d.ReportEvery, d.Lateness, d.Silence = cmp.Or(own.ReportEvery, d.ReportEvery), cmp.Or(own.Lateness, d.Lateness), cmp.Or(own.Silence, d.Silence)
	if w.channels != 0 && w.channels != len(d.Channels) {
		return d, fmt.Errorf("channels is %d, and its kind has %d", w.channels, len(d.Channels))
	}
	d.Channels = slices.Clone(d.Channels)
	for c := range d.Channels {
		ch := &d.Channels[c]
		ch.Sensitivity, ch.Beta = cmp.Or(w.sensitivity, ch.Sensitivity), cmp.Or(w.beta, ch.Beta)
	}
	if t := w.topics; t != (fleet.Bare{}) {
		if d.Bare == nil {
			return d, errors.New("topics belong to bare devices: name a bare kind, or give --bare with --input")
		}
		b := *d.Bare
		if b.Watch == b.To {
			b.Watch = cmp.Or(t.To, b.To)
		}
		b.From, b.To, b.Watch, b.Publish = cmp.Or(t.From, b.From), cmp.Or(t.To, b.To), cmp.Or(t.Watch, b.Watch), cmp.Or(t.Publish, b.Publish)
		if d.Bare = &b; d.Source == fleet.Filter && own.Source == "" && !b.From.IsZero() {
			d.Source = fleet.MQTT
		}
	}
	return d, nil
}

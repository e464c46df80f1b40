package enrol

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// Table is a list of devices to enrol.
type Table struct {
	Notes []string

	name   string // for errors
	list   *recording.List
	places []place
}

// ReadTable reads delimited text or a workbook, with a row for each device.
func ReadTable(ctx context.Context, path string, opts recording.Options) (*Table, error) {
	file, err := recording.OpenUnread(ctx, path, opts.Stdin)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	t := &Table{name: map[bool]string{false: path, true: "standard input"}[path == "-"]}
	if t.list, err = file.ReadList(opts, isHeader); err != nil {
		return nil, err
	}
	var unused []string
	if t.places, unused, err = placeColumns(t.list); err == nil && len(t.list.Rows) == 0 {
		err = errors.New("it lists no device")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", t.name, err)
	}
	if t.Notes = t.list.Notes; len(unused) > 0 {
		t.Notes = append(t.Notes, fmt.Sprintf("these columns name no setting, and are not used: %.300s", strings.Join(unused, ", ")))
	}
	for _, p := range t.places {
		for _, row := range t.list.Rows {
			if p.numeric && p.index < len(row.Cells) {
				t.list.LearnDecimal(row.Cells[p.index])
			}
		}
	}
	return t, nil
}

// TableOf returns the table of one id.
func TableOf(id string) *Table {
	return &Table{list: &recording.List{Rows: []recording.ListRow{{Cells: []string{id}}}}, places: []place{{column: columns[0]}}}
}

// Defaults are the settings of the rows whose kind is not in fleet.yaml yet.
type Defaults struct {
	// Kind is that of rows that name none. If it is empty too, they get a new one.
	Kind string
	// Request, Rate and Channels are what the flags say. Given reports that they say anything.
	Request
	Rate     float64
	Channels int
	Given    bool
	// Learned, if set, comes from the sensor's own data, and takes their place.
	Learned *fleet.Device
}

// Outcome is what a table has added.
type Outcome struct {
	Devices  []fleet.Device
	NewKinds []string
	Warnings []string
}

// maxFaults is how many faulty rows an error names.
const maxFaults = 10

// Add enrols every row, or none. A kind that is new takes its settings from its first row.
func (t *Table) Add(op fleetdir.Operator, defaults Defaults, access Access) (Outcome, error) {
	j := &job{Table: t, Defaults: defaults, bases: map[baseKey]fleet.Device{}, made: map[string]bool{}, unnamed: map[baseKey]string{}, seen: map[string]int64{}}
	j.agreed, j.spellings = map[string]bool{}, map[string]string{}
	err := op.EnrolAll(func(e *fleetdir.Enrolment) error {
		j.Enrolment = e
		for _, name := range slices.Sorted(maps.Keys(e.Before.Kinds)) {
			j.spellings[strings.ToLower(name)] = name
		}
		for _, d := range e.Before.Devices {
			if lower := strings.ToLower(d.ID); lower != d.ID {
				j.seen[lower] = -1
			}
		}
		var faults []error
		for _, row := range t.list.Rows {
			if err := j.take(row); err != nil && t.name == "" {
				return err
			} else if err != nil {
				faults = append(faults, fmt.Errorf("%s: %s %d: %w", t.name, t.list.Unit, row.Number, err))
			}
		}
		if n := len(faults); n > 0 {
			return errors.Join(append(faults[:min(n, maxFaults)], fmt.Errorf("no device is enrolled, as %d of the %d rows cannot be", n, len(t.list.Rows)))...)
		}
		return nil
	})
	if err != nil {
		return Outcome{}, err
	}
	return j.Outcome, equip(op.Dir, j.Devices, access)
}

// job is the enrolment of a table.
type job struct {
	*Table
	*fleetdir.Enrolment
	Defaults
	Outcome

	bases        map[baseKey]fleet.Device
	made, agreed map[string]bool    // kinds
	spellings    map[string]string  // of kinds, by their lower case
	unnamed      map[baseKey]string // the kinds made for rows that name none
	seen         map[string]int64   // the row of each id, in lower case; -1 for one with capitals in fleet.yaml
}

// baseKey holds all on which the chosen settings depend.
type baseKey struct {
	source           fleet.Source
	scheme           watermark.Scheme
	channels, window int
	hundredHertz     float64
	sized, rated     bool
}

func (j *job) take(row recording.ListRow) error {
	w, err := j.read(row)
	if err != nil {
		return err
	}
	id := w.device.ID
	if err := j.checkID(id, row.Number); err != nil {
		return err
	}
	name := j.spelling(cmp.Or(w.device.Kind, j.Kind))
	base, unknown := j.Before.OfKind(name)
	if unknown == nil {
		err = j.checkFlags(&w, base)
	} else if base, err = j.base(&w); err != nil && name != "" && !j.made[name] {
		err = fmt.Errorf("%w, and to make it: %w", unknown, err)
	}
	if err != nil {
		return err
	}
	d, err := w.on(base)
	if err == nil {
		err = d.Check()
	}
	if err != nil {
		return fmt.Errorf("%s: %w", id, err)
	}
	if d.Kind = name; unknown != nil {
		if d.Kind, err = j.makeKind(name, base, &d); err != nil {
			return err
		}
	}
	if d, err = j.Enrolment.Add(d); err == nil {
		j.Devices = append(j.Devices, d)
	}
	return err
}

// spelling returns the kind that differs from name at most in its capitals, or else name.
func (j *job) spelling(name string) string {
	if _, known := j.Before.Kinds[name]; known {
		return name
	}
	lower := strings.ToLower(name)
	j.spellings[lower] = cmp.Or(j.spellings[lower], name)
	return j.spellings[lower]
}

// checkFlags refuses flags that are at odds with a kind of fleet.yaml. Those that once made it may be given again.
func (j *job) checkFlags(w *wish, kind fleet.Device) error {
	if !j.Given || j.agreed[kind.Kind] {
		return nil
	}
	asked, err := j.base(&wish{})
	if err != nil {
		// They leave something to the rows.
		stated := wish{device: fleet.Device{Rate: cmp.Or(j.Rate, kind.Rate), Window: cmp.Or(j.Device.Window, kind.Window)}}
		if j.Channel.Sensitivity+j.Channel.Beta == 0 && len(kind.Channels) > 0 {
			stated.sensitivity, stated.beta = kind.Channels[0].Sensitivity, kind.Channels[0].Beta
		}
		asked, err = j.base(&stated)
	}
	switch {
	case err == nil && sameSettings(asked, kind):
	case w.device.Kind != "":
		j.Warnings = append(j.Warnings, fmt.Sprintf("the flags have no effect on the kind %s, which fleet.yaml has already", kind.Kind))
	default:
		return fmt.Errorf("the kind %s is in fleet.yaml with settings of its own: leave out the flags that give others, or name a new kind", kind.Kind)
	}
	j.agreed[kind.Kind] = true
	return nil
}

func (j *job) read(row recording.ListRow) (w wish, err error) {
	if header := j.list.Header; header != nil && len(row.Cells) > len(header) {
		return w, fmt.Errorf("it has %d cells, and the header has %d: a cell that holds the separator needs quotes", len(row.Cells), len(header))
	}
	for _, p := range j.places {
		if p.index < len(row.Cells) && row.Cells[p.index] != "" {
			if err := p.read(&w, cell{row.Cells[p.index], p.unit, j.list}); err != nil {
				return w, fmt.Errorf("%s: %w", p.name, err)
			}
		}
	}
	return w, nil
}

func (j *job) checkID(id string, row int64) error {
	lower := strings.ToLower(id)
	first, twice := j.seen[lower]
	if err := schemas.CheckDeviceID(id); err != nil {
		return err
	}
	switch j.seen[lower] = row; {
	case twice && first >= 0:
		j.seen[lower] = first
		return fmt.Errorf("%s is in %s %d too", id, j.list.Unit, first)
	case j.Before.Device(id) == nil && (twice || j.Before.Device(lower) != nil):
		return fmt.Errorf("%s differs only in its capitals from a device in fleet.yaml", id)
	case j.name != "" && slices.Contains([]string{"total", "totals", "sum"}, lower):
		return fmt.Errorf("%q looks like the table's footer: end the list before it with --last-line", id)
	default:
		return nil
	}
}

// base returns the settings that the flags and the row call for, apart from any kind.
func (j *job) base(w *wish) (fleet.Device, error) {
	if j.Learned != nil {
		return *j.Learned, nil
	}
	r, own := j.Request, &w.device
	r.Device.Source, r.Device.Scheme, r.Device.Window = cmp.Or(own.Source, r.Device.Source), cmp.Or(own.Scheme, r.Device.Scheme), cmp.Or(own.Window, r.Device.Window)
	r.Channel.Sensitivity, r.Channel.Beta = cmp.Or(w.sensitivity, r.Channel.Sensitivity), cmp.Or(w.beta, r.Channel.Beta)
	rate, size := cmp.Or(own.Rate, j.Rate), r.Channel.Sensitivity
	if r.Device.Traits().Bits {
		size = r.Channel.Beta
	}
	key := baseKey{r.Device.Source, r.Device.Scheme, cmp.Or(w.channels, j.Channels), r.Device.Window, math.Round(rate / 100), size != 0, rate != 0}
	d, known := j.bases[key]
	if !known {
		entry, err := r.FromParameters(rate, key.channels)
		if err != nil {
			return d, err
		}
		if d, j.bases[key] = entry.Device, entry.Device; len(j.Warnings) < maxFaults {
			j.Warnings = append(j.Warnings, entry.Warnings...)
		}
	}
	// What an earlier row said must not stay.
	stated := wish{device: fleet.Device{Rate: rate}}
	if r.Device.Traits().Bits {
		stated.beta = size
	} else {
		stated.sensitivity = size
	}
	return stated.on(d)
}

func sameSettings(a, b fleet.Device) bool {
	a.Channels, b.Channels = slices.Clone(a.Channels), slices.Clone(b.Channels)
	return a.Check() == nil && b.Check() == nil && reflect.DeepEqual(a.Settings(), b.Settings())
}

// makeKind returns the name of the new kind of d, and adds the kind if d is its first device.
func (j *job) makeKind(name string, base fleet.Device, d *fleet.Device) (string, error) {
	key := baseKey{source: d.Source, scheme: d.Scheme, channels: len(d.Channels)}
	if name == "" {
		for n := 1; j.unnamed[key] == ""; n++ {
			if _, taken := j.Before.Kinds["kind-"+strconv.Itoa(n)]; !taken && !j.made["kind-"+strconv.Itoa(n)] {
				j.unnamed[key] = "kind-" + strconv.Itoa(n)
			}
		}
		name = j.unnamed[key]
	}
	if j.made[name] {
		return name, nil
	}
	j.made[name], j.NewKinds = true, append(j.NewKinds, name)
	return name, j.AddKind(name, base)
}

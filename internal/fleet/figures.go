package fleet

import (
	"bytes"
	"math"
	"slices"
	"strconv"
)

// A figure is a number in a short entry. Entries that differ only in their figures
// have one pattern, so a fleet in which each device has a sensitivity of its own
// is read and written as fast as one in which all are alike.
type figure struct {
	key      string
	from, to int
}

var figureKeys = []string{"rate", "window", "value", "cost", "sensitivity"}

// appendFigures finds the figures in the rest of a short entry. It finds none
// where a key could mean something else: in quotes, or in the settings of a bare device.
func appendFigures(figures []figure, rest []byte) []figure {
	if bytes.ContainsAny(rest, `"'<!?`) || bytes.Contains(rest, []byte("bare")) {
		return figures
	}
	for at := 0; ; {
		colon := bytes.Index(rest[at:], []byte(": "))
		if colon < 0 {
			return figures
		}
		key := rest[at : at+colon]
		key = bytes.TrimLeft(key[bytes.LastIndexAny(key, ",{")+1:], " ")
		at += colon + len(": ")
		end := at + max(0, bytes.IndexAny(rest[at:], ",}"))
		if i := slices.Index(figureKeys, string(key)); i >= 0 && isFigure(rest[at:end], figureKeys[i] == "window") {
			figures = append(figures, figure{figureKeys[i], at, end})
		}
	}
}

// isFigure accepts the numbers that Go and YAML read alike.
func isFigure(text []byte, whole bool) bool {
	const wholeDigits = 9
	if len(text) == 0 || text[0]-'0' > 9 || text[0] == '0' && len(text) > 1 && text[1] != '.' {
		return false
	}
	if whole {
		return len(text) <= wholeDigits && len(bytes.Trim(text, "0123456789")) == 0
	}
	_, err := strconv.ParseFloat(string(text), 64)
	return err == nil && len(bytes.Trim(text, "0123456789.e+-")) == 0
}

// appendPattern appends the rest of a short entry, without its figures.
func appendPattern(pattern, rest []byte, figures []figure) []byte {
	at := 0
	for _, f := range figures {
		pattern, at = append(append(pattern, rest[at:f.from]...), 0), f.to
	}
	return append(pattern, rest[at:]...)
}

// channelsFit reports that the figures hold the sensitivity of each channel, or of none.
func channelsFit(figures []figure, channels int) bool {
	n := 0
	for _, f := range figures {
		if f.key == "sensitivity" {
			n++
		}
	}
	return n == 0 || n == channels
}

// takeFigures gives d, a copy of a device with the same pattern, the figures of its own entry.
func (d *Device) takeFigures(rest []byte, figures []figure) {
	channel := 0
	for _, f := range figures {
		v, _ := strconv.ParseFloat(string(rest[f.from:f.to]), 64)
		switch f.key {
		case "rate":
			d.Rate = v
		case "window":
			d.Window = int(v)
		case "value":
			d.Value = v
		case "cost":
			d.Cost = v
		default:
			if channel == 0 {
				d.Channels = slices.Clone(d.Channels)
			}
			d.Channels[channel].Sensitivity = v
			channel++
		}
	}
}

// putFigures returns the rest of an entry with the same pattern, with the figures of d.
func (d *Device) putFigures(rest string, figures []figure) string {
	var text []byte
	at, channel := 0, 0
	for _, f := range figures {
		text, at = append(text, rest[at:f.from]...), f.to
		switch f.key {
		case "rate":
			text = appendFloat(text, d.Rate)
		case "window":
			text = strconv.AppendInt(text, int64(d.Window), 10)
		case "value":
			text = appendFloat(text, d.Value)
		case "cost":
			text = appendFloat(text, d.Cost)
		default:
			text = appendFloat(text, d.Channels[channel].Sensitivity)
			channel++
		}
	}
	return string(append(text, rest[at:]...))
}

func appendFloat(text []byte, v float64) []byte { return strconv.AppendFloat(text, v, 'g', -1, 64) }

// pattern returns d with -1 for each figure in which it differs from its kind, and how many those are.
func (d Device) pattern(kind *Device) (_ Device, figures int) {
	own := func(v *float64, shared float64) {
		if *v != shared && *v > 0 && !math.IsInf(*v, 0) {
			*v, figures = -1, figures+1
		}
	}
	own(&d.Rate, kind.Rate)
	own(&d.Value, kind.Value)
	own(&d.Cost, kind.Cost)
	if d.Window != kind.Window && d.Window > 0 {
		d.Window, figures = -1, figures+1
	}
	if !slices.EqualFunc(d.Channels, kind.Channels, func(a, b Channel) bool { return a.Sensitivity == b.Sensitivity }) {
		d.Channels = slices.Clone(d.Channels)
		for c := range d.Channels {
			own(&d.Channels[c].Sensitivity, 0)
		}
	}
	return d, figures
}

package planner

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/file/recording"
)

// The bounds of a list of rates.
const (
	maxRates     = 10_000_000
	maxRateBytes = 512 << 20
)

var (
	// amountNames match the headings of a device's rate, value and cost.
	amountNames = [3]*regexp.Regexp{
		regexp.MustCompile(`(?i)rate|freq|hz\b|samples|^fs$`),
		regexp.MustCompile(`(?i)value|worth|weight|priority|importance`),
		regexp.MustCompile(`(?i)cost`),
	}
	deviceName     = regexp.MustCompile(`(?i)^(#|no\.?|nr\.?|index|unnamed: 0|name|device|sensor|tag)$|(^|[ _])id$`)
	trailingRemark = regexp.MustCompile(`(?m)(\d)[ \t]*#[^\r\n]*`)
	notPlain       = regexp.MustCompile(`(?m)^[^#\r\n]*[^#\d\s.eE+-]`)
)

// ReadRates takes a table in any form that a recording may have, with one device
// a row: its rate, and optionally its value and its cost. They are found by their
// headings, or else are the columns of numbers in that order. Both default to the rate.
func ReadRates(r io.Reader) ([]game.Device, error) {
	text, err := io.ReadAll(io.LimitReader(r, maxRateBytes+1))
	if err != nil {
		return nil, err
	} else if len(text) > maxRateBytes {
		return nil, fmt.Errorf("it is larger than %d MiB", maxRateBytes>>20)
	}
	opts := recording.Options{Lenient: true} // the rows are judged below
	if decoded, _, _ := transform.Bytes(unicode.BOMOverride(transform.Nop), text); utf8.Valid(decoded) && !bytes.Contains(decoded, []byte{0}) {
		if text = trailingRemark.ReplaceAll(decoded, []byte("$1")); !notPlain.Match(text) {
			opts.Separator, opts.Decimal, opts.FirstLine = "space", ".", 1 // nothing to guess
		}
	}
	opts.Stdin = bytes.NewReader(text)
	f, err := recording.Open(context.Background(), "-", opts)
	if err != nil {
		return nil, fmt.Errorf("it lists no rates: %w", errors.Unwrap(err))
	}
	defer f.Close()
	if f.Separator == "," && len(f.Columns) == 2 && !f.Columns[0].Named && len(f.Notes) > 0 {
		return nil, errors.New("a comma could part a rate from a value, or mark decimals; add a row of headings, such as rate,value")
	}
	columns, err := amountColumns(f.Columns)
	if err != nil {
		return nil, err
	}
	var devices []game.Device
	err = f.Walk(context.Background(), func(row int64, cells []recording.Cell) error {
		if row == maxRates {
			return fmt.Errorf("there are more than %d devices", maxRates)
		}
		var amounts [3]float64
		for k, column := range columns {
			cell := &cells[column]
			if amounts[k] = cell.Value; cell.Kind != recording.Number || cell.Value <= 0 {
				return fmt.Errorf("line %d: %.40q is not a positive number", cmp.Or(cell.Line, row+1), cell.String())
			}
		}
		devices = append(devices, game.Device{Value: amounts[1], Cost: amounts[2]})
		return nil
	}, func(a recording.Aside) error {
		if a.Stray {
			return fmt.Errorf("%s is not like the other rows; give one device a row, as RATE [VALUE [COST]]", a.Where)
		}
		return nil
	})
	return devices, err
}

// amountColumns returns the columns of the rate, the value and the cost.
func amountColumns(all []recording.Column) (columns [3]int, err error) {
	numeric := slices.DeleteFunc(slices.Clone(all), func(c recording.Column) bool {
		return !c.Numeric || c.Named && deviceName.MatchString(c.Name)
	})
	named := func(k int) int {
		return slices.IndexFunc(numeric, func(c recording.Column) bool { return c.Named && amountNames[k].MatchString(c.Name) })
	}
	switch {
	case len(numeric) == 0:
		return columns, errors.New("it lists no rates")
	case named(0) < 0 && (len(numeric) > 3 || len(numeric) > 1 && numeric[0].Named):
		return columns, fmt.Errorf("it has %d columns of numbers; head them rate, value and cost, or give one device a row, as RATE [VALUE [COST]]", len(numeric))
	}
	for k := range columns {
		at := named(k)
		if named(0) < 0 && k < len(numeric) {
			at = k
		}
		if columns[k] = columns[0]; at >= 0 {
			columns[k] = numeric[at].Index
		}
	}
	return columns, nil
}

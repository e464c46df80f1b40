package evidence

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/sigmark/sigmark/schemas"
)

// ErrEmpty means that no sample of an incident is kept.
var ErrEmpty = errors.New("no samples are kept for this incident: none arrived around its onset, it belongs to no enrolled device, or newer evidence has pushed them out")

// Rows returns the number of samples.
func (r Record) Rows() (rows int) {
	for _, w := range r.Windows {
		rows += w.Values.Len()
	}
	return rows
}

// WriteCSV writes a row for each sample, in the order of arrival. A time is what
// the window claims, which only an authentic verdict bears out.
func (r Record) WriteCSV(w io.Writer) error {
	if r.Rows() == 0 {
		return ErrEmpty
	}
	const layout = "2006-01-02T15:04:05.000000000Z"
	out := csv.NewWriter(w)
	_ = out.Write([]string{"time", "channel", "value", "verdict", "late", "received", "window", "reason"}) // Error has any fault
	var values []float64
	for n, window := range r.Windows {
		channel := fmt.Sprintf("channel %d", window.Channel)
		if int(window.Channel) < len(r.Channels) {
			channel = r.Channels[window.Channel]
		}
		row := []string{"", asText(channel), "", string(window.Outcome), strconv.FormatBool(window.Late), window.Received.UTC().Format(layout), strconv.Itoa(n + 1), asText(window.Reason)}
		values = window.Values.Floats(values)
		for i, v := range values {
			at := window.Start.Add(time.Duration(math.Round(float64(i) / r.Rate * float64(time.Second))))
			if i < len(window.Times) {
				at = time.Unix(0, window.Times[i])
			}
			row[0], row[2] = at.UTC().Format(layout), formatValue(v, window.Values.Encoding)
			_ = out.Write(row)
		}
	}
	out.Flush()
	return out.Error()
}

func formatValue(v float64, encoding schemas.Encoding) string {
	format, bits := byte('f'), 64
	if size := math.Abs(v); size >= 1e15 || size != 0 && size < 1e-9 {
		format = 'g'
	}
	if encoding == schemas.Float32 {
		bits = 32
	}
	return strings.TrimPrefix(strconv.FormatFloat(v, format, -1, bits), "+")
}

// asText keeps a spreadsheet from taking a cell for a formula.
func asText(cell string) string {
	if cell != "" && strings.ContainsRune("=+-@\t\r", rune(cell[0])) {
		return "'" + cell
	}
	return cell
}

package planner

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/sigmark/sigmark/game"
)

// maxRates bounds the fleet that ReadRates accepts.
const maxRates = 10_000_000

// ReadRates takes one device a line: its rate, and optionally its value and then its
// cost, apart by blanks. Both default to the rate. Blank lines, and text from a
// '#' on, are skipped.
func ReadRates(r io.Reader) ([]game.Device, error) {
	lines := bufio.NewScanner(transform.NewReader(r, unicode.BOMOverride(transform.Nop)))
	var devices []game.Device
	number, columns := 0, 0
	for lines.Scan() {
		number++
		text, _, _ := strings.Cut(lines.Text(), "#")
		fields := strings.Fields(text)
		switch {
		case len(fields) == 0:
			continue
		case len(fields) > 3:
			return nil, fmt.Errorf("line %d has %d fields; give one device a line, as RATE [VALUE [COST]]", number, len(fields))
		case columns != 0 && len(fields) != columns:
			return nil, fmt.Errorf("line %d has %d fields, and the lines before it have %d", number, len(fields), columns)
		case len(devices) == maxRates:
			return nil, fmt.Errorf("there are more than %d devices", maxRates)
		}
		columns = len(fields)
		var amounts [3]float64
		for k := range amounts {
			if k >= columns {
				amounts[k] = amounts[0]
				continue
			}
			x, err := strconv.ParseFloat(fields[k], 64)
			if err != nil || !(x > 0) || math.IsInf(x, 0) {
				return nil, fmt.Errorf("line %d: %.40q is not a positive number", number, fields[k])
			}
			amounts[k] = x
		}
		devices = append(devices, game.Device{Value: amounts[1], Cost: amounts[2]})
	}
	if err := lines.Err(); err != nil {
		return nil, fmt.Errorf("line %d: %w", number+1, err)
	}
	if len(devices) == 0 {
		return nil, errors.New("it lists no rates")
	}
	return devices, nil
}

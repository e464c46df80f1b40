package game

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// Budget is a budget as an operator writes it: a share of what checking every
// device would cost ("0.5", "50%", "5/6"), samples a second ("40000/s"), or
// "auto". At most one field is set.
type Budget struct {
	Share     float64
	PerSecond float64 // in the unit of Device.Cost
	Auto      bool    // the caller finds the share from the gateway's load
}

// Of returns the budget as a share of the devices' total cost, for
// Config.Budget. An automatic budget may grow to 1, so that is its share.
func (b Budget) Of(devices []Device) float64 {
	switch {
	case b.Auto:
		return 1
	case b.PerSecond > 0:
		total := 0.0
		for _, d := range devices {
			total += d.Cost
		}
		return min(1, b.PerSecond/total)
	default:
		return b.Share
	}
}

func (b Budget) String() string {
	switch {
	case b.Auto:
		return "auto"
	case b.PerSecond > 0:
		return strconv.FormatFloat(b.PerSecond, 'f', -1, 64) + "/s"
	default:
		return strconv.FormatFloat(b.Share, 'g', -1, 64)
	}
}

// MarshalText returns a form that UnmarshalText accepts.
func (b Budget) MarshalText() ([]byte, error) { return []byte(b.String()), nil }

// UnmarshalText accepts the forms listed at Budget.
func (b *Budget) UnmarshalText(text []byte) error {
	s := strings.TrimSpace(string(text))
	number := func(s string) float64 {
		x, err := strconv.ParseFloat(strings.TrimSpace(s), 64)
		if err != nil || x < 0 || math.IsInf(x, 0) {
			return math.NaN()
		}
		return x
	}
	var parsed Budget
	switch top, bottom, fraction := strings.Cut(s, "/"); {
	case s == "auto":
		parsed.Auto = true
	case bottom == "s":
		parsed.PerSecond = number(top)
	case fraction:
		parsed.Share = number(top) / number(bottom)
	case strings.HasSuffix(s, "%"):
		parsed.Share = number(strings.TrimSuffix(s, "%")) / 100
	default:
		parsed.Share = number(s)
	}
	if math.IsNaN(parsed.Share+parsed.PerSecond) || parsed.Share > 1 {
		return fmt.Errorf("budget %q is not a share from 0 to 1 (0.5, 50%%, 5/6), samples a second (40000/s), or auto", s)
	}
	*b = parsed
	return nil
}

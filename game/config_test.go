package game

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

// fleetOf makes devices whose value and cost are both the given rate.
func fleetOf(rates ...float64) []Device {
	devices := make([]Device, len(rates))
	for i, r := range rates {
		devices[i] = Device{ID: fmt.Sprintf("dev-%04d", i+1), Value: r, Cost: r}
	}
	return devices
}

func TestCheck(t *testing.T) {
	eight := fleetOf(filled(8, 1000)...)
	for _, tc := range []struct {
		name    string
		config  Config
		devices []Device
		want    string
	}{
		{"demo", Config{Budget: 0.5}, eight, ""},
		{"floor that takes the whole budget", Config{Budget: 0.5, MaxBlind: 2}, eight, ""},
		{"floor that only first fit packs", Config{Budget: 0.5, MaxBlind: 2}, fleetOf(3, 3, 2, 2, 2), ""},
		{"whole budget", Config{Budget: 1, MaxBlind: 1}, fleetOf(0.1, 0.2, 0.7), ""},
		{"floor too low", Config{Budget: 0.25, MaxBlind: 3}, eight, "takes 4 epochs"},
		{"floor affordable only if divisible", Config{Budget: 0.5, MaxBlind: 2}, fleetOf(1, 1, 1), "takes 3 epochs"},
		{"one device", Config{Budget: 0.5}, fleetOf(1), "set the budget to 1"},
		{"dear device", Config{Strategy: Equal, Budget: 0.3}, fleetOf(1, 1, 1), "at least 0.3334"},
		{"no budget", Config{}, eight, "at least 0.125"},
		{"floor without adaptive", Config{Strategy: DRL, Budget: 1, MaxBlind: 5}, eight, "needs the strategy adaptive"},
		{"NaN budget", Config{Budget: math.NaN()}, eight, "not a share"},
		{"negative taps", Config{Budget: 1, Taps: -1}, eight, "negative"},
		{"unknown strategy", Config{Strategy: 9, Budget: 1}, eight, "unknown strategy"},
		{"no devices", Config{Budget: 1}, nil, "no devices"},
		{"zero rate", Config{Budget: 1}, fleetOf(1, 0), `"dev-0002"`},
		{"infinite rate", Config{Budget: 1}, fleetOf(math.Inf(1)), "must be positive"},
	} {
		err := tc.config.Check(tc.devices)
		if (err == nil) != (tc.want == "") || err != nil && !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s: got %v, want %q", tc.name, err, tc.want)
		}
	}
}

func TestStrategyText(t *testing.T) {
	for want := Adaptive; want <= DRL; want++ {
		text, _ := want.MarshalText()
		var got Strategy
		if err := got.UnmarshalText(text); err != nil || got != want {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	if err := new(Strategy).UnmarshalText([]byte("best")); err == nil {
		t.Error("accepted an unknown strategy")
	}
}

func TestBudgetText(t *testing.T) {
	devices := fleetOf(1000, 2000, 3000)
	for text, want := range map[string]float64{"0.5": 0.5, "25%": 0.25, "5/6": 5.0 / 6, "3000/s": 0.5, "1e9/s": 1, "auto": 1, "0": 0} {
		var b Budget
		if err := b.UnmarshalText([]byte(text)); err != nil || b.Of(devices) != want {
			t.Errorf("%s: got %v, %v", text, b.Of(devices), err)
		}
	}
	for _, text := range []string{"", "2", "-0.1", "NaN", "1/0", "0/0", "inf/s", "-5/s", "101%", "half"} {
		if err := new(Budget).UnmarshalText([]byte(text)); err == nil {
			t.Errorf("accepted %q", text)
		}
	}
}

func FuzzBudget(f *testing.F) {
	for _, seed := range []string{"0.5", "5/6", "50%", "4000/s", "auto"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		var b, again Budget
		if b.UnmarshalText([]byte(text)) != nil {
			return
		}
		if err := again.UnmarshalText([]byte(b.String())); err != nil || again != b {
			t.Fatalf("%q became %v, then %v, %v", text, b, again, err)
		}
		if share := b.Of(fleetOf(1)); !(share >= 0 && share <= 1) {
			t.Fatalf("%q is the share %v", text, share)
		}
	})
}

package demo

import (
	"fmt"
	"time"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/enrol"
	"github.com/sigmark/sigmark/internal/scheme"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// A slower recording is played faster, or the drill would take minutes.
	longestWindow = 500 * time.Millisecond
	shortestEpoch = 250 * time.Millisecond
	maxBlind      = 4
	// Every lstmEvery-th device is an lstm device, up to maxLSTM, unless the user names a scheme.
	lstmEvery, maxLSTM = 4, 4
)

// newFleet returns a fleet that is checked half at a time, with quick epochs
// and a quick trainer, and the files that it needs.
func newFleet(opts Options) (fleet.Fleet, map[string][]byte, error) {
	f := fleet.Default()
	f.Partitions, f.Trainer, f.Verifier.ResolveAfter = 2, fleet.QuickTrainer(), 5
	f.Planner.Epoch = shortestEpoch
	if opts.Devices > 1 {
		f.Planner.Budget, f.Planner.MaxBlind = game.Budget{Share: 0.5}, maxBlind
	}
	rec, files := enrol.Source(opts.Recording, opts.Rate)
	entries := map[watermark.Scheme]fleet.Device{}
	for n := 1; n <= opts.Devices; n++ {
		kind := opts.Scheme
		if kind == 0 {
			if kind = watermark.Lattice; n%lstmEvery == 0 && n <= lstmEvery*maxLSTM {
				kind = watermark.LSTM
			}
		}
		entry, known := entries[kind]
		if !known {
			var err error
			if entry, err = enrol.Calibrated(rec, kind, 0); err != nil {
				return f, nil, err
			}
			if entry.WindowDuration() > longestWindow {
				entry.Rate = float64(entry.Window) / longestWindow.Seconds()
			}
			// Equal costs make half of the budget half of the devices.
			entry.Cost = 1
			entries[kind] = entry
		}
		f.Planner.Epoch = max(f.Planner.Epoch, entry.WindowDuration())
		f.Devices = append(f.Devices, enrol.Simulated(n, entry, opts.Recording != nil))
	}
	if opts.Scheme == 0 {
		f.Devices = append(f.Devices, bareDevice())
	}
	return f, files, nil
}

// newDrill spreads each kind of attack on each scheme over the first two thirds
// of the demo, so that the incidents can resolve before it ends.
func newDrill(f *fleet.Fleet, duration time.Duration) []drill.Attack {
	byScheme := map[watermark.Scheme][]string{}
	for _, d := range f.Devices {
		if d.Bare == nil {
			byScheme[d.Scheme] = append(byScheme[d.Scheme], d.ID)
		}
	}
	begin, end := duration/8, duration*2/3
	// Long enough to meet two checks, which a spread-spectrum mark needs.
	enough := (2*maxBlind + 2) * f.Planner.Epoch
	var attacks []drill.Attack
	for _, kind := range scheme.All() {
		devices, kinds := byScheme[kind], []string{"inject", "replay", "bias"}
		if len(devices) == 0 {
			continue
		}
		if scheme.Of(kind).Bits {
			kinds = kinds[:2] // only lattice promises to catch a small offset
		}
		length := min(enough, end-begin)
		if len(devices) < len(kinds) { // a device is attacked again, after a pause
			length = min(enough, (end-begin)/time.Duration(2*len(kinds)-1))
		}
		for i, kind := range kinds {
			attacks = append(attacks, drill.Attack{
				DrillAttack: schemas.DrillAttack{Kind: kind, Device: devices[i%len(devices)]},
				After:       begin + (end-begin-length)*time.Duration(i)/time.Duration(len(kinds)-1),
				For:         length,
			})
		}
	}
	if f.Device(bareID) != nil {
		attacks = append(attacks, drill.Attack{DrillAttack: schemas.DrillAttack{Kind: "gain", Device: bareID}, After: duration / 4, For: min(enough, end-duration/4)})
	}
	return attacks
}

// describe sums a fleet up in a sentence.
func describe(f *fleet.Fleet, opts Options) string {
	first := f.Devices[0]
	signal := "generated vibration"
	if rec := opts.Recording; rec != nil {
		if signal = "the recording"; rec.Rate != first.Rate {
			signal += fmt.Sprintf(", sped up from %g Hz,", rec.Rate)
		}
	}
	lstm := 0
	for _, d := range f.Devices {
		if d.Traits().Learns {
			lstm++
		}
	}
	schemes := first.Scheme.String()
	if lstm > 0 && lstm < opts.Devices {
		schemes = fmt.Sprintf("%d lattice, %d lstm", opts.Devices-lstm, lstm)
	}
	text := fmt.Sprintf("%d devices (%s) play %s at %g Hz. The gateway checks %.0f%% of them in each epoch of %v.",
		opts.Devices, schemes, signal, first.Rate, 100*f.Planner.Budget.Share, f.Planner.Epoch)
	if f.Device(bareID) != nil {
		text += fmt.Sprintf("\nOne more, %s, is bare: its values cross a foreign path that converts, rounds and restamps them.", bareID)
	}
	return text
}

// Package enrol chooses the entries of new devices, from a recording of their
// signal, their own messages or the built-in generator.
package enrol

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/scheme/calibrate"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

const (
	// RecordingFile is the copy of the recording that simulated devices play.
	RecordingFile = "recording.csv"
	// DefaultRate is that of generated devices, in hertz.
	DefaultRate = 1000
	// MaxDevices bounds a simulated fleet.
	MaxDevices = 1_000_000
)

var errNoRate = errors.New("the recording does not say its sampling rate: give it with --rate")

// Generated returns a sample of the generator's signal, to calibrate on.
func Generated(rate float64, channels int) *recording.Recording {
	rec := &recording.Recording{Rate: rate}
	for c := range channels {
		rec.Channels = append(rec.Channels, recording.Channel{Samples: vibration.NewVibration(uint64(c), rate).Take(20_000)})
	}
	return rec
}

// Calibrated returns the entry of a device whose signal is like rec. It has no
// id or source yet. A window of 0 is chosen from the rate.
func Calibrated(rec *recording.Recording, scheme watermark.Scheme, window int) (fleet.Device, error) {
	if rec.Rate == 0 {
		return fleet.Device{}, errNoRate
	}
	d := fleet.Device{Rate: rec.Rate, Scheme: scheme, Window: window}
	for _, ch := range rec.Channels {
		params, err := calibrate.Recommend(ch, rec.Rate, scheme, d.Window)
		if err != nil {
			return d, err
		}
		d.Window, d.Chips = params.Window, params.Chips
		d.Channels = append(d.Channels, channelOf(ch, params))
	}
	return d, nil
}

func channelOf(ch recording.Channel, params watermark.Params) fleet.Channel {
	return fleet.Channel{
		Name: ch.Name, Encoding: encodingOf(ch, max(params.Sensitivity, params.Beta)),
		Sensitivity: params.Sensitivity, Beta: params.Beta, BetaRatio: params.BetaRatio, Min: ch.Min, Max: ch.Max,
	}
}

// encodingOf returns the smallest encoding that holds a channel with a mark of
// the given size, with room for values well beyond those recorded.
func encodingOf(ch recording.Channel, mark float64) schemas.Encoding {
	var peak float64
	for _, v := range ch.Samples {
		if math.Abs(v) > peak { // never a NaN
			peak = math.Abs(v)
		}
	}
	switch {
	case ch.Step == 1 && ch.Min < ch.Max && ch.Min >= math.MinInt16 && ch.Max <= math.MaxInt16:
		return schemas.Int16
	case ch.Step == 1 && peak < math.MaxInt32/16:
		return schemas.Int32
	case mark > peak*0x1p-17: // 64 units of float32's last place
		return schemas.Float32
	default:
		return schemas.Float64
	}
}

// Source returns the signal to calibrate a simulated fleet on, and the files
// that it needs: a copy of rec, or if that is nil, none, for the generator at rate.
func Source(rec *recording.Recording, rate float64) (*recording.Recording, map[string][]byte) {
	if rec == nil {
		return Generated(rate, 1), nil
	}
	// Plain names and numbers, so that reading it again needs none of the user's flags.
	var text []byte
	for c := range rec.Channels {
		text = append(append(text, columnName(c)...), ',')
	}
	for row := range rec.Channels[0].Samples {
		text[len(text)-1] = '\n'
		for _, ch := range rec.Channels {
			text = append(strconv.AppendFloat(text, ch.Samples[row], 'g', -1, 64), ',')
		}
	}
	text[len(text)-1] = '\n'
	return rec, map[string][]byte{RecordingFile: text}
}

func columnName(channel int) string { return "signal" + strconv.Itoa(channel) }

// Simulated returns the entry of the nth simulated device, counted from 1, like
// the calibrated one. With playback it plays RecordingFile.
func Simulated(n int, like fleet.Device, playback bool) fleet.Device {
	like.ID, like.Source = fmt.Sprintf("dev-%04d", n), fleet.Generator
	if playback {
		like.Source, like.Recording = fleet.Playback, RecordingFile
		like.Channels = slices.Clone(like.Channels)
		for c := range like.Channels {
			like.Channels[c].Column = columnName(c)
		}
	}
	if like.Traits().Learns {
		like.Class = "simulated"
	}
	return like
}

// CheckCount reports why a simulated fleet cannot have n devices.
func CheckCount(n, least int) error {
	if n < least || n > MaxDevices {
		return fmt.Errorf("--devices is %d, and must be %d to %d", n, least, MaxDevices)
	}
	return nil
}

package schemas

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"time"
)

// RawVersion is the newest version of a raw message. A message that names none has version 1.
const RawVersion = 1

// Raw is one message on [RawSubject]: the next samples of a device.
type Raw struct {
	// Time is when the first sample was taken. If it is zero, the last sample
	// is taken to be as old as the message.
	Time time.Time
	// Channels holds the same number of samples for each channel.
	Channels [][]float64
}

// readings is a JSON list of numbers, with NaN for null, which encoding/json would read as 0.
type readings []float64

// UnmarshalJSON is given valid JSON, so whatever lies between commas and is no
// number or null belongs to a value that is no sample.
func (r *readings) UnmarshalJSON(text []byte) error {
	if string(text) == "null" {
		return nil
	}
	if text[0] != '[' {
		return fmt.Errorf("%.32s is not a list of samples", text)
	}
	text = bytes.TrimSpace(text[1 : len(text)-1])
	*r = make(readings, 0, bytes.Count(text, []byte(","))+1)
	if len(text) == 0 {
		return nil
	}
	for field := range bytes.SplitSeq(text, []byte(",")) {
		v, err := parseReading(bytes.TrimSpace(field))
		if err != nil {
			return err
		}
		*r = append(*r, v)
	}
	return nil
}

func parseReading(text []byte) (float64, error) {
	if string(text) == "null" {
		return math.NaN(), nil
	}
	v, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return 0, fmt.Errorf("sample %.32s is not a finite number", text)
	}
	return v, nil
}

// ParseRaw decodes a message of [RawSubject]. These forms are read:
//
//	{"version": 1, "time": "2026-01-02T15:04:05.5Z", "channels": [[1, 2], [3, 4]]}
//	{"samples": [1, 2]}
//	[1, 2]
//	1
//
// Every sample that it returns is finite: it refuses a message with a null.
func ParseRaw(data []byte) (Raw, error) {
	raw, err := ParseRawWithGaps(data)
	for _, samples := range raw.Channels {
		if slices.ContainsFunc(samples, math.IsNaN) {
			return Raw{}, errors.New("the raw message is not valid: sample null is not a finite number")
		}
	}
	return raw, err
}

// ParseRawWithGaps is [ParseRaw] as the embedder reads: a sample that is null is NaN.
func ParseRawWithGaps(data []byte) (Raw, error) {
	var msg struct {
		Version  int        `json:"version"`
		Time     time.Time  `json:"time"`
		Samples  readings   `json:"samples"`
		Channels []readings `json:"channels"`
	}
	var err error
	switch data = bytes.TrimSpace(data); {
	case bytes.HasPrefix(data, []byte("{")):
		err = json.Unmarshal(data, &msg)
	case bytes.HasPrefix(data, []byte("[")):
		err = json.Unmarshal(data, &msg.Samples)
	default:
		msg.Samples = make(readings, 1)
		if err = json.Unmarshal(data, new(json.RawMessage)); err == nil {
			msg.Samples[0], err = parseReading(data)
		}
	}
	switch {
	case err != nil:
		return Raw{}, fmt.Errorf("the raw message is not valid: %w", err)
	case msg.Version < 0 || msg.Version > RawVersion:
		return Raw{}, fmt.Errorf("the raw message has version %d, and this release reads version %d", msg.Version, RawVersion)
	case msg.Samples != nil && msg.Channels != nil:
		return Raw{}, errors.New(`the raw message has both "samples" and "channels"`)
	case msg.Samples != nil:
		msg.Channels = []readings{msg.Samples}
	}
	if len(msg.Channels) == 0 || len(msg.Channels[0]) == 0 {
		return Raw{}, errors.New(`the raw message has no samples: send {"samples": [1.5, 2.5]} or {"channels": [[1.5], [2.5]]}`)
	}
	raw := Raw{Time: msg.Time, Channels: make([][]float64, len(msg.Channels))}
	for c, samples := range msg.Channels {
		if len(samples) != len(msg.Channels[0]) {
			return Raw{}, fmt.Errorf("channel %d of the raw message has %d samples, and channel 0 has %d", c, len(samples), len(msg.Channels[0]))
		}
		raw.Channels[c] = samples
	}
	return raw, nil
}

package schemas

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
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

// reading is a JSON number. encoding/json would read null as 0.
type reading float64

func (r *reading) UnmarshalJSON(text []byte) error {
	v, err := strconv.ParseFloat(string(text), 64)
	if err != nil {
		return fmt.Errorf("sample %.32s is not a finite number", text)
	}
	*r = reading(v)
	return nil
}

// ParseRaw decodes a message of [RawSubject]. These forms are read:
//
//	{"version": 1, "time": "2026-01-02T15:04:05.5Z", "channels": [[1, 2], [3, 4]]}
//	{"samples": [1, 2]}
//	[1, 2]
//	1
func ParseRaw(data []byte) (Raw, error) {
	var msg struct {
		Version  int         `json:"version"`
		Time     time.Time   `json:"time"`
		Samples  []reading   `json:"samples"`
		Channels [][]reading `json:"channels"`
	}
	var err error
	switch data = bytes.TrimSpace(data); {
	case bytes.HasPrefix(data, []byte("{")):
		err = json.Unmarshal(data, &msg)
	case bytes.HasPrefix(data, []byte("[")):
		err = json.Unmarshal(data, &msg.Samples)
	default:
		msg.Samples = make([]reading, 1)
		err = json.Unmarshal(data, &msg.Samples[0])
	}
	switch {
	case err != nil:
		return Raw{}, fmt.Errorf("the raw message is not valid: %w", err)
	case msg.Version < 0 || msg.Version > RawVersion:
		return Raw{}, fmt.Errorf("the raw message has version %d, and this release reads version %d", msg.Version, RawVersion)
	case msg.Samples != nil && msg.Channels != nil:
		return Raw{}, errors.New(`the raw message has both "samples" and "channels"`)
	case msg.Samples != nil:
		msg.Channels = [][]reading{msg.Samples}
	}
	if len(msg.Channels) == 0 || len(msg.Channels[0]) == 0 {
		return Raw{}, errors.New(`the raw message has no samples: send {"samples": [1.5, 2.5]} or {"channels": [[1.5], [2.5]]}`)
	}
	raw := Raw{Time: msg.Time, Channels: make([][]float64, len(msg.Channels))}
	for c, readings := range msg.Channels {
		if len(readings) != len(msg.Channels[0]) {
			return Raw{}, fmt.Errorf("channel %d of the raw message has %d samples, and channel 0 has %d", c, len(readings), len(msg.Channels[0]))
		}
		raw.Channels[c] = make([]float64, len(readings))
		for i, r := range readings {
			raw.Channels[c][i] = float64(r)
		}
	}
	return raw, nil
}

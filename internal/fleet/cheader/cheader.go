// Package cheader writes a device's keys and settings as a header for the C library in firmware.
package cheader

import (
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// The library's limits, as in sigmark.c.
const (
	sensitivityExponent = 80
	longestSlack        = time.Hour
)

// Settings are the fields of a sigmark_device that fleet.yaml does not state outright.
type Settings struct {
	device                   *fleet.Device
	Key                      [32]byte
	EraSeconds, SlackSeconds uint32
	Channels                 []Channel
}

// Channel is a sigmark_channel.
type Channel struct {
	StreamKey          [32]byte
	Sensitivity        float64
	IntMin, IntMax     int32
	FloatMin, FloatMax float32
	Soft               uint32 // which ends are a floor or a ceiling
}

// The bits of Channel.Soft.
const (
	floor = 1 << iota
	ceiling
)

// New returns the settings of a device, or why the library cannot mark for it.
func New(d *fleet.Device, key watermark.Key) (Settings, error) {
	s := Settings{device: d}
	if d.Traits().Bits {
		return s, fmt.Errorf("%s has the scheme %s, and the C library marks only with lattice", d.ID, d.Scheme)
	}
	// The key file is the one way in which a key gives up its bytes.
	fields := strings.Fields(string(key.Encode()))
	if len(fields) == 0 {
		return s, fmt.Errorf("%s has no key", d.ID)
	}
	if _, err := hex.Decode(s.Key[:], []byte(fields[len(fields)-1])); err != nil {
		return s, err
	}
	if d.Bare != nil {
		// The other half of the tolerance is left to the path.
		s.EraSeconds, s.SlackSeconds = uint32(d.Era()/time.Second), uint32(min(d.Tolerance()/2, longestSlack)/time.Second)
	}
	for i, ch := range d.Channels {
		if e := math.Ilogb(ch.Sensitivity); e < -sensitivityExponent || e > sensitivityExponent {
			return s, fmt.Errorf("channel %d has a sensitivity of %g, and the C library needs 1e-24 to 1e24", i, ch.Sensitivity)
		}
		info := binary.BigEndian.AppendUint32([]byte("sigmark v1 lattice\x00"), uint32(d.Window))
		streamKey, err := hkdf.Expand(sha256.New, s.Key[:], string(binary.BigEndian.AppendUint64(info, math.Float64bits(ch.Sensitivity))), len(s.Key))
		if err != nil {
			return s, err
		}
		low, high, soft := fullScale(ch)
		whole := func(v float64) int32 { return int32(min(max(v, math.MinInt32), math.MaxInt32)) }
		// The nearest float, for that is what a sensor at full scale gives.
		single := func(v float64) float32 { return float32(min(max(v, -math.MaxFloat32), math.MaxFloat32)) }
		s.Channels = append(s.Channels, Channel{[32]byte(streamKey), ch.Sensitivity, whole(math.Ceil(low)), whole(math.Floor(high)), single(low), single(high), soft})
	}
	return s, nil
}

// fullScale returns the least and the greatest value that a marker may write.
func fullScale(ch fleet.Channel) (low, high float64, soft uint32) {
	ends := []float64{-math.MaxFloat32, math.MaxFloat32}
	if r := ch.Rounder(); r != nil {
		r.Round(ends)
	}
	if ch.Floor != nil && *ch.Floor > ends[0] {
		ends[0], soft = *ch.Floor, soft|floor
	}
	if ch.Ceiling != nil && *ch.Ceiling < ends[1] {
		ends[1], soft = *ch.Ceiling, soft|ceiling
	}
	return ends[0], ends[1], soft
}

// Write writes sigmark_device.h, for a fleet with so many partitions.
func (s Settings) Write(w io.Writer, partitions int) error {
	d, text := s.device, new(strings.Builder)
	fmt.Fprintf(text, `/* The keys and settings of %[1]s, from "sigmark credential device %[1]s --format c".
 * Keep this file secret. Print it again when the device's entry or key changes. */
#ifndef SIGMARK_DEVICE_H
#define SIGMARK_DEVICE_H

#include "sigmark.h"

#define SIGMARK_WINDOW %d
#define SIGMARK_CHANNELS %d
#define SIGMARK_RATE_HZ %s
`, d.ID, d.Window, len(d.Channels), floatLiteral(float32(d.Rate)))
	if d.Bare == nil {
		fmt.Fprintf(text, "#define SIGMARK_SUBJECT %q\n", schemas.EmbedSubject(schemas.Partition(d.ID, partitions)))
	}
	text.WriteString("\nstatic const sigmark_channel sigmark_these_channels[SIGMARK_CHANNELS] = {\n")
	for i, ch := range s.Channels {
		fmt.Fprintf(text, "    /* %d: %s */\n    {%s,\n     UINT64_C(%#x), %s, %s, %s, %s, %d},\n",
			i, describe(d.Channels[i]), bytesLiteral(ch.StreamKey), math.Float64bits(ch.Sensitivity),
			intLiteral(ch.IntMin), intLiteral(ch.IntMax), floatLiteral(ch.FloatMin), floatLiteral(ch.FloatMax), ch.Soft)
	}
	fmt.Fprintf(text, `};

static const sigmark_device sigmark_this_device = {
    %q, %d, /* key version */ %d,
     %s,
    SIGMARK_WINDOW, /* era */ %d, /* slack */ %d, SIGMARK_CHANNELS, sigmark_these_channels};

#endif
`, d.ID, len(d.ID), d.KeyVersion, bytesLiteral(s.Key), s.EraSeconds, s.SlackSeconds)
	_, err := io.WriteString(w, text.String())
	return err
}

func describe(ch fleet.Channel) string {
	text := fmt.Sprintf("%s, %v, sensitivity %g", commentText(ch.Name), ch.Encoding, ch.Sensitivity)
	if ch.Decimals != nil {
		text += fmt.Sprintf(", to be printed with at least %d decimals", *ch.Decimals)
	}
	return text
}

// commentText quotes a name so that it can neither end nor begin a comment.
func commentText(name string) string {
	return strings.NewReplacer("*", `\x2a`, "?", `\x3f`).Replace(strconv.QuoteToASCII(name))
}

func bytesLiteral(key [32]byte) string {
	half := func(b []byte) string { return strings.ReplaceAll(fmt.Sprintf("% #x", b), " ", ", ") }
	return "{" + half(key[:16]) + ",\n      " + half(key[16:]) + "}"
}

func intLiteral(v int32) string {
	if v == math.MinInt32 {
		return "INT32_MIN"
	}
	return strconv.Itoa(int(v))
}

func floatLiteral(v float32) string {
	text := strconv.FormatFloat(float64(v), 'g', -1, 32)
	if !strings.ContainsAny(text, ".e") {
		text += ".0"
	}
	return text + "F"
}

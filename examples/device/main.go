// Command device is a sensor that marks its own samples and publishes them, so
// that protection starts inside it. docs/how-to/examples.md shows how to run it.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"log"
	"math"
	"math/rand/v2"
	"os"
	"os/signal"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

// config must agree with the device's entry in fleet.yaml.
type config struct {
	url, credential, key, state, id string
	partitions, window              int
	keyVersion                      uint
	rate, sensitivity               float64
}

func main() {
	var c config
	flag.StringVar(&c.url, "url", nats.DefaultURL, "the broker")
	flag.StringVar(&c.credential, "credential", "fleet/secrets/field/field.nk", "the field's credential")
	flag.StringVar(&c.key, "key", "fleet/secrets/devices/pump-7/device.key", "this device's key")
	flag.StringVar(&c.state, "state", "device.state", "where start times are reserved")
	flag.StringVar(&c.id, "id", "pump-7", "the device's id")
	flag.IntVar(&c.partitions, "partitions", 4, "the fleet's partition count")
	flag.IntVar(&c.window, "window", 100, "samples in a window")
	flag.UintVar(&c.keyVersion, "key-version", 1, "the key's version")
	flag.Float64Var(&c.rate, "rate", 1000, "samples a second")
	flag.Float64Var(&c.sensitivity, "sensitivity", 0.01, "the smallest change to catch")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, c)
	if stop(); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, c config) error {
	if !(c.rate > 0) || c.partitions < 1 {
		return errors.New("the rate and the partition count must be positive")
	}
	keyFile, err := os.ReadFile(c.key)
	if err != nil {
		return err
	}
	key, err := watermark.ParseKey(keyFile)
	if err != nil {
		return err
	}
	marker, err := watermark.NewMarker(key, watermark.Params{Scheme: watermark.Lattice, Window: c.window, Sensitivity: c.sensitivity})
	if err != nil {
		return err
	}
	login, err := nats.NkeyOptionFromSeed(c.credential)
	if err != nil {
		return err
	}
	conn, err := nats.Connect(c.url, login, nats.MaxReconnects(-1))
	if err != nil {
		return err
	}
	defer conn.Close()
	js, err := jetstream.New(conn)
	if err != nil {
		return err
	}
	reserved, err := readReserved(c.state)
	if err != nil {
		return err
	}

	subject := schemas.EmbedSubject(schemas.Partition(c.id, c.partitions))
	length := time.Duration(float64(c.window) / c.rate * float64(time.Second))
	samples := make([]float64, c.window)
	// Two windows marked under one start time let anyone forge more. So start
	// after all that an earlier run may have used, even if the clock stepped back.
	for start := max(time.Now().UnixNano(), reserved); ; start += int64(length) {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(time.Until(time.Unix(0, start).Add(length))):
		}
		if start >= reserved {
			reserved = start + int64(2*time.Second)
			if err := writeReserved(c.state, reserved); err != nil {
				return err
			}
		}
		readSensor(samples, start, c.rate)
		// The rounder tells the marker what the frame can hold.
		if err := marker.Mark(0, start, samples, watermark.Float32{}); err != nil {
			return err
		}
		frame, err := schemas.EncodeFrame([]schemas.Window{{
			Device: c.id, Start: start, Scheme: uint8(watermark.Lattice), KeyVersion: uint32(c.keyVersion),
			Samples: schemas.NewSamples(schemas.Float32, samples),
		}})
		if err != nil {
			return err
		}
		// A window that is lost raises "silent". To keep it, send the same bytes again; never mark it again.
		sending, cancel := context.WithTimeout(ctx, 5*time.Second)
		if _, err := js.Publish(sending, subject, frame); err != nil && ctx.Err() == nil {
			log.Printf("a window was not stored: %v", err)
		}
		cancel()
	}
}

// readSensor stands for the converter: 1 g of gravity, a 29 Hz shaft and noise.
func readSensor(samples []float64, start int64, rate float64) {
	for i := range samples {
		t := float64(start%1e9)/1e9 + float64(i)/rate
		samples[i] = 1 + 0.4*math.Sin(2*math.Pi*29*t) + 0.05*rand.NormFloat64()
	}
}

func readReserved(path string) (int64, error) {
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	reserved, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil {
		return 0, fmt.Errorf("%s is damaged; make sure that the clock is right, then remove it", path)
	}
	return reserved, nil
}

// writeReserved overwrites the number in place, so that a power cut leaves the old one or the new.
func writeReserved(path string, reserved int64) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(f, "%020d", reserved)
	return errors.Join(err, f.Sync(), f.Close())
}

package judge_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/judge"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/internal/sim/vibration"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/watermark"
)

var benchMaster = watermark.MasterKeyFromSeed(1)

// traffic returns a fleet, and its messages of one window each, ten a second for each device.
// Devices for which noisy holds send unmarked samples.
func traffic(b *testing.B, bare bool, devices, window, windows int, noisy func(device, window int) bool) ([]fleet.Device, []judge.Frame) {
	all, frames := make([]fleet.Device, devices), make([]judge.Frame, devices*windows)
	for i := range all {
		d := &all[i]
		*d = fleet.Device{
			ID: fmt.Sprint("dev-", i), Rate: 10 * float64(window), Window: window, Scheme: watermark.Lattice, KeyVersion: 1,
			Channels: []fleet.Channel{{Encoding: schemas.Float64, Sensitivity: 0.006}},
		}
		began, key := epoch.Add(period*time.Duration(i)/time.Duration(devices)), benchMaster.Device(d.ID, 1)
		raw := plant.Even(vibration.NewVibration(uint64(i), d.Rate).Take(window*windows), began, d.Rate)
		marker, err := watermark.NewMarker(key, d.Params(0))
		marked := raw.Slice(0, raw.Len())
		if bare {
			var sensor *plant.Sensor
			if sensor, err = plant.NewSensor(*d, key); err == nil {
				d.Bare, marked = &fleet.Bare{}, sensor.Mark(raw)
			}
		}
		for k := 0; k < windows && err == nil; k++ {
			frame, s := &frames[k*devices+i], marked.Slice(k*window, (k+1)*window)
			frame.Seq, frame.Received = uint64(k*devices+i+1), began.Add(time.Duration(k+1)*period)
			if noisy(i, k) {
				s = raw.Slice(k*window, (k+1)*window)
			}
			if bare {
				frame.Data, err = wire.Encode([]wire.Piece{{Device: d.ID, Times: s.Times, Values: s.Values}})
			} else if err = marker.Mark(0, s.Times[0], s.Values, nil); err == nil {
				w := schemas.Window{Device: d.ID, Start: s.Times[0], Scheme: uint8(d.Scheme), KeyVersion: 1, Samples: schemas.NewSamples(schemas.Float64, s.Values)}
				frame.Data, err = schemas.EncodeFrame([]schemas.Window{w})
			}
		}
		if err != nil {
			b.Fatal(err)
		}
	}
	return all, frames
}

// serve judges the frames as a verifier does, in batches of 40 ms with a checkpoint after each.
// It returns how long each batch took, and the number of authentic windows.
func serve(b *testing.B, devices []fleet.Device, frames []judge.Frame) (took []time.Duration, authentic uint64) {
	p := judge.New(judge.Config{Partitions: 1, Checker: judge.NewMarks(benchMaster, nil), Key: benchMaster.Device})
	p.SetFleet(fleet.DefaultVerifier(), devices)
	for batch := range slices.Chunk(frames, len(devices)*4/10) {
		began := time.Now()
		if _, err := p.Judge(batch, 1<<20); err != nil {
			b.Fatal(err)
		}
		p.Take()
		if _, _, err := p.Checkpoint(64); err != nil {
			b.Fatal(err)
		}
		took = append(took, time.Since(began))
	}
	return took, p.Counts().Authentic
}

// BenchmarkBareInStep compares the median batches of a bare and a framed fleet.
func BenchmarkBareInStep(b *testing.B) {
	for _, window := range []int{100, 1000} {
		b.Run(fmt.Sprint(window), func(b *testing.B) {
			const devices, windows = 20, 200
			never := func(int, int) bool { return false }
			bareFleet, bareFrames := traffic(b, true, devices, window, windows, never)
			framedFleet, framedFrames := traffic(b, false, devices, window, windows, never)
			var bare, framed []time.Duration
			for b.Loop() {
				took, authentic := serve(b, bareFleet, bareFrames)
				peer, _ := serve(b, framedFleet, framedFrames)
				if bare, framed = append(bare, took...), append(framed, peer...); authentic != devices*windows {
					b.Fatalf("%d windows are authentic", authentic)
				}
			}
			slices.Sort(bare)
			slices.Sort(framed)
			b.ReportMetric(float64(bare[len(bare)/2])/float64(framed[len(framed)/2]), "bare/framed")
		})
	}
}

// BenchmarkBareBesideNoise has 100 of 1,000 devices in one partition send noise, from
// the start or from a second on. A batch's delay is its time, and that of the queue before it.
func BenchmarkBareBesideNoise(b *testing.B) {
	for _, from := range []int{0, 10} {
		b.Run(fmt.Sprint("from-window-", from), func(b *testing.B) {
			const windows, pace = 200, 40 * time.Millisecond
			devices, frames := traffic(b, true, 1000, 100, windows, func(device, window int) bool { return device%10 == 0 && window >= from })
			var delays []time.Duration
			for b.Loop() {
				took, authentic := serve(b, devices, frames)
				if want := uint64(900*windows + 100*from); authentic != want {
					b.Fatalf("%d windows are authentic, not %d", authentic, want)
				}
				var queue time.Duration
				for _, t := range took {
					queue = max(0, queue-pace) + t
					delays = append(delays, pace+queue)
				}
			}
			slices.Sort(delays)
			b.ReportMetric(float64(delays[len(delays)*99/100].Milliseconds()), "p99-ms")
		})
	}
}

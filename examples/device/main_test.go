package main

import (
	"context"
	"path/filepath"
	"testing"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/verifier"
)

func TestTheVerifierAcceptsTheDevice(t *testing.T) {
	f := testbed.Fleet(1)
	device := &f.Devices[0]
	device.Source, device.KeyVersion, device.Channels[0].Encoding = fleet.Self, 1, schemas.Float32
	bed := testbed.New(t, f)
	bed.Start(bus.Verifier, verifier.Run)
	operator := bed.Client(bus.Operator)
	c := config{
		url: bed.Address.URL, id: device.ID, partitions: f.Partitions, state: filepath.Join(t.TempDir(), "state"),
		credential: filepath.Join(bed.Dir.Secrets(bus.Publisher), "field.nk"),
		key:        filepath.Join(bed.Dir.DeviceSecrets(device.ID), "device.key"), keyVersion: 1,
		rate: device.Rate, window: device.Window, sensitivity: device.Channels[0].Sensitivity,
	}

	var reserved int64
	for range 2 { // the second run is a restart
		ctx, stop := context.WithCancel(t.Context())
		done := make(chan struct{})
		go func() {
			defer close(done)
			if err := run(ctx, c); err != nil {
				t.Error(err)
			}
		}()
		testbed.Eventually(t, "three new verdicts", func() bool {
			var fresh int
			for _, batch := range testbed.Parsed(t, operator, bus.Verdicts, schemas.ParseVerdictBatch) {
				for _, v := range batch.Verdicts {
					if v.Outcome != schemas.Authentic {
						t.Errorf("verdict %+v", v)
					}
					if v.Start.UnixNano() >= reserved {
						fresh++
					}
				}
			}
			return fresh >= 3
		})
		stop()
		<-done
		now, err := readReserved(c.state)
		if err != nil || now <= reserved {
			t.Fatalf("reserved %d after %d: %v", now, reserved, err)
		}
		reserved = now
	}
}

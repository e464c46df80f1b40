package archive

import (
	"bytes"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/file/recording"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/schemas/trusted"
)

func TestExport(t *testing.T) {
	const device, golden = "dev-0001", "testdata/export-v1.arrow"
	f := testbed.Fleet(2)
	f.Devices[0].Channels = []fleet.Channel{{Name: "x, axial", Sensitivity: 1}, {Name: "=1+1", Encoding: schemas.Int16, Sensitivity: 4}}
	bed := testbed.New(t, f)
	env, origin := bed.Env(bus.Operator), time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC)
	at := func(ms int) time.Time { return origin.Add(time.Duration(ms) * time.Millisecond) }
	publish := func(data []byte, err error) {
		if err == nil {
			_, err = env.Bus.Publish(t.Context(), bus.Gateway, &nats.Msg{Subject: schemas.TrustedSubject(f.Partition(device)), Data: data})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	window := func(id string, channel uint16, ms int, values ...float64) schemas.Window {
		enc := []schemas.Encoding{schemas.Float32, schemas.Int16}[channel]
		return schemas.Window{Device: id, Channel: channel, Start: at(ms).UnixNano(), Samples: schemas.NewSamples(enc, values)}
	}
	// Out of order, with a copy, a broken message, another device, a gap and a missing channel.
	publish(trusted.Encode([]schemas.Window{window(device, 0, 500, 5, 6e-20), window("dev-0002", 0, 0, 9, 9), window(device, 1, 0, -7, math.MaxInt16)}))
	publish([]byte("not Arrow"), nil)
	publish(trusted.Encode([]schemas.Window{window(device, 0, 0, 0.1, -2.5), window(device, 0, 500, 5, 6e-20)}))

	export := func(e Export) (Summary, []byte) {
		var out bytes.Buffer
		summary, err := e.Write(t.Context(), env, &out)
		if err != nil {
			t.Fatal(err)
		}
		return summary, out.Bytes()
	}
	lines := []string{
		`time,"x, axial",'=1+1` + "\n",
		"2020-01-02T03:04:05.000000000Z,0.1,-7\n",
		"2020-01-02T03:04:05.001000000Z,-2.5,32767\n",
		"2020-01-02T03:04:05.500000000Z,5,\n",
		"2020-01-02T03:04:05.501000000Z,6e-20,\n",
	}
	summary, text := export(Export{Device: device, Format: CSV})
	if string(text) != strings.Join(lines, "") || summary != (Summary{device, 4, 3, at(0), at(501), 1}) {
		t.Errorf("%+v\n%s", summary, text)
	}
	if _, text := export(Export{device, at(1), at(501), CSV}); string(text) != lines[0]+lines[2]+lines[3] {
		t.Errorf("a range that cuts two windows:\n%s", text)
	}

	_, file := export(Export{Device: device, Format: Arrow})
	reader, err := ipc.NewFileReader(bytes.NewReader(file))
	if err != nil {
		t.Fatal(err)
	}
	batch, err := reader.Read()
	if err != nil || batch.Column(1).String() != "[0.1 -2.5 5 6e-20]" || batch.Column(2).String() != "[-7 32767 (null) (null)]" {
		t.Errorf("%v (%v)", batch, err)
	}
	// The first release wrote the same, but for the end-of-stream marker.
	if want, err := os.ReadFile(golden); err != nil || len(file) != len(want)+8 || !bytes.Equal(bytes.Replace(file, []byte("\xff\xff\xff\xff\x00\x00\x00\x00"), nil, 1), want) {
		t.Errorf("the file differs from %s (%v)", golden, err)
	}
	if rec, err := recording.Load(golden, recording.Options{Columns: []string{"2"}}); err != nil || rec.Channels[0].Samples[1] != -2.5 {
		t.Errorf("read as a recording: %+v, %v", rec, err)
	}

	for want, e := range map[string]Export{
		"no device":   {Device: "dev-0003", Format: CSV},
		"format":      {Device: device, Format: "xls"},
		"ends before": {device, at(5), at(5), CSV},
		"no window":   {device, at(2), at(500), CSV},
	} {
		var out bytes.Buffer
		if _, err := e.Write(t.Context(), env, &out); err == nil || !strings.Contains(err.Error(), want) || out.Len() > 0 {
			t.Errorf("got %v and %d bytes, want %q", err, out.Len(), want)
		}
	}
}

package console

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/bare/wire"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/plant"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/services/verifier"
)

func TestABareDeviceShowsItsStepAndItsEvidence(t *testing.T) {
	b := openTab(t)
	f := testbed.Fleet(1)
	f.Partitions, f.Verifier.Lateness, f.Verifier.Silence = 1, 10*time.Minute, time.Hour
	d := &f.Devices[0]
	d.Source, d.Bare, d.Channels[0].Encoding = fleet.Self, &fleet.Bare{}, schemas.Float64
	bed := testbed.New(t, f)
	bed.Start(bus.Verifier, verifier.Run)
	s, watcher := startSite(t, bed, "127.0.0.1:0", ""), bed.Client(bus.Operator)
	b.do(chromedp.Navigate(Link("http://"+s.address, s.token)))
	b.see(".tile", `dev-0001\s+bare$`)

	master, err := bed.Dir.MasterKey()
	if err != nil {
		t.Fatal(err)
	}
	sensor, err := plant.NewSensor(bed.Fleet.Current().Devices[0], master.Device(d.ID, 1))
	if err != nil {
		t.Fatal(err)
	}
	values := make([]float64, 3000)
	for i := range values {
		values[i] = float64(i%170) / 200
	}
	marked := sensor.Mark(plant.Even(values, time.Now().Add(-3*time.Second), d.Rate))
	send := func(stream plant.Stream) {
		var pieces []wire.Piece
		for from := 0; from < stream.Len(); from += 70 {
			part := stream.Slice(from, min(from+70, stream.Len()))
			pieces = append(pieces, wire.Piece{Device: d.ID, Times: part.Times, Values: part.Values})
		}
		data, err := wire.Encode(pieces)
		if err == nil {
			_, err = watcher.Publish(t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(0), Data: data})
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	send(marked.Slice(0, 1500))
	b.see(".tile", `dev-0001\s+in step`)
	// The path repeats some samples, and then somebody adds 3 to the rest.
	marked = marked.Edited(2000, 3000, func(v float64) float64 { return v + 3 })
	send(plant.Join(marked.Slice(1500, 1750), marked.Slice(1720, 3000)))
	b.see("#notice-list", "1 device out of step: dev-0001")
	b.click(`#incident-list a[data-state="!"]`)
	b.see("#device-facts", `Stream\s+bare, out of step`)
	b.until(`q("#waveform .line.bad").getAttribute("d").length > 100`)
	b.shoot("bare")

	byVerdict := map[string][]float64{}
	for _, row := range b.download("#download")[1:] {
		value, _ := strconv.ParseFloat(row[2], 64)
		byVerdict[row[3]] = append(byVerdict[row[3]], value)
	}
	authentic, forged := byVerdict["authentic"], byVerdict["forged"]
	if len(authentic) < 500 || !slices.Equal(authentic[len(authentic)-500:], marked.Values[1500:2000]) || !slices.Equal(byVerdict["duplicate"], marked.Values[1720:1750]) ||
		len(forged) == 0 || !slices.Equal(forged, marked.Values[2000:2000+len(forged)]) {
		t.Errorf("the samples are not those sent: %d authentic, %d duplicate and %d forged", len(authentic), len(byVerdict["duplicate"]), len(forged))
	}
}

package enrol

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/message"
	"github.com/sigmark/sigmark/internal/platform/mqtt"
	"github.com/sigmark/sigmark/internal/testkit/mosquitto"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/watermark"
)

var bareRequest = Request{Device: fleet.Device{ID: "pump", Scheme: watermark.Lattice, Bare: &fleet.Bare{}}}

func TestListeningLearnsTheLayoutAndSeesAWrongClock(t *testing.T) {
	broker := mosquitto.Start(t)
	sensor, done := broker.Publisher("pump"), make(chan struct{})
	ctx, stop := context.WithCancel(t.Context())
	go func() {
		defer close(done)
		for i, began := 0, time.Now().UTC().Add(2*time.Hour); ctx.Err() == nil; i++ {
			at := began.Add(time.Duration(i) * time.Millisecond).Format("2006-01-02 15:04:05.000")
			_, _ = sensor.Publish(ctx, fmt.Appendf(nil, `{"at":%q,"x":%.2f}`, at, math.Sin(float64(i*i))))
			time.Sleep(time.Millisecond)
		}
	}()
	defer func() { stop(); <-done }()
	var e Entry
	testbed.Eventually(t, "enough messages", func() bool {
		var err error
		e, err = bareRequest.Listen(ctx, mqtt.At(broker.Topic("pump"), t.TempDir()), 300*time.Millisecond, message.Hints{})
		return err == nil
	})
	if text := fmt.Sprint(e.Warnings); e.Device.Rate != 1000 || *e.Device.Channels[0].Decimals != 2 || !strings.Contains(text, "clock by") || !strings.Contains(text, "name no zone") {
		t.Errorf("got %+v", e)
	}
}

func TestABatchingSensorGetsItsScheduleAndCountsStayUnsigned(t *testing.T) {
	var text []byte
	for i := range 40 * 50 {
		text = fmt.Appendf(text, "m x=%du %d\n", int(20+20*math.Sin(float64(i*i))), 1_700_000_000+i)
	}
	learned, err := message.Learn(text, message.Hints{})
	if err != nil {
		t.Fatal(err)
	}
	learned.Interval = 10 * time.Minute
	request := bareRequest
	request.Path.Step = 0.001
	e, err := request.FromMessages(learned)
	if ch := e.Device.Channels[0]; err != nil || *ch.Decimals != 0 || ch.Floor == nil || *ch.Floor != 0 || ch.Sensitivity < 4 || e.Device.ReportEvery != 10*time.Minute {
		t.Errorf("got %+v, %v", e, err)
	}
}

//go:build unix

// Package manydevices measures enrolment into a running fleet of 100,000, with the built program.
package manydevices

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/platform/service"
	"github.com/sigmark/sigmark/schemas"
	"github.com/sigmark/sigmark/test/program"
)

const (
	devices   = 100_000
	connected = 1000 // each sends a window of 100 samples every second
	phase     = 12 * time.Second
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// The devices beside the connected ones are raw sensors that are away, or are generated at 10 Hz.
func TestOneMoreDisturbsNobody(t *testing.T) {
	binary := os.Getenv("SIGMARK_MANY")
	if binary == "" {
		t.Skip(`run "make test-many"`)
	}
	for _, others := range []string{"raw", "generator"} {
		t.Run(others, func(t *testing.T) {
			dir := fleetdir.Dir(t.TempDir())
			sigmark := program.Program{TB: t, Path: binary, Dir: string(dir)}
			sigmark.Run("init", "--devices=0")
			table := []byte("id,kind,source,rate,sensitivity\n")
			for i := range devices {
				if i < connected {
					table = fmt.Appendf(table, "live-%d,live,raw,100,0.01\n", i)
				} else {
					table = fmt.Appendf(table, "other-%d,other,%s,10,0.01\n", i, others)
				}
			}
			must(t, os.WriteFile(dir.Path("table.csv"), table, 0o600))
			began := time.Now()
			sigmark.Run("enrol", "--list=table.csv")
			t.Logf("enrol --list: %v", time.Since(began).Round(time.Millisecond))
			log, _ := sigmark.Start("up", "--port=0", "--console=127.0.0.1:0")
			program.Await(t, "the pipeline", func() bool { return strings.Contains(log.String(), "Sigmark is up") })
			measure(t, sigmark, dir)
		})
	}
}

// arrival is a connected sensor's verdict.
type arrival struct {
	sent  time.Time // the message that let its window go
	delay time.Duration
}

func measure(t *testing.T, sigmark program.Program, dir fleetdir.Dir) {
	running, err := dir.Find(func(string) string { return "" })
	must(t, err)
	process := service.Process{Dir: dir, Address: running.Address, Log: slog.New(slog.DiscardHandler)}
	process.Fleet, err = fleet.Watch(dir.FleetFile(), process.Log)
	must(t, err)
	client := process.Env(bus.Operator).Bus
	defer client.Close()
	ctx, stop := context.WithCancel(t.Context())
	var work sync.WaitGroup
	defer work.Wait()
	defer stop()

	var conns []*nats.Conn
	for _, row := range strings.Split(sigmark.Run("credential", "devices"), "\n")[1 : 1+connected] {
		cells := strings.Split(row, ",")
		conn, err := nats.Connect(running.URL, nats.UserInfo(cells[0], cells[1]), nats.NoReconnect(), nats.Timeout(time.Minute))
		must(t, err)
		defer conn.Close()
		conns = append(conns, conn)
	}
	began := time.Now()
	work.Go(func() { send(ctx, conns, began) })
	var arrivals []arrival
	last, faults := map[string]time.Time{}, 0
	work.Go(func() {
		_ = client.Follow(ctx, bus.Verdicts, bus.Selection{FromTime: began}, func(batch []bus.Message) error {
			for _, msg := range batch {
				verdicts, err := schemas.ParseVerdictBatch(msg.Data)
				if err != nil {
					faults++
				}
				for _, v := range verdicts.Verdicts {
					step, live := 10*time.Second, strings.HasPrefix(v.Device, "live")
					if live {
						step = time.Second
						arrivals = append(arrivals, arrival{v.Start.Add(2 * step), msg.Time.Sub(v.Start) - 2*step})
					}
					if before, seen := last[v.Device]; v.Outcome != schemas.Authentic || seen && (v.Start.Sub(before)-step).Abs() > step/100 {
						faults++
					}
					last[v.Device] = v.Start
				}
			}
			return nil
		})
	})
	time.Sleep(phase)
	changing := time.Now()
	for n := 0; time.Since(changing) < phase; n++ {
		at := time.Now()
		sigmark.Run("enrol", fmt.Sprint("new-", n), "--kind=live")
		t.Logf("enrol: %v", time.Since(at).Round(time.Millisecond))
		time.Sleep(2 * time.Second)
	}
	ended := time.Now()
	time.Sleep(2 * time.Second)
	alarms := sigmark.Run("alarms")
	stop()
	work.Wait()

	for name, span := range map[string][2]time.Time{"before": {began.Add(4 * time.Second), changing}, "while enrolling": {changing, ended}} {
		var delays []time.Duration
		for _, a := range arrivals {
			if a.sent.After(span[0]) && a.sent.Before(span[1]) {
				delays = append(delays, a.delay.Round(time.Millisecond))
			}
		}
		if slices.Sort(delays); len(delays) < connected*int(span[1].Sub(span[0]).Seconds()) {
			t.Fatalf("%s: only %d verdicts", name, len(delays))
		}
		t.Logf("%s, from message to verdict: median %v, p99 %v, longest %v", name, delays[len(delays)/2], delays[len(delays)*99/100], delays[len(delays)-1])
	}
	t.Logf("%d devices were heard", len(last))
	if closed := slices.ContainsFunc(conns, (*nats.Conn).IsClosed); closed || faults > 0 || strings.Contains(alarms, "firing") {
		t.Errorf("a connection has closed: %v; gaps and failed windows: %d; alarms:\n%.1000s", closed, faults, alarms)
	}
}

// send spreads the sensors' messages evenly over each second.
func send(ctx context.Context, conns []*nats.Conn, began time.Time) {
	samples := "0"
	for range 99 {
		samples += fmt.Sprintf(",%.3f", rand.NormFloat64())
	}
	for n := 0; ; n++ {
		due := began.Add(time.Duration(n) * time.Second / connected)
		if !bus.Sleep(ctx, time.Until(due)) {
			return
		}
		// A closed connection is found at the end.
		_ = conns[n%connected].Publish(fmt.Sprint("raw.live-", n%connected), fmt.Appendf(nil, `{"time":%q,"samples":[%s]}`, due.Add(-time.Second).Format(time.RFC3339Nano), samples))
	}
}

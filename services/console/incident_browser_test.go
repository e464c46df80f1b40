package console

import (
	"context"
	"encoding/csv"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/nats-io/nats.go"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/evidence"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/sim/drill"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	attackersim "github.com/sigmark/sigmark/services/attacker-sim"
	"github.com/sigmark/sigmark/services/embedder"
	"github.com/sigmark/sigmark/services/notifier"
	"github.com/sigmark/sigmark/services/planner"
	"github.com/sigmark/sigmark/services/verifier"
)

// press focuses an element and presses keys, as somebody without a mouse would.
func (b tab) press(selector, keys string) {
	b.t.Helper()
	b.until(fmt.Sprintf("q(%q).checkVisibility() && (q(%[1]q).focus(), document.activeElement === q(%[1]q))", selector))
	b.do(chromedp.KeyEvent(keys))
}

// download returns the rows of the CSV file that a button saves.
func (b tab) download(selector string) [][]string {
	b.t.Helper()
	dir := b.t.TempDir()
	b.do(chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		_, err := chromedp.Call(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: browser.SetDownloadBehaviorBehaviorAllow, DownloadPath: dir})
		return err
	}))
	b.press(selector, kb.Enter)
	var names []string
	testbed.Eventually(b.t, "the download", func() bool {
		names, _ = filepath.Glob(filepath.Join(dir, "*.csv"))
		return len(names) == 1
	})
	file, err := os.Open(names[0])
	if err != nil {
		b.t.Fatal(err)
	}
	defer file.Close()
	rows, err := csv.NewReader(file).ReadAll()
	if err != nil {
		b.t.Fatal(err)
	}
	return rows
}

// overrun floods the link until the stream that the verifier reads has dropped all that it holds now.
func overrun(t *testing.T, client *bus.Client) {
	state := func() (first, last uint64) {
		stream, err := client.Open(t.Context(), bus.ReplayAttack(0))
		if err != nil {
			t.Fatal(err)
		}
		return stream.CachedInfo().State.FirstSeq, stream.CachedInfo().State.LastSeq
	}
	frame, err := schemas.EncodeFrame([]schemas.Window{{Device: "flood", Samples: schemas.NewSamples(schemas.Float64, make([]float64, schemas.MaxWindowSamples))}})
	_, end := state()
	testbed.Eventually(t, "the stream to be overrun", func() bool {
		if err == nil {
			_, err = client.Publish(t.Context(), bus.Link, &nats.Msg{Subject: schemas.EmbedSubject(0), Data: frame})
		}
		if err != nil {
			t.Fatal(err)
		}
		first, _ := state()
		return first > end
	})
}

func TestAnIncidentOutlivesARestartAndTheFrameStream(t *testing.T) {
	b := openTab(t)
	f := testbed.Fleet(7)
	f.Partitions, f.Storage.Frames, f.Planner.Budget = 1, 4*fleet.MiB, game.Budget{Share: 1}
	f.Devices[6].Source = fleet.Raw
	slack := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no_service", http.StatusNotFound) }))
	defer slack.Close()
	f.Notify.Slack = []string{slack.URL}
	bed := testbed.New(t, f)
	bed.Drill = true
	start := func() []func() {
		return []func(){bed.Start(bus.Planner, planner.Run), bed.Start(bus.Verifier, verifier.Run), bed.Start(bus.AttackerSim, attackersim.Run), bed.Start(bus.Embedder, embedder.Run)}
	}
	stops, operator := start(), bed.Client(bus.Operator)

	// The attack comes and goes while no console runs.
	attack := drill.Attack{DrillAttack: schemas.DrillAttack{Kind: "bias", Device: "dev-0003", Size: 3}, After: 2 * time.Second, For: 2 * time.Second}
	if _, err := (drill.Client{Bus: operator, Fleet: bed.Fleet.Current}).Start(t.Context(), attack); err != nil {
		t.Fatal(err)
	}
	var forged schemas.AlarmData
	testbed.Eventually(t, "the evidence to be complete", func() bool {
		for _, alarm := range testbed.Parsed(t, operator, bus.Alarms, schemas.ParseAlarm) {
			if alarm.Data.Kind == schemas.AlarmForged {
				forged = alarm.Data
			}
		}
		record, _, _ := evidence.Stored(t.Context(), operator, forged.Incident)
		return record.Complete && forged.State == schemas.Resolved
	})

	// A note and a mute, by keyboard.
	const note = `Cable <b>cut</b> at the "north" pump`
	s := startSite(t, bed, "127.0.0.1:0", "")
	b.do(chromedp.Navigate(Link("http://"+s.address, s.token)))
	b.see("#notice-list", "1 device not yet heard from: dev-0007")
	b.press(`#incident-list a[href*="`+forged.Incident+`"]`, kb.Enter)
	b.enter("#note", note+kb.Tab+"Ana"+kb.Enter)
	b.see("#notes", `Acknowledged at \d\d:\d\d:\d\d by Ana`)
	b.press(".mute summary", kb.Enter+kb.Tab+"2"+kb.Tab+kb.Tab+"New bearing"+kb.Enter)
	b.see("#muted-badge", "1 muted")

	s.stop()
	for _, stop := range slices.Backward(stops) {
		stop()
	}
	bed.StopBroker()
	bed.StartBroker()
	start()
	operator = bed.Client(bus.Operator)
	overrun(t, operator)
	startSite(t, bed, s.address, "")

	// A fresh page finds the incident by its note.
	b.do(chromedp.Navigate("http://" + s.address + "/?"))
	b.see("#notice-list", `dev-0003 Muted until .* by Ana: New bearing`)
	b.until(`q('.tile[data-muted]').ariaLabel.startsWith("dev-0003")`)
	b.do(chromedp.KeyEvent("i"))
	b.until(`document.activeElement === q("#incident-search")`)
	b.enter("#incident-search", "NORTH forged")
	b.see("#incidents-note", "^1 found")
	b.do(chromedp.KeyEvent(kb.Enter + kb.Enter))
	b.until(fmt.Sprintf(`q("#notes p").innerText === %q && !q("#notes b")`, note))
	b.until(`q("#waveform .line.bad").getAttribute("d").length > 1000 && q("#waveform .line.authentic").getAttribute("d").length > 1000`)
	b.press("#waveform", kb.ArrowRight)
	b.see("#readout", `forged · score`)
	b.shoot("incident")
	b.press("#zoom-in", kb.Enter+kb.Enter)
	b.until(`q("#waveform .line.bad").getAttribute("d").length > 1000 && !q("#waveform .message")`)

	samples, sums := map[string]int{}, map[string]float64{}
	rows := b.download("#download")
	for _, row := range rows[1:] {
		value, _ := strconv.ParseFloat(row[2], 64)
		samples[row[3]]++
		sums[row[3]] += value
	}
	if shift := sums["forged"]/float64(samples["forged"]) - sums["authentic"]/float64(samples["authentic"]); samples["forged"] != 100*int(forged.Windows) || samples["authentic"] == 0 || !(shift > 2) {
		t.Errorf("the incident has %d windows, and the download %v samples, shifted by %v", forged.Windows, samples, shift)
	}

	// A crowd is one row, and a failing receiver shows.
	bed.Start(bus.Notifier, notifier.Run)
	for i := range 300 {
		data := schemas.AlarmData{Incident: strconv.Itoa(i), Device: fmt.Sprint("pump-", i), Kind: schemas.AlarmSilent, State: schemas.Firing, Onset: time.Now(), Detected: time.Now().Add(time.Hour)}
		if i == 150 {
			data.Device, data.Kind, data.Summary = "dev-0005", schemas.AlarmReplayed, "Old readings from dev-0005 are being sent again."
		}
		if err := journal.SendAlarm(t.Context(), operator, schemas.NewAlarm(time.Now(), data)); err != nil {
			t.Fatal(err)
		}
	}
	b.enter("#incident-search", "x"+kb.Backspace)
	b.see("#crowd", `\d{3} devices are silent[\s\S]*The gateway`)
	b.see("#incident-list li:has(~ li #crowd)", "dev-0005 replayed")
	b.see("#banner", `Receiver slack:\S+ has taken no alarm since .*404 Not Found: no_service`)
	b.shoot("crowd")
	b.press("#crowd", kb.Enter)
	b.see("#incidents-note", `^1–100 of 3?\d+ found`)
	b.press("#incidents-more", kb.Enter)
	b.see("#incidents-note", `^101–200 of`)
	b.press("#unmute", kb.Enter)
	b.until(`!q("#muted-badge").checkVisibility() && document.activeElement === q("#device-title")`)
	b.do(chromedp.KeyEvent(kb.Escape))
	b.until(`!q("#device").checkVisibility()`)

	b.until(`import("./page/format.js").then(({ percent }) => (window.shown = [1.11e-17, -1e-17, 2e-6, 0.00123, 0.12345, 0.9999, 1 - 1e-16].map(percent).join(" ")))`)
	b.until(`window.shown === "0% 0% <0.01% 0.12% 12.3% >99.9% 100%"`)
}

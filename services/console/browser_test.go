package console

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/sigmark/sigmark/game"
	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/gateway/journal"
	"github.com/sigmark/sigmark/internal/platform/bus"
	"github.com/sigmark/sigmark/internal/testkit/testbed"
	"github.com/sigmark/sigmark/schemas"
	attackersim "github.com/sigmark/sigmark/services/attacker-sim"
	"github.com/sigmark/sigmark/services/embedder"
	"github.com/sigmark/sigmark/services/planner"
	"github.com/sigmark/sigmark/services/trainer"
	"github.com/sigmark/sigmark/services/verifier"
	"github.com/sigmark/sigmark/watermark"
)

// tab is a tab of headless Chromium. The test fails on any exception or breach of the content policy.
type tab struct {
	t   *testing.T
	ctx context.Context
}

func openTab(t *testing.T) tab {
	names := []string{"chromium", "chromium-browser", "google-chrome"}
	i := slices.IndexFunc(names, func(name string) bool {
		_, err := exec.LookPath(name)
		return err == nil
	})
	if i < 0 && os.Getenv("CI") == "true" {
		t.Fatal("Chromium is not installed")
	} else if i < 0 {
		t.Skip("Chromium is not installed")
	}
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.ExecPath(names[i]), chromedp.NoSandbox, chromedp.WSURLReadTimeout(testbed.Patience))
	browser, closeBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(browser)
	var listening sync.WaitGroup
	t.Cleanup(func() {
		if t.Failed() {
			tab{t, ctx}.shoot(t.Name())
		}
		closeTab()
		closeBrowser()
		listening.Wait()
	})
	if err := chromedp.Do(ctx, chromedp.EmulateViewport(1440, 900)); err != nil {
		t.Fatal(err)
	}
	messages := chromedp.Console(ctx)
	listening.Go(func() {
		for m, err := range messages {
			if err != nil {
				return
			}
			if m.IsException() || m.Type == "error" && m.Source != "network" {
				t.Errorf("the page reports: %v", m)
			}
		}
	})
	return tab{t, ctx}
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testbed.Patience)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// until waits for a JavaScript condition, in which q(selector) is an element and all(selector) an array.
func (b tab) until(condition string) {
	b.t.Helper()
	script := `{ const q = (s) => document.querySelector(s), all = (s) => [...document.querySelectorAll(s)]; Boolean(` + condition + `) }`
	testbed.Eventually(b.t, condition, func() bool {
		holds, _ := chromedp.Run(b.ctx, chromedp.Evaluate[bool](script))
		return holds
	})
}

// see waits until an element is on show with a text that matches.
func (b tab) see(selector, pattern string) {
	b.t.Helper()
	b.until(fmt.Sprintf("all(%q).some((e) => e.checkVisibility() && new RegExp(%q).test(e.innerText))", selector, pattern))
}

// click clicks from a script, because the live page may move an element from under the mouse.
func (b tab) click(selector string) {
	b.t.Helper()
	b.until(fmt.Sprintf("q(%q).checkVisibility() && !q(%[1]q).click()", selector))
}

func (b tab) enter(selector, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf("q(%q).checkVisibility() && (q(%[1]q).value = '', q(%[1]q).focus(), true)", selector))
	b.do(chromedp.KeyEvent(text))
}

// shoot saves a screenshot in the directory SIGMARK_SCREENSHOTS, if that is set.
func (b tab) shoot(name string) {
	if dir := os.Getenv("SIGMARK_SCREENSHOTS"); dir != "" {
		png, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, name+".png"), png, 0o644)
		}
		if err != nil {
			b.t.Error(err)
		}
	}
}

func TestAnOperatorFindsAnAttackOnThePage(t *testing.T) {
	b := openTab(t)
	f := testbed.Fleet(8)
	f.Planner.Budget, f.Planner.Epoch, f.Planner.MaxBlind = game.Budget{Share: 0.5}, 500*time.Millisecond, 4
	f.Trainer = fleet.QuickTrainer()
	f.Trainer.Steps, f.Trainer.Hidden = 300, 16
	for i := range f.Devices {
		f.Devices[i].Cost = 1
	}
	const markup = `<img src=x onerror=alert(1)>`
	f.Devices[2].Channels = []fleet.Channel{{Sensitivity: 0.006}, {Name: markup, Sensitivity: 0.006}}
	for _, d := range []*fleet.Device{&f.Devices[6], &f.Devices[7]} {
		d.Scheme, d.Class, d.Channels = watermark.LSTM, "pumps", []fleet.Channel{{Beta: 0.004, BetaRatio: 0.5}}
	}
	bed := testbed.New(t, f)
	bed.Drill = true
	bed.Start(bus.Planner, planner.Run)
	bed.Start(bus.Verifier, verifier.Run)
	bed.Start(bus.AttackerSim, attackersim.Run)
	bed.Start(bus.Embedder, embedder.Run)
	stopTrainer := bed.Start(bus.Trainer, trainer.Run)
	s := startSite(t, bed, "127.0.0.1:0", "")
	base := "http://" + s.address

	// The token.
	b.do(chromedp.Navigate(base))
	b.enter("#token", "wrong"+kb.Enter)
	b.see("#sign-in-error", "not this console")
	b.until(`!document.body.innerText.includes("dev-0001")`)
	b.do(chromedp.Navigate(Link(base, s.token)))
	b.until(`all(".tile").length === 8 && location.search === ""`)

	// At a glance.
	b.until(`q('.tile[data-state="a"]') && q('.tile[data-state="u"]')`)
	b.until(`new Set(all("#legend .sign").map((e) => getComputedStyle(e, "::before").content)).size === 6`)
	b.see(".figure", `50% of 50% allowed`)
	b.see(".figure", `\d% optimum \d`)
	b.see("#events td", "Promoted version 1 over 0")
	b.until(`all("#curves path.curve").length === 3`)
	stopTrainer()

	// An attack, from the order to its moment.
	b.until(`(q("#kind").value = "bias") === q("#kind").value`)
	b.enter("#target", "nobody"+kb.Enter)
	b.see("#drill-error", "not enrolled")
	b.enter("#seconds", "600")
	b.enter("#target", "dev-0003"+kb.Enter)
	b.until(`q('.tile[data-state="!"]')?.ariaLabel === "dev-0003: under attack" && /^\(\d/.test(document.title)`)
	b.see("#score tr", `bias\s+dev-0003\s+✓ Caught`)
	b.until(`q("#waveform .span.bad")`)
	b.click(`#incident-list a[data-state="!"][href*="dev-0003"]`)
	b.see("#moment", `Readings from dev-0003 fail their check`)
	b.until(`q("#waveform .line.bad").getAttribute("d").length > 100 && q("#scores .threshold") && q("#scores .cross").getAttribute("d")`)
	b.until(`Math.abs(q("#waveform .marker").getAttribute("x1") - q("#waveform .span.bad").getAttribute("x")) < 1`)
	b.see("#device-facts", `Coverage\s+[\d.]+%[\s\S]*Key\s+version 1`)
	b.shoot("wide")
	b.click("#zoom-in")
	b.see("#range", `^[3-9][\d.]* s from`)
	b.do(chromedp.EmulateViewport(360, 740))
	b.click("#theme")
	b.until(`document.documentElement.scrollWidth <= 360`)
	b.shoot("narrow")
	b.click("#stop")
	b.see("#incident-list a", `dev-0003 forged[\s\S]*Resolved`)

	// Outside text stays text.
	b.until(fmt.Sprintf(`q("#channel").options[1].text === %q`, markup))
	alarm := schemas.NewAlarm(time.Now(), schemas.AlarmData{
		Incident: `"><img>`, Device: "<b>", Kind: schemas.AlarmUnknownDevice, State: schemas.Firing, Summary: markup, Onset: time.Now(), Detected: time.Now().Add(time.Hour),
	})
	if err := journal.SendAlarm(t.Context(), bed.Client(bus.Operator), alarm); err != nil {
		t.Fatal(err)
	}
	b.click(`#incident-list a[href*="img"]`)
	b.until(fmt.Sprintf(`q("#moment-summary").innerText === %q && q("#device-title").innerText === "<b>" && !q("main img")`, markup))
	b.until(`performance.getEntriesByType("resource").every((r) => r.name.startsWith(location.origin))`)

	// A reload keeps the token and the place. Then the connection is lost, twice over.
	b.do(chromedp.Reload())
	b.see("#device-state", "Not a device of the fleet")
	s.stop()
	b.see("#banner", "Connection lost")
	startSite(t, bed, s.address, "")
	b.until(`!document.body.classList.contains("lost")`)
	bed.StopBroker()
	b.see("#banner", "cannot reach the broker")
	b.until(`!q('.tile[data-state="a"]')`)
	b.shoot("no-broker")
	bed.StartBroker()
	b.until(`q('.tile[data-state="a"]')`)
}

func TestThePageCarriesAThousandDevices(t *testing.T) {
	b := openTab(t)
	f := testbed.Fleet(1000)
	f.Planner.Budget = game.Budget{Share: 0.5}
	for i := range f.Devices {
		f.Devices[i].Rate = 50
	}
	f.Devices[999].ID = strings.Repeat("x", schemas.MaxDeviceID)
	bed := testbed.New(t, f)
	bed.Start(bus.Planner, planner.Run)
	bed.Start(bus.Verifier, verifier.Run)
	bed.Start(bus.Embedder, embedder.Run)
	s := startSite(t, bed, "127.0.0.1:0", "")

	b.do(chromedp.Navigate("http://" + s.address))
	b.enter("#token", Link("http://"+s.address, s.token)+kb.Enter)
	b.until(`all('.tile[data-state="a"]').length > 100 && all('.tile[data-state="u"]').length > 100 && all(".tile").length === 1000`)
	b.until(`q("#grid").getBoundingClientRect().bottom < innerHeight && all('#grid [tabindex="0"]').length === 1 && !q("#drill").checkVisibility()`)
	b.shoot("thousand")

	b.click(`#legend [data-state="u"]`)
	b.until(`all(".tile").length > 0 && all(".tile").every((e) => e.dataset.state === "u")`)
	b.click(`#legend [data-state="u"]`)
	b.do(chromedp.KeyEvent("/"))
	b.until(`document.activeElement === q("#search")`)
	b.enter("#search", "DEV-077")
	b.see("#fleet-note", "^10 of 1,000 devices")
	b.until(`q(".tile").focus() ?? true`)
	b.do(chromedp.KeyEvent(kb.ArrowRight + kb.ArrowRight + kb.Enter))
	b.see("#device-title", "dev-0772")
	b.until(`q("#waveform .line").getAttribute("d").length > 100`)

	b.enter("#search", "xxx"+kb.Enter)
	b.see("#device-title", "^x{64}$")
	b.do(chromedp.EmulateViewport(360, 740))
	b.until(`document.documentElement.scrollWidth <= 360`)
}

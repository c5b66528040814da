//go:build unix

package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// trendTab is a tab in Berlin's time zone, with the gestures of a trend and a directory for its downloads.
type trendTab struct {
	*chromiumTab
	downloads string
}

func openTrendTab(t *testing.T, expected ...string) trendTab {
	t.Helper()
	b := openBrowser(t, expected...)
	// A tablet's width is the harder layout, and has fewer pixels to paint.
	Must(t, b.run(chromedp.EmulateViewport(768, 800), chromedp.Func(func(ctx context.Context, tab *chromedp.Target) error {
		_, err := cdp.Call(ctx, tab, emulation.SetTimezoneOverride, emulation.SetTimezoneOverrideParams{TimezoneID: "Europe/Berlin"})
		return err
	})))
	return trendTab{b, b.saveDownloads()}
}

func (b trendTab) step(name string, test func(*testing.T, trendTab)) {
	b.chromiumTab.step(name, func(t *testing.T, own *chromiumTab) { test(t, trendTab{own, b.downloads}) })
}

// open shows the Trends page with these series and this period, and waits until its charts and marks have come.
func (b trendTab) open(period string, series ...string) {
	b.t.Helper()
	hash := "#/trends?" + period
	for _, one := range series {
		hash += "&series=" + one
	}
	if b.eval("location.hash") == hash {
		b.goTo("#/trends")
	}
	b.goTo(hash)
	if len(series) > 0 {
		b.awaitLoaded()
	}
}

func (b trendTab) awaitLoaded() {
	b.t.Helper()
	b.until("the trend has come", `document.querySelector('.trend-body:not([aria-busy]) .mark-list summary')?.innerText.match(/\d$/)`)
}

// awaitPeriod waits for the fields to show these local times, to the minute or to the second.
func (b trendTab) awaitPeriod(want string) {
	b.t.Helper()
	b.until("the period is "+want, `[...document.querySelectorAll('.period input')].map(e => e.value).join(' ') === `+jsString(want))
	b.awaitLoaded()
}

func (b trendTab) enterPeriod(from, to string) {
	b.t.Helper()
	b.eval(fmt.Sprintf(`(({elements}) => { elements.from.value = %q; elements.to.value = %q })(document.querySelector('.period form'))`, from, to))
	b.press(".period form button", "Show")
}

// spot is the place in the first chart at a share of the period.
func (b trendTab) spot(share float64) (x, y float64) {
	b.t.Helper()
	place := b.eval(fmt.Sprintf(`(grid => (box => [box.left + %g * box.width, box.top + 20].join(' '))(grid.getBoundingClientRect()))(
		[...document.querySelectorAll('.chart:first-child .grid')].at(-1))`, share))
	_, err := fmt.Sscan(place, &x, &y)
	Must(b.t, err)
	return x, y
}

func (b trendTab) pointAt(share float64) {
	b.t.Helper()
	x, y := b.spot(share)
	Must(b.t, b.run(chromedp.MouseEvent(chromedp.MouseMoved, x, y)))
}

func (b trendTab) drag(from, to float64) {
	b.t.Helper()
	fromX, y := b.spot(from)
	toX, _ := b.spot(to)
	Must(b.t, b.run(chromedp.MouseEvent(chromedp.MousePressed, fromX, y, chromedp.ButtonLeft, chromedp.ClickCount(1)),
		chromedp.MouseEvent(chromedp.MouseMoved, toX, y, chromedp.ButtonLeft)))
	b.await(".chart .selection")
	Must(b.t, b.run(chromedp.MouseEvent(chromedp.MouseReleased, toX, y, chromedp.ButtonLeft, chromedp.ClickCount(1))))
}

// swipe draws a finger from one share of the period to another, and by some pixels upwards.
func (b trendTab) swipe(from, to, up float64) {
	b.t.Helper()
	fromX, y := b.spot(from)
	toX, _ := b.spot(to)
	b.touch(&input.TouchPoint{X: fromX, Y: y}, &input.TouchPoint{X: (fromX + toX) / 2, Y: y - up/2}, &input.TouchPoint{X: toX, Y: y - up})
}

// tapInView presses the first control with these words where it is on the screen, without scrolling to it.
// It uses the mouse, since a slow test's touch would pass for a long press.
func (b trendTab) tapInView(selector, words string) {
	b.t.Helper()
	b.await(selector, words)
	var x, y float64
	_, err := fmt.Sscan(b.eval(fmt.Sprintf(`(e => (box => [box.x + box.width / 2, box.y + box.height / 2].join(' '))(e.getBoundingClientRect()))(
		[...document.querySelectorAll(%s)].find(e => e.innerText.includes(%s)))`, jsString(selector), jsString(words))), &x, &y)
	Must(b.t, err)
	Equal(b.t, words+" is on the screen", b.eval(fmt.Sprintf("%[1]g > 0 && %[1]g < innerHeight", y)), "true")
	Must(b.t, b.run(chromedp.MouseClickXY(x, y)))
}

// download chooses by its words what the open dialog is to save, and presses the button.
func (b trendTab) download(words string) {
	b.t.Helper()
	b.await("dialog select:enabled", words)
	b.eval(`(select => {
		select.value = [...select.options].find(e => e.text.includes(` + jsString(words) + `)).value;
		select.dispatchEvent(new Event('change'));
	})(document.querySelector('dialog select'))`)
	b.press("dialog button", "Download")
}

// saved waits for the file that the dialog names, and removes it.
func (b trendTab) saved() (name, content string) {
	b.t.Helper()
	b.await("dialog [role=status]", "Saved as")
	name = b.text("dialog [role=status] b")
	path := filepath.Join(b.downloads, name)
	Eventually(b.t, name+" is saved", func() bool {
		text, _ := os.ReadFile(path)
		content = string(text)
		return content != ""
	})
	Must(b.t, os.Remove(path))
	return name, content
}

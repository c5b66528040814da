//go:build unix

package e2e

import (
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// chartPlaces is where each chart is on the screen.
const chartPlaces = `[...document.querySelectorAll('.chart > svg')].map(e => Math.round(e.getBoundingClientRect().top))`

func testTouch(t *testing.T, b trendTab) {
	b.open(eightHours, kilnTemperature, kilnPressure, dryerTemperature)
	b.fitsTablet()
	Must(t, b.run(chromedp.EmulateViewport(360, 640, chromedp.EmulateTouch)))
	b.until("the charts are drawn for a phone", "document.querySelector('.chart > svg').viewBox.baseVal.width < 360")
	b.eval("document.querySelector('.plot').scrollIntoView()")
	places := b.eval(chartPlaces)

	x, y := b.spot(0.3)
	b.touch(&input.TouchPoint{X: x, Y: y})
	b.await(".readout", "10.00 °C", "No data from")
	Equal(t, "the charts after a tap", b.eval(chartPlaces), places)
	Equal(t, "readouts that are cut off", b.eval(`[...document.querySelectorAll('.finding')].filter(e => e.scrollHeight > e.clientHeight).length`), "0")

	// The new period has no shading, and no marks.
	b.swipe(0, 0.25, 0)
	b.awaitPeriod("2026-03-29T10:00 2026-03-29T12:00")
	Equal(t, "the charts after a zoom", b.eval(chartPlaces), places)

	before := b.eval("scrollY")
	b.swipe(0.5, 0.55, 100)
	b.until("the page has scrolled", "scrollY > "+before)
	b.awaitPeriod("2026-03-29T10:00 2026-03-29T12:00")
}

func testJobsByTouch(t *testing.T, b trendTab) {
	Must(t, b.run(chromedp.EmulateViewport(360, 640, chromedp.EmulateTouch)))
	b.goTo("#/devices/" + kilnID)
	b.awaitLoaded()
	b.tapInView("main button", "Show when it began")
	b.await(".chart .onset")
	Equal(t, "the chart and its marks are on the screen",
		b.eval(`(box => box.top >= 0 && box.bottom <= innerHeight)(document.querySelector('.charts').getBoundingClientRect())`), "true")

	b.open("")
	b.tapInView("main button", "Export yesterday")
	b.tapInView("dialog button", "Download")
	name, _ := b.saved()
	Equal(t, "the file", name, "simulated-plant-2026-03-29.csv")
	b.tapInView("dialog button", "Close")
	b.awaitExactly("dialog", "")

	b.tapInView("main button", "Add variables")
	b.tapInView(".picker-devices button", "TT-1")
	b.await(".picker.has-device")
	b.tapInView(".picker-variables button", "Pressure")
	b.await("dialog", "1 of at most 8")
	Equal(t, "the address", b.eval("location.hash"), "#/trends?series=TT-1:pressure&range=yesterday")
}

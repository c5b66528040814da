//go:build unix

package e2e

import (
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func testTrendAddresses(t *testing.T, b trendTab) {
	for _, c := range []struct{ query, period, remark string }{
		{"from=2026-03-27&until=2026-03-28", "2026-03-27T00:00 2026-03-29T00:00", ""},
		{"from=2026-03-29&to=2026-03-29", "2026-03-29T00:00 2026-03-30T00:00", ""},
		{"until=2026-03-28T06:00Z", "2026-03-28T00:00 2026-03-28T07:00", ""},
		{
			"from=2026-03-27&to=2026-03-28&range=1h&device=TT-1", "2026-03-27T00:00 2026-03-29T00:00",
			"This part of the address is not used: range=1h, device=TT-1.",
		},
	} {
		b.open(c.query, kilnTemperature)
		b.awaitPeriod(c.period)
		Equal(t, "the remark on "+c.query, b.text(".remarks .problem"), c.remark)
	}
	b.open("from=2026-03-27", kilnTemperature)
	Contains(t, b.eval("document.querySelector('[name=to]').value"), "2026-03-30T12:")
	b.open("from=2026-02-30&to=2026-03-05", kilnTemperature)
	b.await(".remarks", "The address names no usable period", "“2026-02-30” is no date or time")
}

func testTrendOfAReplacedDevice(t *testing.T, b trendTab) {
	const offer = "Show the trend of TT-1 (" + kilnID + ")"
	b.open("range=yesterday", retiredID+":pressure")
	b.press(".remarks a", offer)
	b.await(".handover", "device replaced")
	Equal(t, "the address", b.eval("location.hash"), "#/trends?series=TT-1:pressure&range=yesterday")
	Equal(t, "offers", b.count(".remarks a"), "0")

	b.goTo("#/devices/" + retiredID + "?variable=pressure&range=yesterday")
	b.press(".remarks a", offer)
	b.await(".handover", "device replaced")
	Equal(t, "the device's address", b.eval("location.hash"), "#/devices/TT-1?variable=pressure&range=yesterday")

	// A replacement that has only been linked does not have the old tag.
	b.open("range=yesterday", retiredLongTag+":pressure")
	b.awaitExactly(".readout .name", "1\nTT-1 · Pressure")
}

//go:build unix

package e2e

import (
	"encoding/csv"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

const (
	kilnTemperature, kilnPressure, dryerTemperature = kilnID + ":temperature", kilnID + ":pressure", dryerID + ":temperature"
	// eightHours are from 10:00 to 18:00 in Berlin.
	eightHours = "from=2026-03-29T08:00:00Z&to=2026-03-29T16:00:00Z"
)

func TestConsoleTrendsOfAnyPeriod(t *testing.T) {
	t.Parallel()
	plant, address := servePastPlant(t)
	b := openTrendTab(t, "status of 403", "status of 404", "ERR_INCOMPLETE_CHUNKED_ENCODING")
	b.visit(address, "#/trends")
	b.step("variables are added and removed", testChoosingVariables)
	b.step("units have charts of their own, and one cursor", plant.testSharedCharts)
	b.step("a refused series leaves the others, and a late answer changes nothing", plant.testFaultyAnswers)
	b.step("periods are chosen, typed and moved", testChoosingPeriods)
	b.step("mouse and keys zoom down to samples, and Back undoes it", testZooming)
	b.step("events and changes are marked", testMarks)
	b.step("marks are paged up to a limit", testManyMarks)
	b.step("CSV is of what is shown, and whole or not saved", testTrendFiles)
	b.step("a device's page shows when a problem began, and leads to the Trends page", testDeviceTrend)
	b.step("an address may have dates, and is told what is not used of it", testTrendAddresses)
	b.step("a replaced device leads to its measuring point", testTrendOfAReplacedDevice)
	b.step("ticks follow the calendar", testTimeTicks)
	b.step("only what is known to be missing or bad is shaded", testZones)
	b.step("on a phone, a problem's beginning and yesterday's export take a few taps", testJobsByTouch)
	// This one is last, since the page may go on scrolling after it.
	b.step("on a phone, a finger reads, zooms and scrolls, and the chart stays still", testTouch)
}

func testChoosingVariables(t *testing.T, b trendTab) {
	b.await("main", "No variables chosen")
	b.press(".heading button", "Add variables")
	b.enter("dialog [type=search]", "tt-1")
	b.awaitExactly(".picker-devices b", "TT-1\nTT-1 ("+retiredID+")")
	// Unlike a keyboard, chromedp would follow a prevented keydown with its character, which would press the variable.
	b.eval("document.activeElement.dispatchEvent(new KeyboardEvent('keydown', {key: 'Enter'}))")
	b.await(".picker-variables :focus", "Temperature")
	b.keys(" ")
	b.press(".picker-devices button", "Retired")
	b.press(".picker-variables button", "history only")
	b.await("dialog", "2 of at most 8")
	b.press("dialog button", "Done")
	b.awaitExactly(".readout .name", "1\nTT-1 · Temperature\n2\nTT-1 ("+retiredID+") · Flow")
	b.press(".chosen button", "×")
	b.awaitExactly(".readout .name", "1\nTT-1 ("+retiredID+") · Flow")
	Equal(t, "the address", b.eval("location.hash"), "#/trends?series="+retiredID+":flow&range=1+h")

	b.open("from=2026-03-29T08:00:00Z&to=2026-03-29T08:00:02Z", strings.Fields("TT-1:a TT-1:b TT-1:c TT-1:d TT-1:e TT-1:f TT-1:g TT-1:h TT-1:i")...)
	b.await("main", "The address names 9 variables, and a trend has at most 8")
	Equal(t, "charts of series without a unit", b.count(".chart"), "8")
	b.press(".heading button", "Add variables")
	b.await("dialog", "Remove one to add another")
	Equal(t, "variables that can be added", b.count(".picker-variables [role=checkbox]:not([aria-disabled])"), "0")
}

func (p *pastPlant) testSharedCharts(t *testing.T, b trendTab) {
	b.open(eightHours, kilnTemperature, kilnPressure, dryerTemperature)
	Contains(t, p.asked.String(), "batch of 3")
	Equal(t, "units", b.text(".axis-unit"), "°C\nbar")
	Equal(t, "lines", b.eval(`[...document.querySelectorAll('.chart')].map(e => [...e.querySelectorAll('.mean')].map(line => line.parentNode.classList)).join(' ')`),
		"series-1,series-3,series-3 series-2")
	Equal(t, "numbers on the lines", b.eval(`[...new Set([...document.querySelectorAll('.chart :not(.lane) > g.badge')].map(e => e.textContent))]`), "1,3")
	Equal(t, "whose gap and bad samples they are", b.text(".lane text"), "3\nno data\nbad")
	Equal(t, "times below the upper chart", b.text(".chart:first-child .times text"), b.text(".timeline .tick text:not(.context)"))
	Equal(t, "the axis is below the charts", b.eval(`document.querySelector('.timeline').getBoundingClientRect().top >= document.querySelector('.plot').getBoundingClientRect().bottom`), "true")
	b.pointAt(0.3)
	b.await(".chart:first-child .readout:first-child", "10.00 °C", "good", "2026-03-29 12:2", "30 samples in 2 min")
	b.await(".chart:first-child .readout:nth-child(2)", dryerTag, "No data from 2026-03-29 12:00:00 to 14:00:00")
	b.await(".chart:last-child .readout", "10.00 bar")
	Equal(t, "cursors", b.count(".cursor"), "2")
}

func (p *pastPlant) testFaultyAnswers(t *testing.T, b trendTab) {
	b.open(eightHours, kilnTemperature, kilnID+":unknown")
	b.await(".readout .failed", "Nothing has been recorded of it")
	Equal(t, "lines", b.count(".chart .mean"), "1")

	// The answer is to arrive although the console has given up on it.
	b.eval(`(real => window.fetch = async (url, init) => {
		if (!url.includes('slow')) return real(url, init);
		window.fetch = real;
		const answer = await (await real(url)).json();
		setTimeout(() => document.body.dataset.answered = 'late');
		return {ok: true, json: async () => answer};
	})(fetch.bind(window))`)
	b.goTo("#/devices/" + kilnID + "?variable=slow&" + eightHours)
	Eventually(t, "the slow question is put", func() bool { return strings.Contains(p.asked.String(), "slow") })
	b.press(".variables button", "Pressure")
	b.awaitExactly(".axis-unit", "bar")
	close(p.release)
	b.await("[data-answered]")
	Equal(t, "the unit afterwards", b.text(".axis-unit"), "bar")
}

func testChoosingPeriods(t *testing.T, b trendTab) {
	b.open("range=1h", kilnTemperature)
	b.await(".period [aria-pressed=true]", "1 h")
	b.press(".period button", "Yesterday")
	b.awaitPeriod("2026-03-29T00:00 2026-03-30T00:00")
	b.await(".period", "Europe/Berlin, UTC+01:00 to UTC+02:00")
	b.await(".timeline", "simulated history")
	b.await(".handover", "device replaced")
	b.press(".period button", "Earlier")
	b.awaitPeriod("2026-03-28T00:00 2026-03-29T00:00")
	b.press(".period button", "Later")
	b.awaitPeriod("2026-03-29T00:00 2026-03-30T00:00")
	Equal(t, "a day of 23 hours", b.eval("location.hash"), "#/trends?series=TT-1:temperature&from=2026-03-28T23:00:00Z&to=2026-03-29T22:00:00Z")
	b.press(".period button", "Later")
	b.await(".period [aria-pressed=true]", "Today")

	for typed, want := range map[[2]string]string{
		{"2026-03-02T10:00", "2026-03-01T10:00"}: "must end after it begins",
		{"2026-03-02T10:00", ""}:                 "a date and a time at both ends",
		{"2001-01-01T00:00", "2026-03-01T10:00"}: "at most ten years",
		{"2026-03-29T02:30", "2026-03-29T10:00"}: "There is no 2026-03-29 02:30",
	} {
		b.enterPeriod(typed[0], typed[1])
		b.await(".period [role=alert]", want)
	}
	b.enterPeriod("2025-12-31T22:00", "2026-01-01T02:00")
	b.await(".timeline .context", "2025-12-31", "2026-01-01")
	b.press(".period button", "Zoom out")
	b.awaitPeriod("2025-12-31T20:00 2026-01-01T04:00")
	b.press(".period button", "Zoom in")
	b.awaitPeriod("2025-12-31T22:00 2026-01-01T02:00")
	b.press(".period button", "Back to live")
	b.await(".period [aria-pressed=true]", "8 h")
}

func testZooming(t *testing.T, b trendTab) {
	b.open(eightHours, kilnTemperature)
	b.drag(0.75, 0.25)
	b.awaitPeriod("2026-03-29T12:00 2026-03-29T16:00")
	b.eval("history.back()")
	b.awaitPeriod("2026-03-29T10:00 2026-03-29T18:00")

	b.open("from=2026-03-29T08:00:00Z&to=2026-03-29T08:04:00Z", kilnTemperature)
	b.eval("document.querySelector('.plot').focus()")
	b.keys("+")
	b.awaitPeriod("2026-03-29T10:01 2026-03-29T10:03")
	Must(t, b.run(chromedp.KeyEvent(kb.ArrowRight, chromedp.KeyModifiers(chromedp.ModifierShift))))
	b.awaitPeriod("2026-03-29T10:03 2026-03-29T10:05")
	Equal(t, "samples, with one beyond each edge", b.count(".chart .dot"), "14")
	Equal(t, "gaps between them", b.count(".zone"), "0")
	b.keys(kb.Home + kb.ArrowRight)
	b.await(".readout", "10 °C", "2026-03-29 10:03:10.250")
	b.await(".spoken", "10 °C")
}

func testMarks(t *testing.T, b trendTab) {
	b.open("range=yesterday", kilnTemperature, dryerTemperature)
	Equal(t, "the list", b.text(".mark-list td b"),
		"Loop fault raised\nDevice restarted\nMaintenance required began\nWrite by night-shift, applied\nDevice offline")
	b.await(".mark-list", "Loop dryer", retiredID+", predecessor of TT-1", "Damping: 1 s → 4 s", "<script>1</script>", "<img src=x>")
	b.await(".trend .note", "The changes of "+dryerTag+" are not marked: your token may not read them")
	Equal(t, "elements made from text", b.count("main img, main script"), "0")
	b.press(".mark-list .segments button", "Changes")
	b.awaitExactly(".mark-list td b", "Write by night-shift, applied")

	b.press(".of-changes button", "")
	b.press("dialog button", "Audit record")
	b.await("dialog", "record-1")
	b.eval("document.querySelectorAll('dialog').forEach(e => e.close())")

	Equal(t, "symbols of the clusters", b.eval(`[...document.querySelectorAll('.of-events button')].map(e => e.firstChild.classList[1] + e.innerText)`),
		"failure,maintenance2,specification")
	b.eval("document.querySelector('.of-events button').focus()")
	b.keys(kb.ArrowRight)
	b.await(".readout", "2026-03-29 16:30:00")
	Contains(t, b.eval("document.activeElement.title"), "2026-03-29 16:30:00 TT-1 · Maintenance required began: the sensor is worn")
	b.keys("\r")
	b.await("dialog", "2026-03-29 16:30:00", "2026-03-29 16:31:00")
	b.press("dialog button", "Zoom to here")
	b.awaitPeriod("2026-03-29T15:30 2026-03-29T17:31")
}

func testManyMarks(t *testing.T, b trendTab) {
	b.open("from=2026-03-20T00:00Z&to=2026-03-21T00:00Z", kilnTemperature)
	b.await(".trend .note", "TT-1 has more than 1,000 events", "before 2026-03-20 04:20:00 are left out")
	Equal(t, "the newest", b.text(".mark-list tr:first-child td:first-child"), "2026-03-20 20:59:00")
	b.press(".mark-list .pager button", "Next")
	b.await(".mark-list", "11–20 of 1,000", "2026-03-20 20:49:00")
}

func testTrendFiles(t *testing.T, b trendTab) {
	const yesterday = "endTime=2026-03-29T22:00:00.000Z&%sstartTime=2026-03-28T23:00:00.000Z"
	b.open("")
	b.press("main button", "Export yesterday")
	b.await("dialog", "2026-03-29 00:00:00 UTC+01:00 to 2026-03-30 00:00:00 UTC+02:00", "simulated")
	b.press("dialog button", "Download")
	name, content := b.saved()
	Equal(t, "the plant's file", name+" "+content, "simulated-plant-2026-03-29.csv heading\r\nbom=true&"+fmt.Sprintf(yesterday, "")+"\r\n")
	b.download("Loop kiln")
	name, content = b.saved()
	Equal(t, "a partial file", name, "simulated-kiln-2026-03-29-incomplete.csv")
	Contains(t, content, fmt.Sprintf(yesterday, "loop=kiln&"))
	b.download("Loop dryer")
	b.await("dialog", "Nothing has been saved", "broken off")

	// The last two series come with the first: its predecessor's, and itself by its tag.
	b.open(eightHours, kilnPressure, dryerTemperature, retiredID+":pressure", "TT-1:pressure")
	b.press(".heading button", "Download CSV")
	b.download("Every sample of 2 variables")
	name, content = b.saved()
	Equal(t, "a file of measured history", name, "trend-2026-03-29T100000-to-2026-03-29T180000.csv")
	const times = "&endTime=2026-03-29T16:00:00.000Z&startTime=2026-03-29T08:00:00.000Z"
	Equal(t, "joined exports", content, "heading\r\n"+
		"bom=true&device="+kilnID+times+"&variable=pressure&withPredecessors=true\r\n"+
		"bom=true&device="+dryerID+times+"&variable=temperature\r\n")
	b.download("Min, mean and max, in steps of 2 min")
	_, content = b.saved()
	rows := strings.Split(content, "\r\n")
	Equal(t, "rows, with the heading and the end", len(rows), 1+240+180+1)
	Equal(t, "the heading", rows[0], "\uFEFFtime,end_time,loop,device_id,tag,variable,min,mean,max,unit,quality,count,bad_count")
	Equal(t, "a good step", rows[1], "2026-03-29T08:00:00.000Z,2026-03-29T08:02:00.000Z,kiln,"+kilnID+",TT-1,pressure,7,8,9,bar,QUALITY_GOOD,30,0")
	Equal(t, "a bad step", rows[301], "2026-03-29T12:00:00.000Z,2026-03-29T12:02:00.000Z,dryer,"+dryerID+`,"'=1,""<img src=x>",temperature,,,,°C,QUALITY_BAD,30,30`)
	left, err := os.ReadDir(b.downloads)
	Must(t, err)
	Equal(t, "files of the export that was broken off", len(left), 0)
}

func testDeviceTrend(t *testing.T, b trendTab) {
	b.goTo("#/devices/" + dryerID)
	b.await(".earlier", "Reported earlier", "The sensor is worn", "Since 2026-03-29 16:30:00")
	b.await("main .note", "has not asked it yet")
	b.goTo("#/devices/" + kilnID)
	b.press(".diagnostics button", "Show when it began")
	b.await(".of-events .symbol.maintenance")
	b.await(".chart .onset", "maintenance required")
	b.press(".period button", "Yesterday")
	Equal(t, "the device's address", b.eval("location.hash"), "#/devices/TT-1?variable=temperature&range=yesterday")
	b.press(".trend a", "Compare with other variables")
	b.await(".chosen", "TT-1 · Temperature")
	Equal(t, "the address", b.eval("location.hash"), "#/trends?series=TT-1:temperature&range=yesterday")
	b.await(".onsets", "Maintenance required since 2026-03-29 16:30:00", "Show when it began")
}

func testTimeTicks(t *testing.T, b trendTab) {
	for _, c := range []struct{ name, from, to, want string }{
		{"clocks go forward", "2026-03-29T00:00", "2026-03-29T05:00", "00:00 2026-03-29,01:00,03:00 UTC+02:00,04:00 2026-03-29,05:00"},
		{"clocks go back", "2026-10-25T01:00", "2026-10-25T03:00", "01:00 2026-10-25,02:00,02:00 UTC+01:00,03:00 2026-10-25"},
		{"a long day", "2026-10-24T12:00", "2026-10-26T00:00", "12:00 2026-10-24,00:00 2026-10-25,12:00 UTC+01:00,00:00 2026-10-26"},
		{"a new year", "2025-12-30T00:00", "2026-01-02T12:00", "12-30 2025,12-31,01-01 2026,01-02"},
		{"a year", "2025-03-30T00:00", "2026-03-30T00:00", "2025-04,2025-07,2025-10,2026-01"},
	} {
		Equal(t, c.name, b.eval(fmt.Sprintf(`import('./js/trend/ticks.js').then(({timeTicks}) =>
			timeTicks({start: Date.parse(%q), end: Date.parse(%q)}, 5).map(({text, context}) => (text + ' ' + context).trim()))`, c.from, c.to)), c.want)
	}
}

func TestConsoleExportsWhatALiveTrendShows(t *testing.T) {
	t.Parallel()
	p, _, _ := consolePlant(t, plugPatiently, false, "")
	b := openTrendTab(t, "status of 401")
	p.awaitDevices(2)
	status, _ := p.call(http.MethodPatch, "/v1/devices/PT-002/parameters", `{"values": {"message": "NEW"}, "reason": "marked"}`)
	Equal(t, "status", status, http.StatusOK)
	b.visit(p.http, "#/trends?series=PT-001:sv&series=PT-002")
	b.signIn("r")
	b.await(".mark-list", "Gateway started", "Device found", "Write by shift-a, applied", "Reason: marked")
	b.await(".series-1 .band")
	b.await(".series-2 .band")
	first := b.eval("document.querySelector('[name=to]').value")
	b.until("the period follows the present", "document.querySelector('[name=to]').value > "+jsString(first))

	b.press(".period form button", "Show")
	b.awaitLoaded()
	end := b.eval("new URLSearchParams(location.hash).get('to')")
	b.press(".heading button", "Download CSV")
	b.download("Every sample of 2 variables")
	_, content := b.saved()
	rows, err := csv.NewReader(strings.NewReader(content)).ReadAll()
	Must(t, err)
	want := [][]string{strings.Split("\uFEFFtime,loop,device_id,tag,variable,value,unit,quality", ",")}
	for _, series := range [][2]string{{"PT-001", "sv"}, {"PT-002", "pv"}} {
		history := get(p, "/v1/devices/"+series[0]+"/history?variable="+series[1]+"&endTime="+end, new(pb.GetHistoryResponse))
		for _, s := range history.GetSamples() {
			at := s.GetTime().AsTime().Truncate(time.Millisecond).Format("2006-01-02T15:04:05.000Z")
			want = append(want, []string{at, "line1", history.GetDeviceId(), series[0], history.GetVariable(), fmt.Sprint(s.GetValue()), s.GetUnit(), s.GetQuality().String()})
		}
	}
	Equal(t, "the file", fmt.Sprint(rows), fmt.Sprint(want))
	Equal(t, "has rows of the second series", slices.Contains(rows[len(rows)-1], "PT-002"), true)
}

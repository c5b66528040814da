//go:build unix

package e2e

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// workshop is a gateway with LT-001 and LT-002, which have a parameter of each type. Its broker is away.
type workshop struct {
	*process
	wire          *sim.Loop
	first, second *sim.Device
}

func openWorkshop(t *testing.T) *workshop {
	t.Helper()
	const profiles = "testdata/console"
	findChromium(t)
	catalog, err := profile.Load(profiles)
	Must(t, err)
	var devices []*sim.Device
	for address := hart.PollAddress(1); address <= 2; address++ {
		device, err := sim.NewModel(catalog.Named("every-type"), address, uint32(address))
		Must(t, err)
		device.SetTag(fmt.Sprintf("LT-%03d", address), "TANK")
		devices = append(devices, device)
	}
	Must(t, devices[1].Set("kit.integer", profile.Number(77)))
	wire, line := plugPatiently(t, "line1", devices...)
	p := serving(t, "serve", "--config", configFile(t, `
data_dir: %q
profiles_dir: %q
journal: {max_size: 64MiB} # which no small volume warns of
auth: {anonymous_read: true, tokens: [{name: workshop, role: admin, sha256: "%x"}]}
loops: [{%s}]
mqtt: [{name: works, url: "mqtt://127.0.0.1:%d", format: json}]
modbus: {listen: "127.0.0.1:%d", slots: [{slot: 0, tag: LT-001}, {slot: 4, tag: LT-404}]}`,
		t.TempDir(), absolute(t, profiles), sha256.Sum256([]byte("a")), line, FreePort(t), FreePort(t)))
	p.token = "a"
	return &workshop{p, wire, devices[0], devices[1]}
}

// held says what LT-001 holds, by the simulator's own account.
func (w *workshop) held(name string) (value string) {
	w.wire.Do(func() { value = w.first.Get(name).String() })
	return value
}

func (w *workshop) records(query string) []*pb.AuditRecord {
	return get(w.process, "/v1/audit?"+query, new(pb.ListAuditRecordsResponse)).GetRecords()
}

func TestConsoleWorksEveryKindOfControl(t *testing.T) {
	t.Parallel()
	w := openWorkshop(t)
	b := openBrowser(t, "status of 400", "status of 409", "status of 410", "status of 501", "status of 502", "net::ERR_")
	stream := new(breakableStream)
	address := proxyTo(t, w.process, stream.relay)
	defer b.leave()
	w.awaitDevices(2)
	Must(t, b.run(chromedp.EmulateViewport(768, 600))) // fewer pixels cost less
	b.visit(address, "#token=a")
	b.await("#caller", "workshop")
	b.step("a backup is read now, saved, and put back from a file", w.testBackupFiles)
	b.step("a file that is no backup for the device is refused", w.testBadFiles)
	b.step("each type of parameter is written", w.testParameters)
	b.step("tick boxes allow the loop current, and tie a write to the change counter", w.testTickBoxes)
	b.step("another device's backup is compared and restored", w.testAnotherDevice)
	b.step("an action takes arguments", w.testAction)
	b.step("a raw command is sent once", w.testRawCommand)
	b.step("a preview warns", w.testWarning)
	b.step("values are read fresh", w.testReadNow)
	b.step("the audit trail is filtered and paged", w.testAuditTrail)
	b.step("events are filtered", w.testEventFilters)
	b.step("the gateway's parts are shown", w.testGatewayPage)
	b.step("the API reference has every route", testReference)
	b.step("a broken stream is resumed", func(t *testing.T, b *chromiumTab) { stream.testResume(t, b, w) })
	b.step("an expired cursor brings a snapshot", stream.testExpiry)
}

func (w *workshop) testParameters(t *testing.T, b *chromiumTab) {
	parameters := []struct {
		name, typed, held string
		isList            bool
	}{
		{name: "kit.number", typed: "2.5 s", held: "2.5"},
		{name: "kit.integer", typed: " -12", held: "-12"},
		{name: "kit.choice", typed: "conical", held: "conical", isList: true},
		{name: "kit.switch", typed: "on", held: "on", isList: true},
		{name: "kit.bits", typed: "5", held: "5"},
		{name: "kit.text", typed: "<b>Süd", held: "<b>Süd"},
		{name: "kit.packed", typed: "north", held: "NORTH"},
		{name: "kit.day", typed: "14 March 2026", held: "2026-03-14"},
		{name: "kit.any_unit", typed: "degC", held: "°C"},
		{name: "kit.listed_unit", typed: "°F", held: "°F", isList: true},
		{name: "kit.bytes", typed: "0a FF", held: "0aff"},
	}
	b.goTo("#/devices/LT-001/parameters?section=kit")
	b.edit("kit.number")
	b.enter("dialog [name='kit.number']", "61\r")
	b.await("dialog .problem", "Kit number", "60")
	for i, p := range parameters {
		if i > 0 {
			b.choose("dialog .more", p.name)
			b.press("dialog button", "Add")
		}
		if p.isList {
			b.choose("dialog select[name='"+p.name+"']", p.typed)
		} else {
			b.paste("dialog input[name='"+p.name+"']", p.typed)
		}
	}
	b.press("dialog button", "Preview")
	b.await("dialog tbody", "2.5 s", "NORTH", "2026-03-14", "°C")
	Equal(t, "the number after the preview", w.held("kit.number"), "8")
	b.confirm("Applied")
	for _, p := range parameters {
		Equal(t, p.name, w.held(p.name), p.held)
	}
}

func (w *workshop) testTickBoxes(t *testing.T, b *chromiumTab) {
	b.goTo("#/devices/LT-001/parameters")
	b.edit("loop_current_mode")
	b.choose("dialog [name=loop_current_mode]", "on")
	b.press("dialog button", "Preview")
	b.await("dialog .problem", "switches the loop current on")
	b.tick("dialog [name=allow-current]")
	b.press("dialog button", "Preview")
	b.awaitExactly("dialog td.strong", "on")
	b.closeDialog()

	b.edit("descriptor")
	b.tick("dialog [name=if-untouched]")
	b.enter("dialog [name=descriptor]", "X\r")
	b.await("dialog [name=reason]")
	status, _ := w.call(http.MethodPatch, "/v1/devices/LT-001/parameters", `{"values": {"kit.bits": 2}, "reason": "meanwhile"}`)
	Equal(t, "status", status, http.StatusOK)
	b.confirm("Not sent", "someone else has changed the device")
	Equal(t, "the descriptor", w.held("descriptor"), "TANK")
}

func (w *workshop) testAction(t *testing.T, b *chromiumTab) {
	b.goTo("#/devices/LT-001/actions")
	b.press("[data-name=fill] button", "Run")
	b.choose("dialog [name=pace]", "fast")
	b.enter("dialog [name=height]", "1.5 m\r")
	b.await("dialog .facts", "1.5 m", "fast", "3")
	b.confirm("Applied")
	Equal(t, "the request's bytes", w.records("newestFirst=true")[0].GetCommands()[0].GetRequest(), "3fc00000"+"01"+"03")

	b.press("[data-name=flush] button", "Run")
	b.choose("dialog [name=valve]", "open")
	b.enter("dialog [name=password][type=password]", "sesame")
	b.enter("dialog [name=duration]", "2m\r")
	b.await("dialog .facts", "(secret)", "120 s")
	b.closeDialog()
}

func (w *workshop) testWarning(_ *testing.T, b *chromiumTab) {
	b.goTo("#/devices/LT-001/parameters")
	b.change("tag", "LT-002")
	b.await("dialog .note.warning", "has this tag already")
	b.closeDialog()
}

func (w *workshop) testRawCommand(t *testing.T, b *chromiumTab) {
	b.press(".command button", "Send a command")
	b.keys("9")
	b.enter("dialog [name=hex]", "0 1\r")
	b.await("dialog small", "“0” is not bytes")
	b.enter("dialog [name=hex]", "0x00, 01\r")
	b.await("dialog .facts", "00 01 (2 bytes)")
	b.loseNextAnswer()
	b.keys("raw\r")
	b.outcome("The outcome is not known")
	b.press("dialog button", "Ask again")
	b.await("dialog .answer", "success (code 0)", "read device variables", " m · 18.00 °C")
	b.closeDialog()
	var sent []string
	for _, record := range w.records("") {
		if record.GetKind() == pb.AuditKind_AUDIT_KIND_COMMAND {
			sent = append(sent, fmt.Sprint(record.GetActor(), " ", record.GetCommands()[0].GetCommand(), " ", record.GetCommands()[0].GetRequest()))
		}
	}
	Equal(t, "raw commands", fmt.Sprint(sent), "[workshop 9 0001]")

	b.press(".command button", "Send a command")
	b.keys("200\r")
	b.confirm("Rejected", "not implemented (code 64)")
}

func (w *workshop) testReadNow(_ *testing.T, b *chromiumTab) {
	b.goTo("#/devices/LT-002")
	b.press("main button", "Read now")
	b.await("dialog tbody", "Level", "18 °C", "Good")
	w.wire.Do(func() { w.second.Variables[1].Signal = sim.Wave(31.25, 0, time.Minute) })
	b.choose("dialog select", "temperature")
	b.awaitExactly("dialog td.strong", "31.25 °C")
	b.choose("dialog select", "loop_current")
	b.awaitExactly("dialog td.strong", "4 mA")
	b.keys(kb.Escape)
}

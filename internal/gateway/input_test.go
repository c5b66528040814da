package gateway_test

import (
	"encoding/binary"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// asPowerShellSaves encodes a text in UTF-16 with a byte-order mark.
func asPowerShellSaves(text string) string {
	var raw []byte
	for _, unit := range utf16.Encode([]rune("\uFEFF" + text + "\r\n")) {
		raw = binary.LittleEndian.AppendUint16(raw, unit)
	}
	return string(raw)
}

func TestQueriesAsPeopleWriteThem(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		// A slow reader's pages of the last minute are those of the minute before its first page.
		const lastMinute = "/v1/devices/PT-001/history?startTime=now-1m&endTime=now&step=10s"
		want := get(r, lastMinute, new(pb.GetHistoryResponse)).GetBuckets()
		Equal(t, "buckets", len(want), 6)
		var got []*pb.Bucket
		for token := ""; got == nil || token != ""; time.Sleep(25 * time.Second) {
			page := get(r, lastMinute+"&pageSize=2&pageToken="+token, new(pb.GetHistoryResponse))
			got = append(got, page.GetBuckets()...)
			token = page.GetNextPageToken()
		}
		Equal(t, "the pages together", fmt.Sprint(got), fmt.Sprint(want))

		Equal(t, "found", len(get(r, "/v1/events?kinds=device_found&startTime=today", new(pb.ListEventsResponse)).GetEvents()), 1)
		Equal(t, "well", len(get(r, "/v1/devices?health=ok,maintenance&online=yes&search=pt", new(pb.ListDevicesResponse)).GetDevices()), 1)
		Equal(t, "silent", len(get(r, "/v1/devices?online=false", new(pb.ListDevicesResponse)).GetDevices()), 0)
		_, csv := r.call("/v1/history:export?startTime=2000-01-01T01:00+01&endTime=946684805000&variable=pv", "")
		Equal(t, "lines of the first five seconds", strings.Count(csv, "\n"), 2)
		Equal(t, "events of a loop that is yet to be added", len(get(r, "/v1/events?loop=later", new(pb.ListEventsResponse)).GetEvents()), 0)
		r.fails("/v1/devices?loop=A", "", http.StatusNotFound, `did you mean "a"?`)
		r.fails("POST /v1/history:batchGet", `{"requests": [{"id": "PT001"}]}`, http.StatusNotFound, `requests[0]: "PT001"`, `did you mean "PT-001"?`)
		r.fails("POST /v1/devices/PT-001/backup:compare?fromDevice=PT-01", "", http.StatusNotFound, `did you mean "PT-001"?`)
	})
}

func TestABackupGoesBackAsItWasSaved(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		const compare, restore = "POST /v1/devices/PT-001/backup:compare", "POST /v1/devices/PT-001/backup:restore?reason=March&requestId=1&wait=5m"
		_, answer := r.call("/v1/devices/PT-001/backup", "")
		file := asPowerShellSaves(answer)
		r.write(patch, asPowerShellSaves(values(`"pv_damping": "2.5 s"`)))
		Equal(t, "differences", len(ask(r, compare, file, new(pb.CompareBackupResponse)).GetDifferences()), 1)
		r.fails(compare, file[:len(file)-3], http.StatusBadRequest, "cut short", "--data-binary")
		r.fails(compare, asPowerShellSaves(`"`+strings.Repeat("€", 400_000)+`"`), http.StatusRequestEntityTooLarge, "at most")

		record := ask(r, restore, file, new(pb.Operation)).GetRecord()
		Equal(t, "outcome", record.GetOutcome(), pb.Outcome_OUTCOME_APPLIED)
		Equal(t, "reason", record.GetReason(), "March")
		Equal(t, "a repeat in UTF-8", ask(r, restore, answer, new(pb.Operation)).GetId(), record.GetId())
		r.token = "reader"
		r.fails(restore, "", http.StatusForbidden)
		Equal(t, "the denied one's reason", get(r, "/v1/audit?outcome=denied", new(pb.ListAuditRecordsResponse)).GetRecords()[0].GetReason(), "March")
		r.token = "admin"

		const typed = `{"deviceType": 64263, "values": {"pv_unit": "MBAR", "pv_upper_range": "5000 millibar", "pv_damping": "1 sec"}, "units": {"pv_upper_range": %q}}`
		r.fails(compare, fmt.Sprintf(typed, "bar"), http.StatusBadRequest, "the backup's units say bar")
		record = ask(r, "POST /v1/devices/PT-001/backup:restore?reason=x&wait=5m", fmt.Sprintf(typed, "mBar"), new(pb.Operation)).GetRecord()
		Contains(t, summary(record), "APPLIED", "pv_unit:bar>mbar>mbar", ">5000>5000", "pv_damping:0.5>1>1")
	})
}

func TestANumberIsWrittenOnlyInTheUnitThatItCameWith(t *testing.T) {
	t.Parallel()
	devices := append(transmitter(7), model(t, "stratos-pro-a411-ph", 2))
	run(t, devices, func(t *testing.T, r *rig) {
		const stratos = "PATCH /v1/devices/AT-002/parameters"
		r.fails(patch, values(`"pv_upper_range": "5000 mbar"`), http.StatusBadRequest, `pv_upper_range: its unit is bar, not "mbar"`)
		r.fails(patch, values(`"pv_upper_range": "5 bar", "pv_unit": "mbar"`), http.StatusBadRequest, `its unit is mbar, not "bar"`)
		r.fails(patch, `{"reason": "x", "values": {"tag": "A"}, "expected": {"pv_lower_range": "0 mbar"}}`, http.StatusConflict, `its unit is "bar"`)
		r.fails(stratos, values(`"out2.a.end": "80 degF"`), http.StatusBadRequest, `its unit is °C, not "degF"`)
		r.fails(stratos, values(`"out2.a.channel": "ph", "out2.a.end": "8 degC"`), http.StatusBadRequest, "change out2.a.channel first")
		r.fails(stratos, values(`"sensor.temperature_unit": "degF", "out2.a.end": "180 degF"`), http.StatusBadRequest, "change sensor.temperature_unit first")
		r.fails("POST /v1/devices/PT-001/actions/fixed_current", `{"reason": "x", "arguments": {"current": "12 µA"}}`, http.StatusBadRequest, "its unit is mA")
		Equal(t, "writes", r.writes(), 0)

		const both = `{"reason": "x", "requestId": "1", "values": {"pv_upper_range": "5000mbar", "pv_unit": "millibar"}, "expected": {"pv_lower_range": "0 bar"}}`
		record := r.write(patch, both)
		Contains(t, summary(record), "APPLIED", "pv_unit:bar>mbar>mbar", ">5000>5000")
		Equal(t, "a repeat", r.write(patch, both).GetId(), record.GetId())
		Contains(t, summary(r.write(stratos, values(`"out2.a.end": "80 deg C"`))), "APPLIED out2.a.end:100>80>80")
		Contains(t, summary(r.write(stratos, values(`"sensor.temperature_unit": "degF", "sensor.manual_temperature": "70 F"`))), "APPLIED", "°C>°F>°F", ">70>70")

		// Someone turns the keypad between the request's check and the range's turn.
		r.onExchange(func(e *sim.Exchange) {
			if e.Request.Command == hart.WriteMessage {
				devices[0].Answer(hart.Request{Command: 44, Data: []byte{7}}, hart.Secondary, time.Now())
			}
		})
		r.sent()
		r.fails(patch, values(`"message": "M", "pv_upper_range": "4000 mbar"`), http.StatusBadRequest, `its unit is bar, not "mbar"`, "applied: message")
		Equal(t, "ranges sent", len(r.sent(35)), 0)
	})
}

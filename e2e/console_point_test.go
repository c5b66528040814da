//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/serve/console"
)

const pointOldID, pointNewID = "00000000a1", "00000000a2"

// pointTime is a time in UTC on a day of January 2026, when Berlin is an hour ahead.
func pointTime(day, hour, minute int) *timestamppb.Timestamp {
	return timestamppb.New(time.Date(2026, time.January, day, hour, minute, 0, 0, time.UTC))
}

type pointRecord interface {
	GetDeviceId() string
	GetTime() *timestamppb.Timestamp
}

// pointRecords selects from events or audit records, which are oldest first, as the gateway would.
func pointRecords[R pointRecord](r *http.Request, all []R) []R {
	selected := slices.DeleteFunc(slices.Clone(all), func(record R) bool {
		isOfOld := record.GetDeviceId() == pointOldID
		isOfDevice := isOfOld == (r.FormValue("deviceId") == pointOldID) || isOfOld && r.FormValue("withPredecessors") == "true"
		start := timeInQuery(r, "startTime")
		end := timeInQuery(r, "endTime")
		at := record.GetTime().AsTime()
		return !isOfDevice || at.Before(start) || !end.IsZero() && !at.Before(end)
	})
	if r.FormValue("newestFirst") == "true" {
		slices.Reverse(selected)
	}
	return selected
}

// servePoint serves the console with one measuring point. Its first device was PT-1. The second took that tag over, and has been renamed to PT-9.
func servePoint(t *testing.T) (address string) {
	old := &pb.Device{Id: pointOldID, Tag: "PT-1", Loop: "a", Retired: true, Successor: pointNewID}
	present := &pb.Device{
		Id: pointNewID, Tag: "PT-9", Loop: "a", Online: true, Health: pb.Health_HEALTH_OK, Predecessor: pointOldID,
		Tenures:    []*pb.Tenure{{DeviceId: pointNewID}, {DeviceId: pointOldID}},
		FormerTags: []*pb.FormerTag{{Tag: "PT-5", EndTime: pointTime(13, 9, 0)}},
	}
	const changed = pb.EventKind_EVENT_KIND_CONFIGURATION_CHANGED
	events := []*pb.Event{
		{Time: pointTime(10, 8, 0), DeviceId: pointOldID, Kind: changed, Text: "written"},
		{Time: pointTime(11, 23, 30), DeviceId: pointNewID, Kind: pb.EventKind_EVENT_KIND_DEVICE_ONLINE, Text: "back", Duration: durationpb.New(2 * time.Hour)},
		{Time: pointTime(12, 8, 0), DeviceId: pointNewID, Kind: changed, Text: "keypad"},
		{Time: pointTime(13, 8, 0), DeviceId: pointNewID, Kind: changed, Text: "unrecorded"},
	}
	records := []*pb.AuditRecord{
		{Time: pointTime(10, 7, 58), EndTime: pointTime(10, 8, 1), DeviceId: pointOldID, Tag: "PT-1", Outcome: pb.Outcome_OUTCOME_APPLIED, Reason: "a wider range"},
		{Time: pointTime(12, 8, 0), EndTime: pointTime(12, 8, 0), DeviceId: pointNewID, Outcome: pb.Outcome_OUTCOME_DENIED, Reason: "an attempt"},
		{Time: pointTime(12, 8, 2), EndTime: pointTime(12, 8, 2), DeviceId: pointNewID, Outcome: pb.Outcome_OUTCOME_OBSERVED, Reason: "at the keypad"},
	}

	mux := http.NewServeMux()
	mux.Handle("/", console.Handler())
	for path, answer := range map[string]proto.Message{
		"/v1/status":                &pb.GetStatusResponse{Time: pointTime(20, 0, 0), Caller: &pb.Caller{Role: pb.Role_ROLE_READER}},
		"/v1/loops":                 new(pb.ListLoopsResponse),
		"/v1/devices":               &pb.ListDevicesResponse{Devices: []*pb.Device{present}},
		"/v1/devices/" + pointOldID: old,
		"/v1/devices/" + pointNewID: present,
		"/v1/devices/PT-1":          old,
	} {
		stubAnswer(mux, path, func(*http.Request) proto.Message { return answer })
	}
	mux.HandleFunc("/v1/devices/PT-5", func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, `{"code": 5, "message": "no device has this ID or tag"}`, http.StatusNotFound)
	})
	stubAnswer(mux, "/v1/events", func(r *http.Request) proto.Message { return &pb.ListEventsResponse{Events: pointRecords(r, events)} })
	stubAnswer(mux, "/v1/audit", func(r *http.Request) proto.Message {
		return &pb.ListAuditRecordsResponse{Records: pointRecords(r, records)}
	})
	mux.HandleFunc("/v1/readings:stream", func(w http.ResponseWriter, r *http.Request) {
		_, _ = fmt.Fprintf(w, `{"result":{"cursor":"1.s","snapshot":%s}}`+"\n"+`{"result":{"cursor":"1","marker":{}}}`+"\n", stubJSON(present))
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return strings.TrimPrefix(server.URL, "http://")
}

func TestConsoleListsTheRecordsOfAMeasuringPoint(t *testing.T) {
	t.Parallel()
	address := servePoint(t)
	browser := openTrendTab(t, "status of 404").chromiumTab
	browser.visit(address, "#/events")
	const times = ".events td:first-child"

	browser.step("a tag means the point, and an ID one device", func(_ *testing.T, b *chromiumTab) {
		b.goTo("#/events?device=PT-9")
		b.awaitExactly(".events .tag", "PT-9\nPT-9\nPT-9\nPT-1")
		b.await(".events tr:last-child", pointOldID+", replaced")
		for _, alone := range []string{"device=" + pointNewID, "device=PT-9&predecessors=without"} {
			b.goTo("#/events?" + alone)
			b.awaitExactly(".events .tag", "PT-9\nPT-9\nPT-9")
		}
		b.goTo("#/audit?device=PT-9")
		b.await(".audit", "a wider range", pointOldID, pointNewID)
	})
	browser.step("an old tag opens the present device, whose events and audit trail are the point's", func(_ *testing.T, b *chromiumTab) {
		b.goTo("#/devices/PT-1/events")
		b.awaitExactly("h1", "PT-9")
		b.goTo("#/devices/PT-5/events")
		b.await(".heading", "PT-9", "Until 2026-01-13 10:00:00 its tag was PT-5")
		b.awaitExactly(".events .tag", "PT-9\nPT-9\nPT-9\nPT-1")
		b.press(".tabs a", "Its audit trail")
		b.await(".audit", "a wider range")
	})
	browser.step("an event links to its trend and its audit record", func(t *testing.T, b *chromiumTab) {
		for row, want := range map[int]string{1: "No record goes with this event", 2: "at the keypad", 4: "a wider range"} {
			b.goTo("#/events?device=PT-9")
			b.press(fmt.Sprintf(".events tr:nth-child(%d) a", row), "Audit record")
			b.await("dialog", want)
		}
		b.goTo("#/events?device=PT-9")
		b.await(".events", "back")
		link := b.eval(`decodeURIComponent(document.querySelector('.events tr:nth-child(3) .event-links a').hash)`)
		Contains(t, link, "#/trends?series=", ":pv&from=2026-01-11T20:30:00Z&to=2026-01-12T00:30:00Z")
	})
	browser.step("an address may have dates and zones, and what is left out is named", func(t *testing.T, b *chromiumTab) {
		for query, want := range map[string]string{
			"from=2026-01-12&until=2026-01-12":                        "2026-01-12 09:00:00\n2026-01-12 00:30:00",
			"from=2026-01-12T10:00+02:00&to=2026-01-12T08:00:00.5Z":   "2026-01-12 09:00:00",
			"from=2026-01-12T08:00:00.001Z&until=2026-01-13T09:00:01": "2026-01-13 09:00:00",
		} {
			b.goTo("#/devices/" + pointNewID + "/events?" + query)
			b.awaitExactly(times, want)
			Equal(t, "warnings for "+query, b.count("main .note"), "0")
			Equal(t, "the form can be sent", b.eval(`document.querySelector('.filters').checkValidity()`), "true")
		}
		b.goTo("#/audit?from=soon&until=2026-02-30&order=random&colour=red&actor=a&actor=b")
		b.await("main [role=status]", "“from=soon”", "“until=2026-02-30”", "“order=random”", "“colour=red”", "“actor=b”")
	})
}

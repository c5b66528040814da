//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// stubPage cuts the page that a request asks for out of a list, and never gives more than the limit.
func stubPage[T any](r *http.Request, all []T, limit int) (page []T, nextToken string) {
	start, _ := strconv.Atoi(r.FormValue("pageToken"))
	size, _ := strconv.Atoi(r.FormValue("pageSize"))
	end := min(len(all), start+min(size, limit))
	if end < len(all) {
		nextToken = strconv.Itoa(end)
	}
	return all[start:end], nextToken
}

// stubEvents has 60 events without a time, which thus appear in lists and in no trend.
func stubEvents(r *http.Request) proto.Message {
	var events []*pb.Event
	for i := 60; i > 0 && r.FormValue("startTime") == ""; i-- {
		events = append(events, &pb.Event{Kind: pb.EventKind_EVENT_KIND_DEVICE_RESTARTED, Text: fmt.Sprint(i)})
	}
	page := new(pb.ListEventsResponse)
	page.Events, page.NextPageToken = stubPage(r, events, len(events))
	return page
}

// stubDevices lists the devices in service, or for whoever wants the retired ones too, a few of each on two pages.
func stubDevices(r *http.Request, inService *pb.ListDevicesResponse) proto.Message {
	if r.FormValue("showRetired") != "true" {
		return inService
	}
	some := append(slices.Clone(inService.GetDevices()[:2]), &pb.Device{Id: "00000eeeee", Tag: "OLD-1", Loop: "line0", Retired: true})
	page := new(pb.ListDevicesResponse)
	page.Devices, page.NextPageToken = stubPage(r, some, 2)
	return page
}

// stubLogbook is read in two steps.
func stubLogbook(r *http.Request) proto.Message {
	if r.FormValue("refresh") == "true" {
		return &pb.GetLogbookResponse{Progress: &pb.Progress{Done: 1, Total: 2}}
	}
	entry := &pb.LogbookEntry{Index: 7, DeviceTime: "2026-03-14T08:00:00", Values: map[string]*structpb.Value{"message": structpb.NewStringValue("power on")}}
	return &pb.GetLogbookResponse{Progress: &pb.Progress{Done: 2, Total: 2}, Entries: []*pb.LogbookEntry{entry}}
}

func testOverviewPaging(_ *testing.T, b *chromiumTab) {
	b.goTo("#/?page=1")
	b.press(".panel:has(.devices) .pager button", "Previous")
	b.await(".panel:has(.devices)", "1–50 of 2,000")
	b.press(".loops .pager button", "Next")
	b.awaitExactly(".card header b", "line2\nline3\nline4\nline5")
	b.press(".steps .pager button", "Next")
	b.awaitExactly(".steps .tag", "TT-4")
	b.choose("[name=show]", "offline")
	b.awaitExactly(".devices .tag", "TT-1500")
	b.choose("[name=show]", "retired")
	b.awaitExactly(".devices .tag", "OLD-1")
}

func testEventPaging(t *testing.T, b *chromiumTab) {
	const ends = ".events tbody tr:is(:first-child, :last-child) td:last-child"
	for _, list := range []struct{ hash, first, second string }{
		{"#/events", "60\n11", "10\n1"},
		{"#/devices/0000000000/events", "60\n11", "10\n1"},
		{"#/devices/0000000000", "60\n56", "55\n51"},
		{"#/loops/line0", "60\n51", "50\n41"},
	} {
		b.goTo(list.hash)
		b.awaitExactly(ends, list.first)
		b.press(".pager button", "Older")
		b.awaitExactly(ends, list.second)
		b.press(".pager button", "Newer")
		b.awaitExactly(ends, list.first)
	}
	b.press(".panel:has(.devices) .pager button", "Next")
	b.awaitExactly(".devices .tag", "TT-16\nTT-17\nTT-18\nTT-19")
	Equal(t, "bytes before they are asked for", b.count(".frames .bytes"), "0")
	b.tick(".panel:has(.frames) [type=checkbox]")
	b.awaitExactly(".frames .bytes", "02 80 00 00 82")
}

func testLogbook(_ *testing.T, b *chromiumTab) {
	b.goTo("#/devices/0000000000/logbook")
	b.press("main button", "Read logbook")
	b.await("main tbody", "2026-03-14 08:00:00", "power on")
	b.goTo("#/devices/0000000000/actions")
	b.await(".command", "Needs the admin role")
	b.await(".command button[aria-disabled]", "Send a command")
}

func testStubbedGateway(_ *testing.T, b *chromiumTab) {
	b.goTo("#/gateway")
	b.await("#notice", "This plant is simulated, and so is its history")
	b.await("[data-part=PostgreSQL]", "Not taking records", "Connection refused", "12,345 records, the oldest from 2 h ago", "25 % done")
	b.await("[data-part='MQTT works']", "Taking records")
	b.await("[data-part='Modbus TCP']", "Not configured")
}

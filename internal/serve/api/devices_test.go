package api

import (
	"strings"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestADeviceMustPassEveryFilter(t *testing.T) {
	worn := &pb.Device{Id: idOfAT1, Tag: "AT-1", LongTag: "Reactor inlet", Description: "PH PROBE", Model: "Stratos Pro", Loop: "line1", Online: true, Health: pb.Health_HEALTH_MAINTENANCE_REQUIRED}
	for _, c := range []struct {
		request *pb.ListDevicesRequest
		want    bool
	}{
		{&pb.ListDevicesRequest{}, true},
		{&pb.ListDevicesRequest{Online: new(true), Loop: "line1", Health: []pb.Health{pb.Health_HEALTH_FAILURE, pb.Health_HEALTH_MAINTENANCE_REQUIRED}}, true},
		{&pb.ListDevicesRequest{Online: new(false)}, false},
		{&pb.ListDevicesRequest{Online: new(true), Health: []pb.Health{pb.Health_HEALTH_OK}}, false},
		{&pb.ListDevicesRequest{Search: "at-1 inlet probe stratos line1 00a1"}, true},
		{&pb.ListDevicesRequest{Search: "at-1 outlet"}, false},
	} {
		Equal(t, c.request.String(), passesFilters(worn, c.request) && hasWords(worn, strings.Fields(c.request.GetSearch())), c.want)
	}
}

func TestFiltersGoWithPagingAndATokensLoops(t *testing.T) {
	service := deviceService{Backend: smallPlant()}
	request := &pb.ListDevicesRequest{Search: "T-1", Online: new(false), PageSize: 1}
	first, err := service.ListDevices(readerOf(t), request)
	Must(t, err)
	Equal(t, "the first page", first.GetDevices()[0].GetTag(), "AT-1")
	limited, err := service.ListDevices(readerOf(t, "a"), request)
	Must(t, err)
	Equal(t, "more for a token of one loop", limited.GetNextPageToken(), "")
	request.PageToken = first.GetNextPageToken()
	second, err := service.ListDevices(readerOf(t), request)
	Must(t, err)
	Equal(t, "the second page", second.GetDevices()[0].GetTag(), "BT-1")
}

func TestAnUnknownNameSuggestsOnlyWhatTheCallerSees(t *testing.T) {
	b := smallPlant()
	for _, c := range []struct {
		name  string
		loops []string
		want  string
	}{
		{"at1", nil, `; did you mean "AT-1"?`},
		{"AT-3", nil, `; did you mean "AT-1" or "AT-2"?`},
		{"BT_1", nil, `; did you mean "BT-1"?`},
		{"BT_1", []string{"a"}, `; did you mean "AT-1"?`},
		{"0000000b1", nil, `; did you mean "00000000b1"?`},
		{"0000000b1", []string{"a"}, `; did you mean "00000000a1"?`},
		{"compressor", nil, ""},
	} {
		_, err := b.device(readerOf(t, c.loops...), c.name)
		Equal(t, c.name, err.Error(), `"`+c.name+`": no device has this ID or tag`+c.want)
	}
	_, err := b.loop(readerOf(t), "A")
	Fails(t, err, `no loop is called "A"; did you mean "a"?`)
}

func TestDevicesMayBeAListWithCommas(t *testing.T) {
	selected, err := smallPlant().selectionOf(readerOf(t), &pb.ExportHistoryRequest{Device: []string{"AT-1, BT-1"}})
	Must(t, err)
	Equal(t, "both", selected.ids[idOfAT1] && selected.ids[idOfBT1], true)
}

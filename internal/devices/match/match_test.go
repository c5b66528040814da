package match_test

import (
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func idsOf(devices []*pb.Device) string {
	var ids []string
	for _, d := range devices {
		ids = append(ids, d.GetId())
	}
	return strings.Join(ids, " ")
}

func TestASelectorNamesADeviceByIDTagOrAddress(t *testing.T) {
	index := match.NewIndex([]*pb.Device{
		{Id: "a1", Tag: "AT-1", LongTag: "µS at the inlet", Loop: "a", PollAddress: new(uint32(0))},
		{Id: "a2", Tag: "A", LongTag: "a1", Loop: "a"},
		{Id: "b1", Tag: "BT-1", LongTag: "bt-1", Loop: "b", PollAddress: new(uint32(0))},
		{Id: "b2", Loop: "b", PollAddress: new(uint32(1)), AnswersOn: "a"},
	})
	for _, c := range []struct {
		rule     string
		selector match.Selector
		want     string
	}{
		{"an ID in either case, and not a tag that looks like it", match.Selector{ID: "A1"}, "a1"},
		{"a tag, and not an ID that looks like it", match.Selector{Tag: "a1"}, "a2"},
		{"a tag in either case", match.Selector{Tag: "at-1"}, "a1"},
		{"a long tag in capitals", match.Selector{Tag: strings.ToUpper("µS at the inlet")}, "a1"},
		{"a tag that is the long tag too", match.Selector{Tag: "BT-1"}, "b1"},
		{"a tag that is a loop's name too", match.Selector{Tag: "a"}, "a2"},
		{"an address on its loop, and an unknown address is not 0", match.Selector{Loop: "a", Address: new(hart.PollAddress(0))}, "a1"},
		{"a device on the wrong wire has no address", match.Selector{Loop: "b", Address: new(hart.PollAddress(1))}, ""},
		{"an empty tag is nobody's", match.Selector{}, ""},
	} {
		Equal(t, c.rule, idsOf(index.Current(c.selector)), c.want)
	}
}

func TestASharedTagStandsForTheDevicesThatHaveNotMadeWay(t *testing.T) {
	at := func(second int64) *timestamppb.Timestamp { return timestamppb.New(time.Unix(second, 0)) }
	for _, c := range []struct {
		rule string
		old  *pb.Device
		want string
	}{
		{"both answer", &pb.Device{Online: true, LastSeenTime: at(5)}, "old new"},
		{"the old one fell silent after the new one came", &pb.Device{LastSeenTime: at(15)}, "old new"},
		{"the old one was silent before the new one came", &pb.Device{LastSeenTime: at(5)}, "new"},
		{"the old one is retired", &pb.Device{LastSeenTime: at(15), Retired: true}, "new"},
	} {
		c.old.Id = "old"
		c.old.Tag = "AT-1"
		index := match.NewIndex([]*pb.Device{c.old, {Id: "new", LongTag: "at-1", Online: true, ArrivalTime: at(10)}})
		Equal(t, c.rule, idsOf(index.Current(match.Selector{Tag: "AT-1"})), c.want)
	}
}

func TestAFilterGoesByTheTagAndLoopOfAReading(t *testing.T) {
	described := &pb.Device{Id: "a1", Tag: "NOW", LongTag: "Reactor inlet", Loop: "b"}
	for _, c := range []struct {
		filter match.Filter
		tag    string // in the reading
		want   bool
	}{
		{match.Filter{}, "THEN", true},
		{match.Filter{Devices: []string{"other", "A1"}}, "THEN", true},
		{match.Filter{Devices: []string{"then"}}, "THEN", true},
		{match.Filter{Devices: []string{"now"}}, "THEN", false},
		{match.Filter{Devices: []string{"now"}}, "", true},
		{match.Filter{Devices: []string{"reactor inlet"}, Loops: []string{"a"}}, "THEN", true},
		{match.Filter{Devices: []string{"reactor inlet"}, Loops: []string{"b"}}, "THEN", false},
	} {
		names := match.NamesIn(&pb.Reading{DeviceId: "a1", Tag: c.tag, Loop: "a"}, described)
		Equal(t, strings.Join(append(c.filter.Devices, c.filter.Loops...), " ")+" for "+c.tag, c.filter.HasDevice(names), c.want)
	}
}

package plant_test

import (
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant"
)

func TestAVariablesIntervalIsTheNarrowestThatNamesItsDevice(t *testing.T) {
	every := func(d time.Duration) loop.Rates { return loop.Rates{Interval: loop.Interval(d)} }
	c := &loop.Config{Rates: every(time.Second), Devices: []loop.DeviceRates{
		{Selector: match.Selector{Address: new(hart.PollAddress(0))}, Rates: every(time.Minute)},
		{Selector: match.Selector{ID: "61ce000002"}, Rates: every(time.Hour)},
		{Selector: match.Selector{Tag: "AT-103"}, Rates: loop.Rates{Variables: map[string]loop.Interval{"variable_7": loop.Interval(2 * time.Hour)}}},
		{Selector: match.Selector{Tag: "AT-104"}, Rates: loop.Rates{Interval: loop.Fast}},
	}}
	for name, test := range map[string]struct {
		device *pb.Device
		want   time.Duration
	}{
		"by address":                  {&pb.Device{Id: "61ce000001", PollAddress: new(uint32(0))}, time.Minute},
		"an unknown address is not 0": {&pb.Device{Id: "61ce000001"}, time.Second},
		"by ID":                       {&pb.Device{Id: "61ce000002"}, time.Hour},
		"by long tag and the code":    {&pb.Device{Id: "61ce000003", LongTag: "at-103", Assignments: []uint32{7}}, 2 * time.Hour},
		"another code in the slot":    {&pb.Device{Id: "61ce000003", Tag: "AT-103", Assignments: []uint32{6}}, time.Second},
		"as often as can be":          {&pb.Device{Id: "61ce000004", Tag: "AT-104"}, 0},
	} {
		Equal(t, name, plant.IntervalOf(c, test.device, &pb.Variable{Name: "ph", Slot: "pv"}), test.want)
	}
}

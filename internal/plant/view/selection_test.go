package view

import (
	"strings"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/match"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
)

func readingEntry(loop, id string, variables ...*pb.Variable) store.Entry {
	return store.Entry{Record: &pb.Record{Entry: &pb.Record_Reading{Reading: &pb.Reading{Loop: loop, DeviceId: id, Variables: variables}}}}
}

func eventEntry(loop, id string) store.Entry {
	return store.Entry{Record: &pb.Record{Entry: &pb.Record_Event{Event: &pb.Event{Loop: loop, DeviceId: id}}}}
}

func TestASelectionTakesItsReadingsAndTheEventsThatExplainTheirGaps(t *testing.T) {
	ph := &pb.Variable{Name: "ph", Slot: "pv"}
	temperature := &pb.Variable{Name: "temperature", Slot: "sv"}
	// A reading is named after its device, and an event after its subject with a "!".
	records := []struct {
		name  string
		entry store.Entry
	}{
		{"AT-1", readingEntry("a", idOfAT1, ph, temperature)},
		{"AT-2", readingEntry("a", idOfAT2, ph)},
		{"BT-1", readingEntry("b", idOfBT1, temperature)},
		{"AT-1!", eventEntry("a", idOfAT1)},
		{"BT-1!", eventEntry("b", idOfBT1)},
		{"a!", eventEntry("a", "")},
		{"b!", eventEntry("b", "")},
		{"gateway!", eventEntry("", "")},
		{"neither reading nor event", store.Entry{Record: new(pb.Record)}},
	}
	for _, c := range []struct {
		rule      string
		limitedTo []string
		filter    match.Filter
		want      string
	}{
		{"nothing named selects all", nil, match.Filter{}, "AT-1 AT-2 BT-1 AT-1! BT-1! a! b! gateway!"},
		{"a loop", nil, match.Filter{Loops: []string{"b"}}, "BT-1 BT-1! b! gateway!"},
		{"a device by its tag", nil, match.Filter{Devices: []string{"at-1"}}, "AT-1 AT-1! a! gateway!"},
		{"devices by ID and tag", nil, match.Filter{Devices: []string{idOfAT2, "BT-1"}}, "AT-2 BT-1 BT-1! a! b! gateway!"},
		{"loop and device must both match", nil, match.Filter{Loops: []string{"b"}, Devices: []string{"AT-1"}}, "gateway!"},
		{"an ID that is not known yet", nil, match.Filter{Devices: []string{idElsewhere}}, "gateway!"},
		{"a variable by its name", nil, match.Filter{Variables: []string{"ph"}}, "AT-1 AT-2 AT-1! BT-1! a! b! gateway!"},
		{"a variable by its slot", nil, match.Filter{Variables: []string{"sv"}}, "AT-1 BT-1 AT-1! BT-1! a! b! gateway!"},
		{"a limited token has only its loops", []string{"a"}, match.Filter{}, "AT-1 AT-2 AT-1! a! gateway!"},
		{"a limited token may ask for less", []string{"a", "b"}, match.Filter{Loops: []string{"b"}}, "BT-1 BT-1! b! gateway!"},
	} {
		selected, err := smallPlant().For(readerOf(c.limitedTo...)).Select(c.filter)
		Must(t, err)
		var taken []string
		for _, record := range records {
			if selected.hasRecord(record.entry) {
				taken = append(taken, record.name)
			}
		}
		Equal(t, c.rule, strings.Join(taken, " "), c.want)
	}
}

func TestASelectionOfWhatIsNotThereOrNotTheCallersIsRefused(t *testing.T) {
	for _, c := range []struct {
		rule      string
		limitedTo []string
		filter    match.Filter
		refusal   string
	}{
		{"an unknown loop", nil, match.Filter{Loops: []string{"a", "c"}}, `no loop is called "c"`},
		{"an unknown tag", nil, match.Filter{Devices: []string{"XT-9"}}, "no device has this ID or tag"},
		{"another's loop", []string{"a"}, match.Filter{Loops: []string{"b"}}, "office is limited to a"},
		{"another's loop, whether or not it exists", []string{"a"}, match.Filter{Loops: []string{"c"}}, "office is limited to a"},
		{"another's device", []string{"a"}, match.Filter{Devices: []string{idOfBT1}}, "office is limited to a"},
		{"an unknown ID, for a limited token", []string{"a"}, match.Filter{Devices: []string{idElsewhere}}, "no device has this ID or tag"},
	} {
		t.Run(c.rule, func(t *testing.T) {
			_, err := smallPlant().For(readerOf(c.limitedTo...)).Select(c.filter)
			Fails(t, err, c.refusal)
		})
	}
}

func TestNarrowingAReadingLeavesItWholeForOtherSubscribers(t *testing.T) {
	names := func(r *pb.Reading) string {
		return strings.Join(variableNames(&pb.Device{Variables: r.GetVariables()}), " ")
	}
	shared := readingEntry("a", idOfAT1, &pb.Variable{Name: "ph", Slot: "pv"}, &pb.Variable{Name: "temperature", Slot: "sv"})
	selected, err := smallPlant().For(readerOf()).Select(match.Filter{Variables: []string{"sv"}})
	Must(t, err)
	Equal(t, "what is sent", names(selected.message("run.1", shared).GetReading()), "temperature")
	Equal(t, "what is shared", names(shared.GetReading()), "ph temperature")
}

package modbus

import (
	"cmp"
	"encoding/csv"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/textfile"
)

// field describes the registers of one value.
type field struct {
	offset, size        int
	kind, name, meaning string
}

func word(offset int, name, meaning string) field { return field{offset, 1, "uint16", name, meaning} }

func (c *Config) gatewayFields() []field {
	return []field{
		{atTestFloat, 2, "float32 " + string(c.WordOrder), "test", fmt.Sprint("Always ", testFloat, ", to check the word order")},
		word(atHeartbeat, "heartbeat", "Seconds since the start, wraps after 65535"),
		word(atLoops, "loops", "Configured loops"),
		word(atLoopsDown, "loops_down", "Loops whose port does not work"),
		word(atSlots, "slots", "Configured slots"),
		word(atSlotsOnline, "slots_online", "Slots whose device answers"),
		word(atJournalFails, "journal_fails", "1 while the journal cannot be written"),
		word(atOutputsDown, "outputs_down", "How many of PostgreSQL and the brokers take no records"),
		{atClock, 2, "uint32 " + string(c.WordOrder), "clock", "Seconds since 1970 UTC"},
	}
}

func (c *Config) slotFields() []field {
	fields := []field{
		word(atHealth, "health", "NE 107: 0 unknown, 1 OK, 2 maintenance required, 3 out of specification, 4 function check, 5 failure"),
		word(atOnline, "online", "1 while the device answers"),
		word(atAge, "age", "Seconds since the newest of the four values was read, 65535 for none"),
		word(atDeviceStatus, "device_status", "HART's device status byte"),
		word(atExtendedStatus, "extended_status", "HART's extended device status byte"),
		{atID, 3, "uint16[3]", "device_id", "The five bytes of the ID after a zero byte, the most significant first"},
		word(atPollAddress, "poll_address", "65535 for none"),
		word(atMatches, "matches", "How many devices fit the slot, it has values only with 1"),
	}
	for place, name := range hart.DynamicNames {
		fields = append(fields,
			field{atValues + 2*place, 2, "float32 " + string(c.WordOrder), name, fmt.Sprint("The value, or ", math.Float32frombits(c.BadValue), " with bad quality")},
			word(atQualities+place, name+"_quality", "1 good, 2 uncertain, 3 bad"),
			word(atUnits+place, name+"_unit", "HART's unit code, 0 for none"))
	}
	slices.SortFunc(fields, func(a, b field) int { return cmp.Compare(a.offset, b.offset) })
	return fields
}

// WriteMap lists every register that has a meaning, as CSV for a PLC's programmer.
func (c *Config) WriteMap(w io.Writer) error {
	const firstHolding = 400001
	rows := [][]string{{"register", "reference", "count", "type", "slot", "device", "name", "meaning"}}
	add := func(base int, slot, device string, fields []field) {
		for _, f := range fields {
			at := base + f.offset
			rows = append(rows, []string{strconv.Itoa(at), strconv.Itoa(firstHolding + at), strconv.Itoa(f.size), f.kind, slot, textfile.SafeCell(device), f.name, f.meaning})
		}
	}
	add(0, "", "gateway", c.gatewayFields())
	for _, slot := range slices.SortedFunc(slices.Values(c.Slots), func(a, b Slot) int { return cmp.Compare(a.Number, b.Number) }) {
		add(firstSlotAt+slotSize*slot.Number, strconv.Itoa(slot.Number), slot.Device(), c.slotFields())
	}
	return csv.NewWriter(w).WriteAll(rows)
}

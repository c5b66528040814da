package edit_test

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// output is a reply to command 15: a range of 0 to 10 bar, with a damping of 0.5 s.
const output = "00 00 07 41200000 00000000 3F000000 00 FA 00"

func device(revision uint8) *devices.Description {
	identity := hart.Identity{ID: hart.DeviceID{0x26, 1}, Revision: revision}
	return &devices.Description{Identity: identity, Profile: profile.Builtin().Match(identity)}
}

func values(t *testing.T, given map[string]any) map[string]*structpb.Value {
	t.Helper()
	s, err := structpb.NewStruct(given)
	Must(t, err)
	return s.GetFields()
}

func steps(t *testing.T, given map[string]any) []edit.Step {
	t.Helper()
	edits, err := edit.Read(device(7), values(t, given))
	Must(t, err)
	return edit.Steps(device(7).Profile, edits)
}

func TestOneErrorNamesEveryBadValue(t *testing.T) {
	_, err := edit.Read(device(5), values(t, map[string]any{
		"pv_dampnig": 1, "write_protect": "on", "TAG": "A", "tag": "B", "poll_address": 16, "long_tag": "x", "pv_damping": -1,
	}))
	Fails(t, err, `pv_dampnig: this device has no such parameter; did you mean "pv_damping"?`, "write_protect: it is read-only",
		"tag: it is given twice", "maximum of 15 for a HART 5 device", "long_tag: this device has no such", "pv_damping: ")
	Equal(t, "its kind", failure.KindOf(err), failure.Invalid)
}

func TestEditsAreGroupedByCommandInTheProfilesOrder(t *testing.T) {
	var names []string
	for _, s := range steps(t, map[string]any{"pv_lower_range": 1, "pv_upper_range": 2, "pv_unit": "bar", "descriptor": "A", "tag": "B"}) {
		names = append(names, fmt.Sprintf("%d: %s", s.Write().Command, s.Names()))
	}
	Equal(t, "the steps", fmt.Sprint(names), "[18: tag, descriptor 44: pv_unit 35: pv_upper_range, pv_lower_range]")
}

func TestACommandCarriesTheOtherFieldsAsTheyAre(t *testing.T) {
	s := steps(t, map[string]any{"pv_lower_range": 2})[0]
	block := Hex(output)
	request, err := s.Request(block, nil)
	Must(t, err)
	Equal(t, "the request", fmt.Sprintf("%d % X", request.Command, request.Data), "35 07 41 20 00 00 40 00 00 00")
	Equal(t, "the block is untouched", string(block), string(Hex(output)))
	Equal(t, "held", s.IsHeld(block, nil), false)
	Equal(t, "the old value is held", steps(t, map[string]any{"pv_lower_range": 0})[0].IsHeld(block, nil), true)
}

func TestTheSameNumberInAnotherUnitIsADifference(t *testing.T) {
	d := device(7)
	inMillibar := Hex(output)
	inMillibar[2] = 8
	var found []string
	for _, c := range edit.Differences(d, d.Profile.Parameter("pv_damping").Block, Hex(output), inMillibar) {
		found = append(found, fmt.Sprint(c.GetName(), " ", c.GetUnitBefore(), ">", c.GetUnit()))
	}
	Equal(t, "the differences", fmt.Sprint(found), "[pv_upper_range bar>mbar pv_lower_range bar>mbar]")
}

func TestVolatileAndUnknownValuesMakeNoDifference(t *testing.T) {
	d := device(7)
	Equal(t, "volatile", len(edit.Differences(d, d.Profile.Parameter("lock.locked").Block, Hex("00"), Hex("01"))), 0)
	Equal(t, "not known before", len(edit.Differences(d, d.Profile.Parameter("pv_damping").Block, nil, Hex(output))), 0)
}

func TestAValueThatCouldNotBeWrittenMayBeExpected(t *testing.T) {
	expected, err := edit.ReadExpectations(device(7), values(t, map[string]any{"pv_damping": -1}))
	Must(t, err)
	Equal(t, "the value", expected[0].Value, profile.Number(-1))
	_, err = edit.ReadExpectations(device(7), values(t, map[string]any{"damping_": 1}))
	Fails(t, err, "expected damping_: this device has no such parameter")
}

func TestASettingThatGainsAValueIsADifference(t *testing.T) {
	identity := hart.Identity{ID: hart.DeviceID{0x61, 0xCE}, Revision: 7, DeviceRevision: 4}
	d := &devices.Description{Identity: identity, Profile: profile.Builtin().Match(identity)}
	block := d.Profile.Parameter("variable.conductivity.unit").Block
	withoutSensor, withSensor := Hex("09 000000 FA"), Hex("09 000000 42")
	Equal(t, "gained", edit.Differences(d, block, withoutSensor, withSensor)[0].GetAfter().GetStringValue(), "mS/cm")
	Equal(t, "lost", len(edit.Differences(d, block, withSensor, withoutSensor)), 0)
}

func TestValuesAreTakenAsPeopleWriteThem(t *testing.T) {
	for _, c := range []struct{ name, given, want, unit string }{
		{"pv_damping", "2.5 s", "2.5", ""},
		{"pv_damping", "2,5sec", "2.5", ""},
		{"pv_upper_range", "20 degC", "20", "degC"},
		{"pv_unit", "uS/cm", "µS/cm", ""},
		{"pv_transfer_function", "Square root", "square_root", ""},
		{"loop_current_mode", "True", "on", ""},
		{"long_tag", "true", "true", ""},
		{"date", "24.12.2026", "2026-12-24", ""},
		{"long_tag", "2,5 degC 24.12.2026", "2,5 degC 24.12.2026", ""},
	} {
		e := steps(t, map[string]any{c.name: c.given})[0][0]
		Equal(t, c.given, e.Value.String(), c.want)
		Equal(t, "the unit that is left to check of "+c.given, e.Unit, c.unit)
	}
	for _, c := range []struct{ name, given, want string }{
		{"pv_damping", "2500 ms", `its unit is s, not "ms"`},
		{"pv_damping", "2.5 S", `its unit is s, not "S"`},
		{"poll_address", "2 s", "give the number alone"},
		{"pv_unit", "mPa", `"mPa" is not a choice; did you mean "MPa"?`},
		{"pv_unit", "inH2O", `"inH2O@68°F"`},
		{"pv_unit", "uS/cn", `did you mean "µS/cm"?`},
		{"date", "01/02/2026", "write 2026-02-01 for 1 February, or 2026-01-02 for 2 January"},
		{"date", "24.12.1899", "from 1900-01-01"},
	} {
		_, err := edit.Read(device(7), values(t, map[string]any{c.name: c.given}))
		Fails(t, err, c.want)
	}
}

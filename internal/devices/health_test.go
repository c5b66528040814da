package devices_test

import (
	"fmt"
	"testing"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func knick(deviceType, revision, deviceRevision uint8) bench {
	identity := hart.Identity{ID: hart.DeviceID{0x61, deviceType}, Revision: revision, DeviceRevision: deviceRevision, HasCounter: true}
	return bench{devices.NewInstrument(profile.Builtin(), identity, 0, now), new(now)}
}

func TestADevicesOwnCategoryStands(t *testing.T) {
	// Each reply to command 48 has the device status, bytes 0-5, the extended status, the mode and standardized status 0.
	for name, c := range map[string]struct {
		b              bench
		pair           string // the request for two entries of an MT201's status map
		categories     string
		status, wanted string
	}{
		"M108, which sets the environment bit": {
			knick(0xCE, 7, 4), "1402", "15", "10 002000000000 01 00 20", "maintenance_required:M M108:M environment_out_of_range:-",
		},
		"M108 switched off": {knick(0xCE, 7, 4), "1402", "05", "10 002000000000 00 00 20", "M108:- environment_out_of_range:-"},
		"F022, which sets the defect bit, as maintenance": {
			knick(0xCE, 7, 5), "0E02", "13", "10 800000000000 01 00 40", "maintenance_required:M F022:M electronic_defect:-",
		},
		"the same with the status map unread": {knick(0xCE, 7, 4), "", "", "10 800000000000 01 00 40", "maintenance_required:M F022:M electronic_defect:-"},
		"F004":                                {knick(0xCE, 7, 4), "", "", "90 020000000000 08 00 40", "device_malfunction:F failure:F F004:F electronic_defect:-"},
		"revision 3":                          {knick(0xCE, 7, 3), "", "", "10 000000000000 01 00 20", "maintenance_required:M environment_out_of_range:-"},
		"an E401 that calls a missing sensor maintenance": {knick(0xCD, 7, 1), "", "", "10 000000000100 01 00 00", "maintenance_required:M F029_sensor1:M"},
		"an E401 that gives no category":                  {knick(0xCD, 7, 1), "", "", "10 000000000100 00 00 00", "F029_sensor1:F"},
		"an E401 with a malfunction":                      {knick(0xCD, 7, 1), "", "", "90 000000000000 01 00 00", "device_malfunction:F maintenance_required:M"},
		"any HART 7 device":                               {plain(7), "", "", "10 000000000000 10 00 40", "out_of_specification:S electronic_defect:S"},
		"one that gives no category":                      {plain(7), "", "", "10 000000000000 00 00 40", "electronic_defect:F"},
		"a Stratos Pro, which has only the maintenance bit": {
			knick(0xE7, 6, 1), "", "", "10 0D0000000008 01 00 00", "maintenance_required:M error_13:F",
		},
	} {
		c.b.hears(hart.Request{Command: 48}, "00"+c.status)
		if c.pair != "" {
			c.b.Absorb(hart.Request{Command: 523, Data: Hex(c.pair)}, hart.Reply{Command: 523, Status: hart.MoreStatus, Data: Hex(c.pair + c.categories)}, now)
		}
		Equal(t, name, c.b.diagnostics(false), c.wanted)
	}
}

func TestMultidropFixesOnlyTheFirstOutput(t *testing.T) {
	const multidrop, currentOn = "03 00", "00 01"
	for _, c := range []struct {
		b                  bench
		loop, state, fixed string
		want               string
	}{
		{knick(0xE7, 6, 1), multidrop, "08", "01", "out1_fixed:-"},
		{knick(0xE7, 6, 1), multidrop, "08", "03", "out1_fixed:- out2_fixed:C"},
		{knick(0xE4, 6, 1), currentOn, "08", "01", "out1_fixed:C"},
		{knick(0xCD, 7, 1), multidrop, "00", "05", "sv_current_fixed:C qv_current_fixed:C"},
	} {
		c.b.hears(hart.Request{Command: 7}, "0000"+c.loop)
		c.b.hears(hart.Request{Command: 48}, "0000 0000000000"+c.state+"00000000000000"+c.fixed)
		Equal(t, fmt.Sprint("byte 13 at ", c.fixed, " with loop ", c.loop), c.b.diagnostics(false), c.want)
	}
}

func TestTheActiveSetIsASettingOnlyWhileItIsChosenManually(t *testing.T) {
	b := knick(0xE7, 6, 1)
	for reply, want := range map[string]bool{"00": true, "01": false, "02": true} {
		b.hears(hart.Request{Command: 181}, "0000"+reply)
		d := b.Describe(false)
		Equal(t, "it changes by itself in mode "+reply, d.ChangesByItself(d.Profile.Parameter("parameter_set.active")), want)
	}
}

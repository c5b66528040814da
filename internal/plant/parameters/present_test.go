package parameters_test

import (
	"errors"
	"fmt"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

func TestParametersHaveTheValuesAndUnitsOfTheDevicesReply(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		// Alarm low, square root, kPa, range 250 to -50, damping 1.5 s, write protection on, reserved, flags.
		r.reply(15, "01 01 0c 437a0000 c2480000 3fc00000 01 fa 00")
		r.read(parameters.Options{Refresh: true}, "pv_damping")
		for name, want := range map[string]string{
			"pv_alarm_selection": "low", "pv_transfer_function": "square_root", "pv_upper_range": "250 kPa", "pv_lower_range": "-50 kPa",
			"pv_damping": "1.5 s", "write_protect": "on",
		} {
			Equal(t, name, r.show(usual, name), want)
		}
		Equal(t, "the requests", r.sent(15), "15")
	})
}

func TestAParameterIsDescribedBeforeItIsRead(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		for name, want := range map[string]string{
			"tag":               "VALUE_TYPE_PACKED_TEXT of 8 [] by ROLE_WRITER",
			"long_tag":          "VALUE_TYPE_TEXT of 32 [] by ROLE_WRITER",
			"pv_damping":        "VALUE_TYPE_NUMBER of 0 [] by ROLE_WRITER",
			"loop_current_mode": "VALUE_TYPE_CHOICE of 0 [off on] by ROLE_WRITER",
			"lock.locked":       "VALUE_TYPE_CHOICE of 0 [no yes] by ROLE_UNSPECIFIED",
		} {
			read, _ := r.read(cachedOnly, name)
			p := read[0]
			Equal(t, name, fmt.Sprint(p.GetType(), " of ", p.GetMaxLength(), " ", p.GetChoices(), " by ", p.GetRole()), want)
			Equal(t, name+" is writable", p.GetWritable(), name != "lock.locked")
			Equal(t, name+" is volatile", p.GetVolatile(), name == "lock.locked")
		}
	})
}

func TestADeviceIsOfferedOnlyTheActionsOfItsRevision(t *testing.T) {
	for revision, wantSquawk := range map[uint8]pb.Role{5: pb.Role_ROLE_UNSPECIFIED, 6: pb.Role_ROLE_WRITER} {
		run(t, sim.NewTransmitter(revision, 1, 1), func(t *testing.T, r *rig) {
			roles := map[string]pb.Role{}
			for _, a := range parameters.Actions(r.target()) {
				roles[a.GetName()] = a.GetRole()
			}
			Equal(t, "who may reset", roles["reset"], pb.Role_ROLE_ADMIN)
			Equal(t, fmt.Sprint("who may squawk in HART ", revision), roles["squawk"], wantSquawk)
		})
	}
}

func TestACriticalParameterTakesAnAdminOnlyWhereThoseAreReserved(t *testing.T) {
	for _, c := range []struct {
		role               profile.Role
		critical, reserved bool
		want               pb.Role
	}{
		{profile.Writer, false, true, pb.Role_ROLE_WRITER},
		{profile.Writer, true, false, pb.Role_ROLE_WRITER},
		{profile.Writer, true, true, pb.Role_ROLE_ADMIN},
		{profile.Admin, false, false, pb.Role_ROLE_ADMIN},
	} {
		Equal(t, fmt.Sprintf("the role for %+v", c), parameters.RoleToWrite(&profile.Parameter{Role: c.role, Critical: c.critical}, c.reserved), c.want)
	}
}

func TestTrueAndFalseStandForTheChoicesOfASwitch(t *testing.T) {
	for _, c := range []struct {
		parameter string
		given     any
		want      profile.Value // absent for a refusal
	}{
		{"loop_current_mode", true, profile.Text("on")},
		{"loop_current_mode", "FALSE", profile.Text("off")},
		{"lock.locked", true, profile.Text("yes")},
		{"descriptor", "True", profile.Text("True")},
		{"pv_damping", 2.5, profile.Number(2.5)},
		{"pv_damping", true, profile.Value{}},
		{"pv_damping", nil, profile.Value{}},
		{"pv_damping", []any{1}, profile.Value{}},
	} {
		given, err := structpb.NewValue(c.given)
		Must(t, err)
		got, err := parameters.ValueOf(&profile.Builtin().Standard.Parameter(c.parameter).Field, given)
		what := fmt.Sprint(c.parameter, " given as ", c.given)
		Equal(t, what, got, c.want)
		Equal(t, what+" is refused", err != nil, c.want.IsAbsent())
	}
}

func TestALogbookEndsAtThePageThatTheDeviceRefuses(t *testing.T) {
	analyser, err := sim.NewModel(profile.Builtin().Named("stratos-pro-a411-ph"), 1, 1)
	Must(t, err)
	run(t, analyser, func(t *testing.T, r *rig) {
		logbook, err := r.reader.Logbook(t.Context(), r.target(), usual)
		Must(t, err)
		var days []string
		for _, entry := range logbook.GetEntries() {
			days = append(days, entry.GetDeviceTime()[:len("2026-01-05")])
		}
		Equal(t, "the days of the entries", fmt.Sprint(days), "[2026-01-05 2026-01-05 2026-01-12 2026-01-12 2026-01-12 2026-01-14]")
		Equal(t, "the requests, for three pages of two entries and one more", r.sent(175), "175 175 175 175")
	})
}

func TestAModelWithoutALogbookSaysSo(t *testing.T) {
	run(t, transmitter(), func(t *testing.T, r *rig) {
		_, err := r.reader.Logbook(t.Context(), r.target(), usual)
		Equal(t, "the error says so", errors.Is(err, parameters.ErrNoLogbook), true)
	})
}

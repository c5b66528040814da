package backup_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

func TestWhatARestoreWrites(t *testing.T) {
	identity := hart.Identity{ID: hart.DeviceID{0x26, 1}, Revision: 7}
	device := &devices.Description{Identity: identity, Profile: profile.Builtin().Match(identity)}
	saved := &pb.Backup{DeviceType: 0x2601, Units: map[string]string{"pv_upper_range": "bar"}, Values: map[string]*structpb.Value{
		"tag": structpb.NewStringValue("PT-1"), "pv_upper_range": structpb.NewNumberValue(10), "lock.locked": structpb.NewStringValue("yes"),
	}}
	for withIdentity, want := range map[bool]string{false: "pv_upper_range", true: "tag, pv_upper_range"} {
		goal, err := backup.NewGoal(device, saved, withIdentity)
		Must(t, err)
		edits := goal.Writable()
		Equal(t, "the parameters", edit.Step(edits).Names(), want)
		Equal(t, "the range's unit", edits[len(edits)-1].Unit, "bar")
	}

	saved.DeviceType = 0x2602
	_, err := backup.NewGoal(device, saved, false)
	Fails(t, err, "it is of type 2602", "this device is of type 2601")
	Equal(t, "for another type", failure.KindOf(err), failure.WrongState)
	_, err = backup.NewGoal(device, nil, false)
	Equal(t, "for no backup", failure.KindOf(err), failure.Invalid)
}

// shelf serves blocks by their keys, and lacks all others.
type shelf map[string]parameters.Block

func (s shelf) Fetch(_ context.Context, _ plant.Target, queries []profile.Query, _ parameters.Options) (parameters.Answer, error) {
	blocks := map[string]parameters.Block{}
	for _, q := range queries {
		block, isKept := s[q.Key()]
		if !isKept {
			block.Err = parameters.Refusal{Command: q.Command, Code: hart.NotImplemented}
		}
		blocks[q.Key()] = block
	}
	return parameters.AnswerOf(blocks), nil
}

func take(deviceType, revision uint8, blocks shelf) (*pb.Backup, error) {
	identity := hart.Identity{ID: hart.DeviceID{0x61, deviceType}, Revision: revision, DeviceRevision: 4}
	device := &devices.Description{Identity: identity, Profile: profile.Builtin().Match(identity)}
	response, err := backup.Take(context.Background(), blocks, plant.Target{Description: device}, parameters.Options{})
	return response.GetBackup(), err
}

func TestABackupOfAnMT201FromItsBytes(t *testing.T) {
	blocks := shelf{
		"50:":        {Data: Hex("03 08 01 00")},
		"15:":        {Data: Hex("00 00 AA 43FA0000 00000000 3F000000 FB FA 00")},
		"140:0f":     {Data: Hex("0F 00000000 00000000 0000 3F800000 40066666 41C80000 0001")},
		"213:182500": {Data: Hex("1825 00 3FA00000")},
		"213:101700": {Data: Hex("1017 00 0009")},
		"213:207700": {Err: parameters.Refusal{Command: 213, Code: hart.AccessRestricted, Meaning: "access restricted"}},
	}
	saved, err := take(0xCE, 7, blocks)
	Must(t, err)
	for name, want := range map[string]string{
		"sensor.conductivity.compensation":        "linear  by hand",
		"sensor.conductivity.alpha":               "2.1  by hand",
		"sensor.conductivity.installation_factor": "1.25 ",
		"calibration_setup.ph.buffer_recognition": "code 9  by hand",
		"pv_upper_range":                          "500 MΩ", // by the assignment, though no variable has been polled
	} {
		got := fmt.Sprint(saved.GetValues()[name].AsInterface(), " ", saved.GetUnits()[name])
		if slices.Contains(saved.GetReadOnly(), name) {
			got += " by hand"
		}
		Equal(t, name, got, want)
	}
	Contains(t, saved.GetOmitted()["calibration_setup.oxygen.reference_quantity"], "could not be read", "response code 16")

	for _, silence := range []error{loop.ErrUnanswered, parameters.Refusal{Command: 12, Code: hart.Busy}} {
		blocks["12:"] = parameters.Block{Err: silence}
		_, err = take(0xCE, 7, blocks)
		Fails(t, err, "cannot read message")
	}
	_, err = take(0xCE, 7, shelf{})
	Fails(t, err, "gives none of its settings")
}

func TestTheActiveSetIsBackedUpOnlyWhileItIsChosenManually(t *testing.T) {
	for mode, want := range map[string]string{"00": "", "01": "b", "02": ""} {
		saved, err := take(0xE7, 6, shelf{"181:": {Data: Hex(mode)}, "48:": {Data: Hex("00 00 00 00 01 08 00 000000 00 0000 00")}})
		Must(t, err)
		Equal(t, "in mode "+mode, saved.GetValues()["parameter_set.active"].GetStringValue(), want)
	}
}

func TestAnUnknownAddressCostsAHART5BackupOnlyThat(t *testing.T) {
	saved, err := take(0x01, 5, shelf{"7:": {Err: parameters.ErrNoAddress}, "16:": {Data: Hex("000102")}})
	Must(t, err)
	Equal(t, "the assembly number", saved.GetValues()["final_assembly_number"].GetNumberValue(), 258)
	Contains(t, saved.GetOmitted()["poll_address"], "cannot be asked for its address")
}

package backup_test

import (
	"testing"

	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/testkit"
)

func TestWhatARestoreWrites(t *testing.T) {
	identity := hart.Identity{ID: hart.DeviceID{0x26, 1}, Revision: 7}
	device := &devices.Description{Identity: identity, Profile: profile.Builtin().Match(identity)}
	saved := &pb.Backup{DeviceType: 0x2601, Units: map[string]string{"pv_upper_range": "bar"}, Values: map[string]*structpb.Value{
		"tag": structpb.NewStringValue("PT-1"), "pv_upper_range": structpb.NewNumberValue(10), "lock.locked": structpb.NewStringValue("yes"),
	}}
	for withIdentity, want := range map[bool]string{false: "pv_upper_range", true: "tag, pv_upper_range"} {
		edits, err := backup.Edits(device, saved, withIdentity)
		Must(t, err)
		Equal(t, "the parameters", edit.Step(edits).Names(), want)
		Equal(t, "the range's unit", edits[len(edits)-1].Unit, "bar")
	}

	saved.DeviceType = 0x2602
	_, err := backup.Edits(device, saved, false)
	Fails(t, err, "it is of type 2602", "this device is of type 2601")
	Equal(t, "for another type", failure.KindOf(err), failure.WrongState)
	_, err = backup.Edits(device, nil, false)
	Equal(t, "for no backup", failure.KindOf(err), failure.Invalid)
}

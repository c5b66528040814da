// Package backup reads a device's configuration as a backup, and compares a device with one. It never changes a device.
package backup

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/plant"
)

// Reader reads blocks from a device, or from what is kept of them.
type Reader interface {
	Fetch(context.Context, plant.Target, []profile.Query, parameters.Options) (parameters.Answer, error)
}

// Take reads a device's writable configuration. It fails if the device stops
// answering, since a backup with holes would pass for a whole one.
func Take(ctx context.Context, reader Reader, t plant.Target, o parameters.Options) (*pb.GetBackupResponse, error) {
	all, _ := t.Profile.Select(t.Identity.Revision, nil) // it fails only on a name, and none is given
	wanted := slices.DeleteFunc(all, func(p *profile.Parameter) bool { return p.Write == nil || !isRestorable(p) })
	answer, err := fetch(ctx, reader, t, wanted, o)
	response := &pb.GetBackupResponse{Progress: answer.Progress()}
	if err != nil || !answer.Complete() {
		return response, err
	}
	backup := &pb.Backup{
		DeviceId: t.Device.GetId(), Tag: t.Device.GetTag(), Model: t.Model, DeviceType: uint32(t.Identity.ID.Type()),
		Time:   timestamppb.New(time.Now().Truncate(time.Millisecond)),
		Values: map[string]*structpb.Value{}, Units: map[string]string{}, Omitted: map[string]string{},
	}
	for _, p := range wanted {
		block := answer.Blocks[p.Block.Key()]
		v, err := writableValue(p, block, t.Live())
		if err != nil {
			backup.Omitted[p.Name] = err.Error()
			continue
		}
		backup.Values[p.Name] = parameters.Message(v)
		if p.UnitAt >= 0 {
			backup.Units[p.Name] = p.UnitIn(block.Data, t.Live())
		}
	}
	response.Backup = backup
	return response, nil
}

func isRestorable(p *profile.Parameter) bool { return !p.Volatile && p.Restore != profile.RestoreNever }

// writableValue fails on a value that a restore would be refused for.
func writableValue(p *profile.Parameter, block parameters.Block, live []profile.Live) (profile.Value, error) {
	if block.Err != nil {
		return profile.Value{}, block.Err
	}
	v, err := p.Decode(block.Data, live)
	if err != nil {
		return v, err
	}
	_, unwritable := p.Check(v, live...)
	if unwritable != nil {
		return v, fmt.Errorf("the device holds %q, which could not be written back", v)
	}
	return v, nil
}

// fetch reads the parameters' own blocks, and fails on any that the device has but did not give.
func fetch(ctx context.Context, reader Reader, t plant.Target, wanted []*profile.Parameter, o parameters.Options) (parameters.Answer, error) {
	var queries []profile.Query
	for _, block := range t.Profile.Blocks {
		if slices.ContainsFunc(wanted, func(p *profile.Parameter) bool { return p.Block == block }) {
			queries = append(queries, block.Query)
		}
	}
	answer, err := reader.Fetch(ctx, t, queries, o)
	if err != nil {
		return answer, err
	}
	for _, p := range wanted {
		unread := answer.Blocks[p.Block.Key()].Err
		if unread != nil && !failure.IsLack(unread) {
			return answer, failure.KindOf(unread).Errorf("cannot read %s: %v", p.Name, unread)
		}
	}
	return answer, nil
}

// Edits validates a backup for a device, and returns what a restore is to write.
func Edits(d *devices.Description, backup *pb.Backup, withIdentity bool) ([]*edit.Edit, error) {
	switch {
	case len(backup.GetValues()) == 0:
		return nil, failure.Invalid.Errorf("backup: give the backup, with its values")
	case backup.GetDeviceType() != uint32(d.Identity.ID.Type()):
		return nil, failure.WrongState.Errorf("backup: it is of type %04x (%.100s), and this device is of type %04x (%s)",
			backup.GetDeviceType(), backup.GetModel(), d.Identity.ID.Type(), d.Model)
	}
	values := maps.Clone(backup.GetValues())
	maps.DeleteFunc(values, func(name string, _ *structpb.Value) bool {
		p, err := edit.FindParameter(d, name)
		return err == nil && (!isRestorable(p) || p.Restore == profile.RestoreIdentity && !withIdentity)
	})
	edits, err := edit.Read(d, values)
	for _, e := range edits {
		e.Unit = backup.GetUnits()[e.Parameter.Name]
	}
	return edits, err
}

// Compare says where a device differs from a backup.
func Compare(ctx context.Context, reader Reader, t plant.Target, r *pb.CompareBackupRequest, o parameters.Options) (*pb.CompareBackupResponse, error) {
	edits, err := Edits(t.Description, r.GetBackup(), r.GetIncludeIdentity())
	if err != nil {
		return nil, err
	}
	wanted := make([]*profile.Parameter, len(edits))
	for i, e := range edits {
		wanted[i] = e.Parameter
	}
	answer, err := fetch(ctx, reader, t, wanted, o)
	response := &pb.CompareBackupResponse{Progress: answer.Progress()}
	if err != nil || !answer.Complete() {
		return response, err
	}
	for _, e := range edits {
		data := answer.Blocks[e.Parameter.Block.Key()].Data
		held := e.HeldIn(data, t.Live())
		unit := e.Parameter.UnitIn(data, t.Live())
		e.Change.Before = parameters.Message(held)
		edit.SetUnits(e.Change, unit, cmp.Or(e.Unit, unit))
		if held != e.Value || e.Change.GetUnitBefore() != "" {
			response.Differences = append(response.Differences, e.Change)
		}
	}
	return response, nil
}

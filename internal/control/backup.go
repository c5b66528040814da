package control

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/plant"
)

func isBackedUp(p *profile.Parameter) bool {
	return p.Write != nil && !p.Volatile && p.Restore != profile.RestoreNever
}

// Backup reads a device's writable configuration. It fails if the device stops
// answering, since a backup with holes would pass for a whole one.
func (c *Controller) Backup(ctx context.Context, t plant.Target, o parameters.Options) (*pb.GetBackupResponse, error) {
	all, _ := t.Profile.Select(t.Identity.Revision, nil) // only a name can fail
	wanted := slices.DeleteFunc(all, func(p *profile.Parameter) bool { return !isBackedUp(p) })
	answer, err := c.fetch(ctx, t, wanted, o)
	response := &pb.GetBackupResponse{Progress: answer.Progress()}
	if err != nil || !answer.Complete() {
		return response, err
	}
	backup := &pb.Backup{
		DeviceId: t.Device.GetId(), Tag: t.Device.GetTag(), Model: t.Model, DeviceType: uint32(t.Identity.ID.Type()), Time: now(),
		Values: map[string]*structpb.Value{}, Units: map[string]string{}, Omitted: map[string]string{},
	}
	for _, p := range wanted {
		b := answer.Blocks[p.Block.Key()]
		v, err := p.Decode(b.Data, t.Live())
		if b.Err != nil {
			err = b.Err
		} else if _, unwritable := p.Check(v, t.Live()...); err == nil && unwritable != nil {
			err = fmt.Errorf("the device holds %q, which could not be written back", v)
		}
		if err != nil {
			backup.Omitted[p.Name] = err.Error()
			continue
		}
		if backup.Values[p.Name] = parameters.Message(v); p.UnitAt >= 0 {
			backup.Units[p.Name] = p.UnitIn(b.Data, t.Live())
		}
	}
	response.Backup = backup
	return response, nil
}

// fetch reads the parameters' own blocks, and fails on any that the device has but did not give.
func (c *Controller) fetch(ctx context.Context, t plant.Target, wanted []*profile.Parameter, o parameters.Options) (parameters.Answer, error) {
	var queries []profile.Query
	for _, block := range t.Profile.Blocks {
		if slices.ContainsFunc(wanted, func(p *profile.Parameter) bool { return p.Block == block }) {
			queries = append(queries, block.Query)
		}
	}
	answer, err := c.Reader.Fetch(ctx, t, queries, o)
	for _, p := range wanted {
		if b := answer.Blocks[p.Block.Key()]; err == nil && b.Err != nil && !isLack(b.Err) {
			err = failure(codeOf(b.Err), "cannot read %s: %v", p.Name, b.Err)
		}
	}
	return answer, err
}

// backupEdits validates a backup for a device.
func backupEdits(t plant.Target, backup *pb.Backup, withIdentity bool) ([]*edit, error) {
	switch {
	case len(backup.GetValues()) == 0:
		return nil, invalid("backup: give the backup, with its values")
	case backup.GetDeviceType() != uint32(t.Identity.ID.Type()):
		return nil, failure(codes.FailedPrecondition, "backup: it is of type %04x (%.100s), and this device is of type %04x (%s)",
			backup.GetDeviceType(), backup.GetModel(), t.Identity.ID.Type(), t.Model)
	}
	values := maps.Clone(backup.GetValues())
	maps.DeleteFunc(values, func(name string, _ *structpb.Value) bool {
		p, err := findParameter(t, name)
		return err == nil && (p.Restore == profile.RestoreNever || p.Volatile || p.Restore == profile.RestoreIdentity && !withIdentity)
	})
	edits, err := readEdits(t, values)
	for _, e := range edits {
		e.unit = backup.GetUnits()[e.Name]
	}
	return edits, err
}

// Compare says where a device differs from a backup.
func (c *Controller) Compare(ctx context.Context, t plant.Target, r *pb.CompareBackupRequest, o parameters.Options) (*pb.CompareBackupResponse, error) {
	edits, err := backupEdits(t, r.GetBackup(), r.GetIncludeIdentity())
	if err != nil {
		return nil, err
	}
	wanted := make([]*profile.Parameter, len(edits))
	for i, e := range edits {
		wanted[i] = e.Parameter
	}
	answer, err := c.fetch(ctx, t, wanted, o)
	response := &pb.CompareBackupResponse{Progress: answer.Progress()}
	if err != nil || !answer.Complete() {
		return response, err
	}
	for _, e := range edits {
		data := answer.Blocks[e.Block.Key()].Data
		held, _ := e.Decode(data, t.Live()) // it is absent then
		e.change.Before = parameters.Message(held)
		unit := e.UnitIn(data, t.Live())
		if setUnits(e.change, unit, cmp.Or(e.unit, unit)); held != e.value || e.change.GetUnitBefore() != "" {
			response.Differences = append(response.Differences, e.change)
		}
	}
	return response, nil
}

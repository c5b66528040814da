package backup

import (
	"context"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/store"
)

// Shelf has the kept versions. An answer is partial if some of them cannot be reached.
type Shelf interface {
	Backups(context.Context, store.BackupQuery) (backups []*pb.Backup, partial bool, err error)
}

// Kept returns one version of a device, or with zero its newest.
func Kept(ctx context.Context, shelf Shelf, device string, version uint32) (*pb.Backup, error) {
	found, partial, err := shelf.Backups(ctx, store.BackupQuery{DeviceID: device, Through: version, Limit: 1})
	switch {
	case err != nil:
		return nil, err
	case len(found) > 0 && (version == 0 || found[0].GetVersion() == version):
		return found[0], nil
	case partial:
		return nil, failure.Unavailable.Errorf("the journal has no such backup of device %s, and PostgreSQL cannot be asked", device)
	case version == 0:
		return nil, failure.Missing.Errorf("the gateway has kept no backup of device %s; its list of backups says why", device)
	}
	return nil, failure.Missing.Errorf("the gateway has no version %d of device %s", version, device)
}

// AddFixedUnits completes the changes between two backups with the units that each one's profile fixes, which no backup holds.
func AddFixedUnits(changes []*pb.Change, base, other *pb.Backup, ofBase, ofOther *profile.Profile) {
	for _, change := range changes {
		edit.SetUnits(change, unitIn(base, ofBase, change.GetName()), unitIn(other, ofOther, change.GetName()))
	}
}

func unitIn(b *pb.Backup, of *profile.Profile, name string) string {
	unit, isDecidedByDevice := b.GetUnits()[name]
	p := of.Parameter(name)
	if isDecidedByDevice || p == nil {
		return unit
	}
	return p.Unit
}

// Between lists the values that differ between two backups, in order of name.
func Between(base, other *pb.Backup) (changes []*pb.Change) {
	names := slices.Concat(slices.Collect(maps.Keys(base.GetValues())), slices.Collect(maps.Keys(other.GetValues())))
	slices.Sort(names)
	for _, name := range slices.Compact(names) {
		change := &pb.Change{Name: name, Before: base.GetValues()[name], After: other.GetValues()[name]}
		edit.SetUnits(change, base.GetUnits()[name], other.GetUnits()[name])
		if !proto.Equal(change.GetBefore(), change.GetAfter()) || change.GetUnitBefore() != "" {
			changes = append(changes, change)
		}
	}
	return changes
}

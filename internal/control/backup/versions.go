package backup

import (
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/devices/profile"
)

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

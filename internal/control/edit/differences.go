package edit

import (
	"cmp"
	"errors"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// ValueIn is a parameter's value in a reading of its block. A value that cannot be decoded is absent.
func ValueIn(p *profile.Parameter, block []byte, live []profile.Live) profile.Value {
	value, _ := p.Decode(block, live)
	return value
}

// Differences lists the parameters that differ between two readings of a block, leaving out those that change by themselves.
// A setting that has gained a value, as when its sensor is connected, is a difference. One that has lost it is none.
func Differences(d *devices.Description, block *profile.Block, before, after []byte) (changes []*pb.Change) {
	live := d.Live()
	for _, p := range block.Parameters {
		old, errOld := p.Decode(before, live)
		next, errNext := p.Decode(after, live)
		isComparable := errOld == nil || p.IsSetting() && !errors.Is(errOld, profile.ErrAbsent)
		if !isComparable || errNext != nil || d.ChangesByItself(p) || p.Since > d.Identity.Revision {
			continue
		}
		change := &pb.Change{Name: p.Name, Before: parameters.Message(old), After: parameters.Message(next)}
		SetUnits(change, p.UnitIn(before, live), p.UnitIn(after, live))
		if old != next || change.GetUnitBefore() != "" {
			changes = append(changes, change)
		}
	}
	return changes
}

// SetUnits gives a change its unit, and its former unit if that is another.
func SetUnits(change *pb.Change, before, after string) {
	change.Unit = after
	change.UnitBefore = ""
	if before != after {
		change.UnitBefore = before
	}
}

// SetUnitAfter replaces the unit that a change was expected to have with the one that was read, if one was.
func SetUnitAfter(change *pb.Change, unit string) {
	if unit != "" {
		SetUnits(change, cmp.Or(change.GetUnitBefore(), change.GetUnit()), unit)
	}
}

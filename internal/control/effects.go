package control

import (
	"context"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// Between two readings of a block, anyone may have changed it. A caller's record
// gets only what the request can have changed, and the rest is recorded as observed.

// cause is what a request has done to a device.
type cause struct {
	written []*profile.Parameter // that it has given another value
	acted   profile.Effects      // of an action
	// isLate says that the device was read back only after a crash, when others have had all the time to change it.
	isLate bool
}

// explains reports whether a difference in a parameter can be the request's doing.
func (c cause) explains(p *profile.Parameter, change *pb.Change) bool {
	return c.reaches(c.acted, p, change) || slices.ContainsFunc(c.written, func(written *profile.Parameter) bool {
		isNear := written.Block == p.Block || slices.Contains(written.Affects, p.Block)
		switch {
		case written == p, written == p.UnitFrom:
			return true
		case isNear && p.Write == nil && !c.isLate:
			return true // no other host can have set it
		case isNear && written.Kind == profile.UnitCode:
			return followsUnit(p, change)
		}
		// The other fields of its command went out as they were.
		return written.Block != p.Block && c.reaches(written.Effects, p, change)
	})
}

// reaches takes a profile's word for a whole block only at once. Later it goes by the parameters that are named.
func (c cause) reaches(e profile.Effects, p *profile.Parameter, change *pb.Change) bool {
	switch {
	case !slices.Contains(e.Affects, p.Block):
		return false
	case !c.isLate, slices.Contains(e.Changes, p):
		return true
	}
	changesUnit := slices.ContainsFunc(e.Changes, func(named *profile.Parameter) bool { return named.Kind == profile.UnitCode })
	return changesUnit && followsUnit(p, change)
}

func followsUnit(p *profile.Parameter, change *pb.Change) bool {
	return p.Kind == profile.UnitCode || change.GetUnitBefore() != ""
}

// accountFor goes through what has changed in the blocks read, beyond what the record shows already.
func (a *attempt) accountFor(ctx context.Context, c cause) {
	var others []*pb.Change
	for _, block := range a.Profile.Blocks {
		b := a.blocks[block.Key()]
		if b == nil || b.after == nil {
			continue
		}
		for _, change := range differences(block, b.before, b.after, a.Identity.Revision, a.Live()) {
			shown := slices.ContainsFunc(a.record.GetChanges(), func(own *pb.Change) bool { return own.GetName() == change.GetName() && own.GetAfter() != nil })
			switch {
			case shown:
			case c.explains(a.Profile.Parameter(change.GetName()), change):
				a.record.Changes = append(a.record.Changes, change)
			default:
				others = append(others, change)
			}
		}
	}
	if others != nil {
		a.observe(ctx, a.device, a.Target, others, "found on reading back the change that it follows, whose request does not account for it")
	}
}

// rawWrites sorts the parameters to which a raw command gives another value, by whether the device holds that now.
func (a *attempt) rawWrites(request hart.Request) (held, missed []*profile.Parameter) {
	for _, p := range a.Profile.Parameters {
		b := a.blocks[p.Block.Key()]
		if b == nil || !isWrittenBy(p, request) {
			continue
		}
		written := p.Write.Apply(b.before, request.Data)
		old, _ := p.Decode(b.before, a.Live()) // what cannot be decoded is absent
		sent, _ := p.Decode(written, a.Live())
		now, _ := p.Decode(b.after, a.Live())
		unit := p.UnitIn(written, a.Live())
		switch {
		case sent == old && unit == p.UnitIn(b.before, a.Live()):
		case unit == p.UnitIn(b.after, a.Live()) && (now == sent || isRounded(p, old, sent, now)):
			held = append(held, p)
		default:
			missed = append(missed, p)
		}
	}
	return held, missed
}

// isRounded reports whether a number is what a device may have made of the one that was sent.
func isRounded(p *profile.Parameter, old, sent, now profile.Value) bool {
	const precision = 0.01
	wanted, isNumber := sent.Number()
	got, alsoNumber := now.Number()
	return p.Kind == profile.Float && isNumber && alsoNumber && now != old && max(got-wanted, wanted-got) <= precision*max(wanted, -wanted)
}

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
	affects []*profile.Block     // where an action may change anything
}

// explains reports whether a difference in a parameter can be the request's doing.
func (c cause) explains(p *profile.Parameter, change *pb.Change) bool {
	return slices.Contains(c.affects, p.Block) || slices.ContainsFunc(c.written, func(written *profile.Parameter) bool {
		reaches := written.Block == p.Block || slices.Contains(written.Affects, p.Block)
		switch {
		case written == p, written == p.UnitFrom:
			return true
		case !reaches:
			return false
		case p.Write == nil:
			return true // nobody can have set it directly
		case written.Kind == profile.UnitCode:
			return p.Kind == profile.UnitCode || change.GetUnitBefore() != ""
		}
		// The other fields of its command went out as they were.
		return written.Block != p.Block
	})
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
		old, _ := p.Decode(b.before, a.Live()) // what cannot be decoded is absent
		sent, _ := p.Decode(p.Write.Apply(b.before, request.Data), a.Live())
		now, _ := p.Decode(b.after, a.Live())
		switch {
		case sent == old:
		case now == sent || isRounded(old, sent, now):
			held = append(held, p)
		default:
			missed = append(missed, p)
		}
	}
	return held, missed
}

// isRounded reports whether a number is what a device may have made of the one that was sent.
func isRounded(old, sent, now profile.Value) bool {
	const precision = 0.01
	wanted, isNumber := sent.Number()
	got, alsoNumber := now.Number()
	return isNumber && alsoNumber && now != old && max(got-wanted, wanted-got) <= precision*max(wanted, -wanted)
}

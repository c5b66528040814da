package engine

import (
	"cmp"
	"context"
	"slices"

	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart/units"
)

// This file checks the numbers of a write that come with a unit which the device decides. Each is
// checked before the intent against the unit that it is going to have, and just before its command against the device.

// newUnitOf returns the edit of this write that sets the unit which a parameter has now, or nil.
func (w *write) newUnitOf(p *profile.Parameter) (found *edit.Edit) {
	unitBefore := w.before.Unit(p)
	for _, other := range w.edits {
		unit := other.Parameter
		isNear := unit == p.UnitFrom || unit.Block == p.Block || slices.Contains(unit.Affects, p.Block) || p.DependsOn(unit)
		if unit.Kind != profile.UnitCode || !isNear || p.Unit != "" || unitBefore == "" {
			continue
		}
		if valueIn(w.before, other.Parameter).String() == unitBefore {
			found = other
		}
	}
	return found
}

// guardUnit refuses a number whose unit is not the one that its line in the record expects.
func (w *write) guardUnit(e *edit.Edit) error {
	if e.Unit == "" {
		return nil
	}
	cause := w.unsettlesUnit(e)
	if cause != nil {
		return failure.Invalid.Errorf("%s: its unit follows %s, which this request changes, so %q cannot be checked in time; change %[2]s first, in a request of its own",
			e.Parameter.Name, cause.Parameter.Name, e.Unit)
	}
	err := units.Check(e.Unit, e.Change.GetUnit())
	if err != nil {
		return failure.Invalid.Errorf("%s: %v", e.Parameter.Name, err)
	}
	return nil
}

// unsettlesUnit returns an edit that changes a number's unit only after the number has been sent, or to one that only the device knows.
func (w *write) unsettlesUnit(e *edit.Edit) *edit.Edit {
	place := func(of *edit.Edit) int {
		return slices.IndexFunc(w.steps, func(s edit.Step) bool { return slices.Contains(s, of) })
	}
	source := e.Parameter.UnitFrom
	newUnit := w.newUnitOf(e.Parameter)
	for _, other := range w.edits {
		isLate := other == newUnit && place(other) > place(e)
		isIndirect := source != nil && source.DependsOn(other.Parameter) && (other == newUnit || other.Parameter.Kind != profile.UnitCode)
		if (isLate || isIndirect) && valueIn(w.before, other.Parameter) != other.Value {
			return other
		}
	}
	return nil
}

// checkUnits makes sure that the device will take a step's numbers in their units. It is given the block with the step's values in it.
func (w *write) checkUnits(ctx context.Context, s edit.Step, patched []byte) error {
	for _, e := range s {
		if e.Unit == "" {
			continue
		}
		if source := e.Parameter.UnitFrom; source != nil && source.Block != s.Block() {
			err := w.read(ctx, source.Block)
			err = cmp.Or(err, w.need(source))
			if err != nil {
				return err
			}
		}
		err := units.Check(e.Unit, w.now.With(s.Block(), patched).Unit(e.Parameter))
		if err != nil {
			return failure.WrongState.Errorf("%v", err)
		}
	}
	return nil
}

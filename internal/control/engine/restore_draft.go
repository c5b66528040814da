package engine

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// draft is the command for a step of a restore, as the device's state allows it.
type draft struct {
	request  hart.Request
	changing edit.Step // the values that it gives the device; nil if there is nothing to send
	withheld map[*edit.Edit]error
}

// draft leaves out the values that the device has no place for, and those that it would take in another sense than the backup's.
func (r *restore) draft(s edit.Step) draft {
	d := draft{withheld: map[*edit.Edit]error{}}
	for _, e := range s {
		err := r.checkPlace(e)
		if err != nil {
			d.withheld[e] = err
		}
	}
	for {
		carried := slices.DeleteFunc(slices.Clone(s), func(e *edit.Edit) bool { return d.withheld[e] != nil })
		if len(carried) == 0 {
			return d
		}
		patched, request, err := carried.Patch(r.now.Data(s.Block()), r.now.Live())
		if err != nil {
			for _, e := range carried {
				d.withheld[e] = err
			}
			return d
		}
		next := r.now.With(s.Block(), patched)
		unsafe := r.checkMeanings(carried, next)
		if len(unsafe) > 0 {
			maps.Copy(d.withheld, unsafe)
			continue
		}
		d.request = request
		for _, e := range carried {
			if !r.now.Holds(e) {
				d.changing = append(d.changing, e)
			}
		}
		return d
	}
}

// checkPlace fails if the device does not give a value, or the caller may not change it. The role was checked
// at the start, and falls short here only if the value has changed since.
func (r *restore) checkPlace(e *edit.Edit) error {
	_, err := r.now.Value(e.Parameter)
	if err != nil || r.now.Holds(e) {
		return err
	}
	if r.isUnforeseen(e) {
		return errors.New("it has changed since the preview, which did not show it")
	}
	return r.needRoles(e)
}

// isUnforeseen reports whether a value was as in the backup at the preview, and differs now for another reason than the restore's own commands.
func (r *restore) isUnforeseen(e *edit.Edit) bool {
	difference := new(pb.Change)
	edit.SetUnits(difference, e.Unit, r.now.Unit(e.Parameter))
	return r.Preview != nil && r.wasHeld[e] && !r.cause(false).explains(e.Parameter, difference)
}

// checkMeanings finds the values of a command that would mean something else in the state that it leads to.
// With each goes what it depends on in the same command, since a new channel with the old range is wrong too.
func (r *restore) checkMeanings(carried edit.Step, next *backup.State) map[*edit.Edit]error {
	unsafe := map[*edit.Edit]error{}
	for _, e := range carried {
		causes := slices.DeleteFunc(r.goal.Causes(e), func(cause *edit.Edit) bool {
			return !slices.Contains(carried, cause) || r.now.Holds(cause)
		})
		err := r.goal.CheckCauses(e, next)
		// A unit that another block reports shows only after the command that changes it.
		isUnitKnown := e.Parameter.UnitFrom == nil || len(causes) == 0
		if err == nil && isUnitKnown {
			err = backup.CheckUnit(e, next)
		}
		if err == nil && e.Parameter.Kind == profile.UnitCode && !next.Holds(e) {
			err = fmt.Errorf("the device has no unit that is known to be %s", e.Value) // letter case tells mΩ from MΩ
		}
		if err == nil {
			continue
		}
		unsafe[e] = err
		for _, cause := range causes {
			unsafe[cause] = err
		}
	}
	return unsafe
}

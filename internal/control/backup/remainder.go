package backup

import (
	"cmp"
	"fmt"
	"strings"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/edit"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

// This file says what remains between a device's state and a goal.

// has takes a parameter that the backup does not give to be in any state.
func (g *Goal) has(state *profile.State) bool {
	e := g.wanted[state.Parameter]
	return e == nil || e.Value == state.Is
}

// Causes lists the goal's settings that give one of them its meaning.
func (g *Goal) Causes(e *edit.Edit) (causes []*edit.Edit) {
	for _, p := range causesOf(e.Parameter, g.has) {
		if cause := g.wanted[p]; cause != nil {
			causes = append(causes, cause)
		}
	}
	return causes
}

// CheckCauses fails if a setting's value would mean something else in the device than in the backup.
func (g *Goal) CheckCauses(e *edit.Edit, state *State) error {
	for _, p := range causesOf(e.Parameter, g.has) {
		cause := g.wanted[p]
		if g.unread[p] != "" || cause != nil && !state.Holds(cause) {
			return fmt.Errorf("it depends on %s, which is not known to be as in the backup", p.Name)
		}
	}
	return nil
}

// CheckUnit fails if the device would take a setting's number in another unit.
func CheckUnit(e *edit.Edit, state *State) error {
	unit := state.Unit(e.Parameter)
	if e.Unit != "" && e.Unit != unit {
		return fmt.Errorf("the backup has it in %s, and the device uses %s", e.Unit, cmp.Or(unit, "a unit that is not known"))
	}
	return nil
}

// IsReached reports whether the device has a setting's value, with the meaning that it has in the backup.
func (g *Goal) IsReached(e *edit.Edit, state *State) bool {
	return state.Holds(e) && g.CheckCauses(e, state) == nil
}

// LeftToDo lists every setting that is not known to be as in the backup. The function says why a writable one differs.
func (g *Goal) LeftToDo(state *State, why func(*edit.Edit) string) (left []*pb.SettingToDo) {
	for _, e := range g.Settings {
		if g.IsReached(e, state) {
			continue
		}
		item, err := state.toDo(e.Parameter)
		item.Value = e.Change.GetRequested()
		item.Unit = cmp.Or(e.Unit, e.Parameter.Unit)
		switch {
		case err != nil:
			item.Reason = "what the device holds is not known: " + err.Error()
		case state.Holds(e):
			item.Reason = g.CheckCauses(e, state).Error()
		case e.Change.GetReadOnly() && e.Parameter.Write != nil:
			item.Reason = "a restore does not write it"
		case e.Change.GetReadOnly():
			item.Reason = "it cannot be written over HART"
		default:
			item.Reason = why(e)
		}
		left = append(left, item)
	}
	return append(left, g.Unknown(state)...)
}

// Unknown lists the settings that only one side has: those that the device's profile lacks, and those
// that could not be read for the backup. One that this device refuses too is taken to be for another sensor.
func (g *Goal) Unknown(state *State) (left []*pb.SettingToDo) {
	for _, line := range g.Foreign {
		left = append(left, &pb.SettingToDo{Name: line.GetName(), Value: line.GetRequested(), Unit: line.GetUnit(), Reason: "this device has no such parameter"})
	}
	for _, p := range g.profile.Parameters {
		reason, isUnread := g.unread[p]
		if !isUnread {
			continue
		}
		item, err := state.toDo(p)
		isRefusedByBoth := failure.IsRefusal(err) && strings.Contains(reason, "refuses")
		if !isRefusedByBoth && !failure.IsLack(err) {
			item.Reason = reason
			left = append(left, item)
		}
	}
	return left
}

// toDo begins a parameter's entry with what the device holds, or fails to tell that.
func (s *State) toDo(p *profile.Parameter) (*pb.SettingToDo, error) {
	held, err := s.Value(p)
	item := &pb.SettingToDo{Name: p.Name, Held: parameters.Message(held)}
	if err == nil {
		item.HeldUnit = s.Unit(p)
	}
	return item, err
}

// Summary names the first settings that are left to do, with their reasons.
func Summary(left []*pb.SettingToDo) string {
	const most = 20
	shown := left[:min(len(left), most)]
	var groups, names []string
	for i, item := range shown {
		names = append(names, item.GetName())
		if i+1 == len(shown) || shown[i+1].GetReason() != item.GetReason() {
			groups = append(groups, fmt.Sprintf("%s: %.200s", strings.Join(names, ", "), item.GetReason()))
			names = nil
		}
	}
	if len(left) > most {
		groups = append(groups, fmt.Sprintf("and %d more in leftToDo", len(left)-most))
	}
	return "left to do: " + strings.Join(groups, "; ")
}

package devices

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// method is how a device's values are read. A device that refuses one gets the next.
type method uint8

const (
	byStandardCode method = iota // command 9 with codes 246 to 249, from HART 7
	byDeviceCode                 // command 9 with the codes that command 50 gives
	byDynamic                    // command 3
	byPV                         // command 1
)

func (m method) hasStatus() bool { return m <= byDeviceCode }

func (m method) command() hart.Command {
	return [...]hart.Command{hart.ReadVariables, hart.ReadVariables, hart.ReadDynamicVariables, hart.ReadPV}[m]
}

func isPoll(c hart.Command) bool {
	return c == hart.ReadVariables || c == hart.ReadDynamicVariables || c == hart.ReadPV
}

// hasNames reports whether the profile names the variables, which takes command 50 to tell which is in which slot.
func (in *Instrument) hasNames() bool { return len(in.profile.Variables) > 0 }

func (in *Instrument) bestMethod() method {
	switch {
	case in.identity.Revision < 6:
		return byDynamic
	case in.identity.Revision == 6 || in.hasNames():
		return byDeviceCode
	}
	return byStandardCode
}

func (in *Instrument) restartMethod(now time.Time) {
	in.maxSlots, in.minSlots = hart.MaxSlots(in.identity.Revision), 1
	in.reconsiderAt = now.Add(reconsiderEvery)
	in.assignments, in.noStandard = nil, false
	for _, p := range in.points {
		p.absent = false
	}
	in.use(in.bestMethod())
}

// reconsider tries again what has failed, since a sensor may have been fitted or a lock lifted.
func (in *Instrument) reconsider(now time.Time) {
	in.chores.retryFailed()
	if in.method != in.bestMethod() && (in.method != byStandardCode || in.chores.isWanted(hart.ReadAssignments)) {
		in.restartMethod(now)
	}
	for _, p := range in.points {
		p.absent = p.absent && p.slot == noSlot && !in.statusMoves
	}
	in.reconsiderAt, in.statusMoves = now.Add(reconsiderEvery), false
}

func (in *Instrument) use(m method) {
	if in.assignments == nil && (m == byDeviceCode || in.hasNames()) {
		in.chores.want(hart.ReadAssignments)
	}
	unassigned := in.assignments == nil && !in.chores.isWanted(hart.ReadAssignments) || in.assignments != nil && in.assignments[0] >= hart.NotUsed
	if m == byDeviceCode && unassigned {
		if m = byDynamic; in.identity.Revision >= 7 && !in.noStandard {
			m = byStandardCode
		}
	}
	if !m.hasStatus() && in.identity.Revision >= 6 {
		in.chores.want(hart.ReadClassifications)
	}
	in.method, in.proven = m, false
	if !in.awaitsAssignments() || in.points == nil {
		in.buildPoints()
	}
}

func (in *Instrument) assign(codes [hart.DynamicCount]hart.VariableCode) {
	if in.assignments == nil || *in.assignments != codes {
		in.assignments = &codes
		in.chores.of(hart.ReadAssignments).wanted = false
		in.use(in.method)
	}
}

// buildPoints lists what the current method can read, slots first. Points keep their last values.
func (in *Instrument) buildPoints() {
	var points []*point
	add := func(name string, slot int, code hart.VariableCode, spec *profile.Variable) {
		if slices.ContainsFunc(points, func(p *point) bool { return p.Name == name }) {
			return
		}
		p := in.point(name)
		if p == nil {
			p = &point{Variable: Variable{Name: name}}
		}
		if p.Slot, p.slot, p.code, p.spec = "", slot, code, spec; slot != noSlot {
			p.Slot, p.absent = hart.DynamicNames[slot], false
		}
		points = append(points, p)
	}
	for slot, name := range hart.DynamicNames {
		code := hart.CodePV + hart.VariableCode(slot)
		var spec *profile.Variable
		if in.assignments != nil {
			if spec = in.profile.VariableWithCode(in.assignments[slot]); spec != nil {
				name = spec.Name
			}
			if in.method == byDeviceCode {
				code = in.assignments[slot]
			}
		}
		if code < hart.NotUsed {
			add(name, slot, code, spec)
		}
	}
	for _, spec := range in.profile.Variables {
		if spec.Query != nil || in.method.hasStatus() {
			add(spec.Name, noSlot, spec.Code, spec)
		}
	}
	in.points = points
}

func (in *Instrument) point(name string) *point {
	if i := slices.IndexFunc(in.points, func(p *point) bool { return p.Name == name }); i >= 0 {
		return in.points[i]
	}
	return nil
}

func (in *Instrument) awaitsAssignments() bool {
	return in.assignments == nil && in.chores.isWanted(hart.ReadAssignments)
}

// Ready reports whether values can be told apart and given their units. Until
// then the device's chores come first.
func (in *Instrument) Ready() bool {
	return !in.awaitsAssignments() && !in.chores.isWanted(hart.ReadClassifications)
}

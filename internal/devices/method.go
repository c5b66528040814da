package devices

import (
	"slices"
	"time"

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

func isPoll(c hart.Command) bool {
	return c == hart.ReadVariables || c == hart.ReadDynamicVariables || c == hart.ReadPV
}

func (in *Instrument) bestMethod() method {
	switch {
	case in.identity.Revision >= 7:
		return byStandardCode
	case in.identity.Revision == 6:
		return byDeviceCode
	}
	return byDynamic
}

func (in *Instrument) restartMethod(now time.Time) {
	in.maxSlots, in.minSlots = hart.MaxSlots(in.identity.Revision), 1
	in.reconsiderAt = now.Add(reconsiderEvery)
	in.assignments = nil
	in.use(in.bestMethod())
}

// reconsider tries again what has failed, since a sensor may have been fitted or a lock lifted.
func (in *Instrument) reconsider(now time.Time) {
	in.chores.retryFailed()
	if in.method != in.bestMethod() {
		in.restartMethod(now)
	}
	in.reconsiderAt = now.Add(reconsiderEvery)
	for _, p := range in.points {
		p.absent = false
	}
}

func (in *Instrument) use(m method) {
	if m == byDeviceCode {
		if in.chores.want(hart.ReadAssignments); !in.chores.isWanted(hart.ReadAssignments) {
			m = byDynamic
		}
	}
	if !m.hasStatus() && in.identity.Revision >= 6 {
		in.chores.want(hart.ReadClassifications)
	}
	in.method, in.proven = m, false
	in.buildPoints()
}

func (in *Instrument) assign(codes [hart.DynamicCount]hart.VariableCode) {
	in.assignments = &codes
	if in.method == byDeviceCode && codes[0] >= hart.NotUsed {
		in.use(byDynamic)
	}
	in.buildPoints()
}

// buildPoints lists what the current method can read. Points keep their last values.
func (in *Instrument) buildPoints() {
	var points []*point
	for slot, name := range hart.DynamicNames {
		p := in.point(name)
		if p == nil {
			p = &point{Variable: Variable{Name: name, Slot: name}, slot: slot}
		}
		p.code, p.absent = hart.CodePV+hart.VariableCode(slot), false
		if in.method == byDeviceCode && in.assignments != nil {
			p.code = in.assignments[slot]
		}
		if p.code < hart.NotUsed {
			points = append(points, p)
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

// Ready reports whether values can be told apart and given their units. Until
// then the device's chores come first.
func (in *Instrument) Ready() bool {
	return !in.chores.isWanted(hart.ReadAssignments) && !in.chores.isWanted(hart.ReadClassifications)
}

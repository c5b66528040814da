package devices

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// mapping is the reply to command 50: the device variable in each slot.
type mapping [hart.DynamicCount]hart.VariableCode

// decodeMapping returns nil for a reply that names no device variable as the PV.
func decodeMapping(data []byte) *mapping {
	m := mapping(hart.DecodeAssignments(data))
	if m[0] >= hart.CodePV {
		return nil
	}
	return &m
}

// layout is all that has been learnt under one HART revision, profile and mapping.
// When one of those changes, it is replaced as a whole.
type layout struct {
	mapping *mapping // nil where the device has not told
	points  []*point // the slots first
	classes *[hart.DynamicCount]hart.Classification
	shape   requestShape
	// held are values that wait for the mapping or the classifications to be checked.
	held []evidence
	// slotsSuffice says that any other variable in a slot would show at once, by its unit.
	slotsSuffice bool
}

// useLayout starts afresh.
func (in *Instrument) useLayout(m *mapping) {
	if slices.ContainsFunc(in.points, (*point).wasRead) {
		in.layouts++
	}
	in.layout = layout{mapping: m, shape: newRequestShape(in.identity.Revision)}
	in.buildPoints()
}

// absorbMapping takes nil from a device that has none to tell.
func (in *Instrument) absorbMapping(m *mapping, now time.Time) {
	announced := in.changeIsCounted
	in.changeIsCounted = false
	switch {
	case m == nil && in.mapping == nil:
	case m == nil || in.mapping == nil:
		in.useLayout(m)
	case *m != *in.mapping:
		in.endMovedSlots(m, now)
		in.useLayout(m)
		if !announced {
			in.noteQuietChange()
		}
	}
}

// endMovedSlots gives a last, bad sample to each series that is named for a slot which holds another variable now.
func (in *Instrument) endMovedSlots(m *mapping, now time.Time) {
	for _, p := range in.points {
		if p.wasRead() && p.Name == p.Slot && m[p.slot] != p.Code {
			in.ended = append(in.ended, p.spoil(now))
		}
	}
}

// noteQuietChange follows up a change that no flag has announced.
func (in *Instrument) noteQuietChange() {
	if !in.identity.HasCounter {
		in.changes++
	}
	in.chores.want(hart.ReadIdentity)
}

// mappingIsInDoubt reports whether the device has lately failed to confirm the mapping that it once gave.
func (in *Instrument) mappingIsInDoubt() bool {
	return in.mapping != nil && in.chores.of(hart.ReadAssignments).failures > 0
}

// buildPoints lists the variables that the device may have. Those that are listed already stay as they are.
func (in *Instrument) buildPoints() {
	var points []*point
	add := func(p *point) {
		if p.isExhausted() || slices.ContainsFunc(points, func(other *point) bool { return other.Name == p.Name }) {
			return
		}
		if known := in.point(p.Name); known != nil {
			p = known
		}
		points = append(points, p)
	}
	for slot := range hart.DynamicCount {
		if in.mapping == nil || in.mapping[slot] < hart.CodePV {
			add(in.slotPoint(slot))
		}
	}
	for _, spec := range in.profile.Variables {
		add(in.sparePoint(spec.Name, spec.Code, spec))
	}
	if len(in.profile.Variables) == 0 {
		for _, code := range in.unmappedCodes() {
			add(in.sparePoint(code.Name(), code, nil))
		}
	}
	in.points = points
	in.reviewSlots()
}

func (in *Instrument) slotPoint(slot int) *point {
	p := &point{slot: slot}
	p.Name, p.Slot = hart.DynamicNames[slot], hart.DynamicNames[slot]
	if in.mapping != nil {
		p.Code, p.HasCode = in.mapping[slot], true
		p.spec = in.profile.VariableWithCode(p.Code)
	}
	if p.spec != nil {
		p.Name = p.spec.Name
	}
	p.routes[byOwnCode].offered = in.identity.Revision >= 6 && p.HasCode
	p.routes[byStandardCode].offered = in.identity.Revision >= 7
	p.routes[byDynamic].offered = true
	p.routes[byPV].offered = slot == 0
	return p
}

func (in *Instrument) sparePoint(name string, code hart.VariableCode, spec *profile.Variable) *point {
	p := &point{slot: noSlot, spec: spec}
	p.Name = name
	if p.query() != nil {
		p.routes[byQuery].offered = true
		return p
	}
	p.Code, p.HasCode = code, true
	p.routes[byOwnCode].offered = in.identity.Revision >= 6
	return p
}

// unmappedCodes lists the device variables that command 0 announces, and that are in no slot.
func (in *Instrument) unmappedCodes() (codes []hart.VariableCode) {
	last := hart.VariableCode(in.identity.LastVariable)
	if !in.identity.HasCounter || last >= hart.NotUsed {
		return nil
	}
	for code := range min(last, hart.CodePercent-1) + 1 {
		if in.mapping == nil || !slices.Contains(in.mapping[:], code) {
			codes = append(codes, code)
		}
	}
	return codes
}

func (in *Instrument) reviewSlots() {
	hasSpares := slices.ContainsFunc(in.points, func(p *point) bool { return p.slot == noSlot || p.spec != nil })
	in.slotsSuffice = !hasSpares && !in.slotsLookAlike() && !in.mappingIsInDoubt()
}

// slotsLookAlike reports whether two variables could exchange their slots with no change of unit.
func (in *Instrument) slotsLookAlike() bool {
	slots := in.points[:min(len(in.points), hart.DynamicCount)]
	for i, a := range slots {
		for _, b := range slots[:i] {
			if a.slot != noSlot && a.HasValue && b.HasValue && a.Code != b.Code && a.Unit.Code == b.Unit.Code {
				return true
			}
		}
	}
	return false
}

// checksFor lists what must be read before an entry can be given its name and unit.
func (in *Instrument) checksFor(e evidence) (checks []hart.Command) {
	p := e.point
	if !e.isBySlot() {
		return nil
	}
	hadUnit := p.wasRead() && p.Unit.Code != hart.NotUsed
	changed := hadUnit && (e.Unit != p.Unit.Code || e.HasStatus && p.hasStatus && e.Class != p.Class)
	// While the flag is set, it cannot announce a further change.
	unannounced := in.status&hart.ConfigChanged != 0 && in.slotsLookAlike()
	if in.mapping != nil && (changed || unannounced) {
		checks = append(checks, hart.ReadAssignments)
	}
	classIsKnown := !changed && (in.classes != nil || p.hasStatus)
	if in.identity.Revision >= 6 && !e.HasStatus && !classIsKnown {
		checks = append(checks, hart.ReadClassifications)
	}
	return checks
}

// Ready reports whether values can be told apart and given their units. Until
// then the device's chores come first.
func (in *Instrument) Ready() bool {
	return !in.chores.isWanted(hart.ReadAssignments) && !in.chores.isWanted(hart.ReadClassifications)
}

// HoldsValues reports whether values have been read that wait for a chore.
func (in *Instrument) HoldsValues() bool { return len(in.held) > 0 }

func (in *Instrument) point(name string) *point {
	if i := slices.IndexFunc(in.points, func(p *point) bool { return p.Name == name }); i >= 0 {
		return in.points[i]
	}
	return nil
}

package devices

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// missesToSpoil is how many replies in a row may lack a variable that had a
// value. A single short reply can be noise that happened to pass the checksum.
const missesToSpoil = 3

func (in *Instrument) absorbPoll(request hart.Request, reply hart.Reply, now time.Time) []Variable {
	if request.Command != in.method.command() || !in.Ready() {
		return nil // the reply itself has shown that the device has changed
	}
	asked := in.asked(request)
	values, err := hart.DecodeValues(request.Command, reply.Data)
	if err != nil || len(values.Measurements) == 0 || reply.Code == hart.DynamicReturned && !in.codesAreSlots(asked) {
		return in.pollRefused(request, reply.Code, asked, now)
	}
	if in.mayBeRemapped(values.Measurements) {
		return nil
	}
	in.proven = true
	if values.HasExtended {
		in.noteExtended(values.Extended)
	}
	if request.Command == hart.ReadVariables && reply.Code == hart.Truncated {
		in.maxSlots = min(in.maxSlots, len(values.Measurements))
		in.minSlots = min(in.minSlots, in.maxSlots)
	}
	var read []Variable
	for _, p := range asked {
		if m, found := in.find(p, request, values.Measurements); found {
			if v, ok := in.record(p, m, reply.Code, now); ok {
				read = append(read, v)
			}
		} else if reply.Code != hart.Truncated {
			read = append(read, in.miss(p, request, len(values.Measurements), now)...)
		}
	}
	return read
}

func (in *Instrument) asked(request hart.Request) []*point {
	return slices.DeleteFunc(slices.Clone(in.points), func(p *point) bool {
		if request.Command == hart.ReadVariables && p.query() == nil {
			return !slices.Contains(request.Data, byte(p.code))
		}
		return p.slot == noSlot
	})
}

// codesAreSlots reports whether warning 14 is harmless: the device has answered
// codes 0 to 3 with PV to QV, and that is what they were meant to be.
func (in *Instrument) codesAreSlots(asked []*point) bool {
	return !slices.ContainsFunc(asked, func(p *point) bool { return p.code < hart.CodePV && int(p.code) != p.slot })
}

func (in *Instrument) find(p *point, request hart.Request, found []hart.Measurement) (hart.Measurement, bool) {
	at := p.slot
	if request.Command == hart.ReadVariables {
		at = slices.Index(request.Data, byte(p.code))
	}
	if at >= len(found) {
		return hart.Measurement{}, false
	}
	// For a standard code some devices echo the device variable behind it. Any other mismatch is not trusted.
	m := found[at]
	_, standard := p.code.Dynamic()
	return m, !m.HasStatus || m.Code == p.code || m.IsUnused() || standard && m.Code < hart.CodePercent
}

// miss handles a variable that a good reply has left out.
func (in *Instrument) miss(p *point, request hart.Request, returned int, now time.Time) []Variable {
	if request.Command != hart.ReadVariables && !p.wasRead() {
		p.absent = true
		return nil
	}
	if p.missed++; p.missed < missesToSpoil {
		return nil
	}
	if request.Command == hart.ReadVariables && slices.Index(request.Data, byte(p.code)) >= returned {
		in.maxSlots, p.missed = min(in.maxSlots, returned), 0 // the device cuts its reply short without saying so
		return nil
	}
	if p.absent, p.missed = true, 0; !p.wasRead() {
		return nil
	}
	return []Variable{p.spoil(now)}
}

// pollRefused looks for another way to ask. Where none is left, the values are bad.
func (in *Instrument) pollRefused(request hart.Request, code hart.ResponseCode, asked []*point, now time.Time) []Variable {
	const classicSlots = 4
	untried := slices.DeleteFunc(slices.Clone(asked), func(p *point) bool { return !p.isUntried() })
	switch {
	case code == hart.InvalidSelection && len(untried) > 0:
		in.cautious, untried[0].absent = true, len(untried) == 1
	case request.Command == hart.ReadVariables && code == hart.TooFewBytes && len(request.Data) != classicSlots:
		in.minSlots, in.maxSlots = classicSlots, classicSlots
	case code == hart.InvalidSelection && in.proven && !slices.ContainsFunc(asked, (*point).wasRead):
		for _, p := range asked {
			p.absent = true
		}
	case request.Command == hart.ReadVariables && (!in.proven || code == hart.NotImplemented):
		if in.method == byStandardCode && code == hart.InvalidSelection {
			in.noStandard = true
			in.use(byDeviceCode)
		} else {
			in.use(byDynamic)
		}
	case request.Command == hart.ReadDynamicVariables && code == hart.NotImplemented:
		in.use(byPV)
	default:
		in.proven = false // a second refusal in a row moves on to the next method
		var spoiled []Variable
		for _, p := range asked {
			if p.wasRead() {
				spoiled = append(spoiled, p.spoil(now))
			}
		}
		return spoiled
	}
	return nil
}

// mayBeRemapped has the assignments read again when a named variable comes by
// slot in a new unit, since another variable may be in that slot now.
func (in *Instrument) mayBeRemapped(measurements []hart.Measurement) bool {
	for _, p := range in.points {
		for _, m := range measurements {
			slot, bySlot := m.Code.Dynamic()
			if bySlot && slot == p.slot && p.spec != nil && p.wasRead() && !m.IsUnused() && m.Unit != p.Unit.Code && m.Unit != p.doubtedUnit {
				p.doubtedUnit, in.assignments = m.Unit, nil
				in.use(in.method)
				return true
			}
		}
	}
	return false
}

// queried returns the variable that a request of its own asks for, or nil.
func (in *Instrument) queried(request hart.Request) *point {
	if i := slices.IndexFunc(in.points, func(p *point) bool { return p.query() != nil && p.query().Is(request) }); i >= 0 {
		return in.points[i]
	}
	return nil
}

func (in *Instrument) absorbQuery(p *point, reply hart.Reply, now time.Time) []Variable {
	m, err := p.spec.Measurement(reply.Data)
	switch {
	case reply.Code == hart.InvalidSelection || reply.Code == hart.NotImplemented:
		m.Unit = hart.NotUsed
	case err != nil && p.wasRead():
		return []Variable{p.spoil(now)}
	case err != nil:
		return nil
	}
	if v, ok := in.record(p, m, reply.Code, now); ok {
		return []Variable{v}
	}
	return nil
}

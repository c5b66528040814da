package devices

import (
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// Quality says how far a value can be trusted.
type Quality uint8

// The qualities, from best to worst.
const (
	Good Quality = iota
	Uncertain
	Bad
)

// Variable is one value of a device at one time.
type Variable struct {
	Name     string
	Slot     string // pv, sv, tv, qv or empty
	Value    float64
	HasValue bool
	Unit     hart.Unit
	Class    hart.Classification
	Quality  Quality
	Limit    hart.Limit
	HasLimit bool // only command 9 tells the limit state
	Time     time.Time
}

// point is a variable that can be polled, with its last value.
type point struct {
	Variable
	slot     int // index among the dynamic variables, or noSlot
	code     hart.VariableCode
	spec     *profile.Variable // nil for one that the profile does not describe
	absent   bool              // the device does not provide it
	missed   int               // replies in a row that should have held it
	status   hart.VariableStatus
	statusAt time.Time // when command 9 last gave the status
	// doubtedUnit is the last new unit for which the assignments were checked.
	doubtedUnit hart.UnitCode
}

const noSlot = -1

func (p *point) wasRead() bool { return !p.Time.IsZero() }

// isUntried reports whether the point is one of the profile's that the device may lack.
func (p *point) isUntried() bool { return p.slot == noSlot && !p.wasRead() }

// query is the point's own request, or nil if it is read as a device variable.
func (p *point) query() *profile.Query {
	if p.spec == nil {
		return nil
	}
	return p.spec.Query
}

// spoil makes the point's value absent and bad, keeping the unit so that it stays in its series.
func (p *point) spoil(now time.Time) Variable {
	p.Value, p.HasValue, p.Quality, p.HasLimit, p.Time = 0, false, Bad, false, now
	return p.Variable
}

// record takes a measurement. It reports false for a placeholder of a variable that never existed.
func (in *Instrument) record(p *point, m hart.Measurement, code hart.ResponseCode, now time.Time) (Variable, bool) {
	if _, hasValue := m.Value.Value(); m.IsUnused() || p.slot == noSlot && !hasValue && m.Status == hart.VariableUnsupported {
		return p.unprovided(now)
	}
	p.missed = 0
	switch {
	case p.query() != nil:
		p.Class = m.Class
	case m.HasStatus:
		p.Class, p.status, p.statusAt, p.HasLimit = m.Class, m.Status, now, true
	case in.method.hasStatus():
		// A burst without status: the last one that was polled still stands.
	case p.slot != noSlot:
		p.Class, p.HasLimit = in.classes[p.slot], false
	}
	p.absent, p.Time = false, now
	p.Unit = in.profile.Unit(p.spec, m.Unit, p.Class)
	p.Value, p.HasValue = m.Value.Value()
	p.Quality, p.Limit = in.quality(p, m.HasStatus, code), p.status.Limit()
	return p.Variable, true
}

// unprovided notes that the device has no such variable at present. A slot that
// once had a value stays polled, so that its return is not missed.
func (p *point) unprovided(now time.Time) (Variable, bool) {
	p.absent = !p.wasRead() || p.slot == noSlot
	if !p.wasRead() {
		return Variable{}, false
	}
	return p.spoil(now), true
}

func (in *Instrument) quality(p *point, ownStatus bool, code hart.ResponseCode) Quality {
	outOfLimits := hart.NonPVOutOfLimits
	if p.slot == 0 {
		outOfLimits = hart.PVOutOfLimits
	}
	verdict := hart.DataGood
	if in.method.hasStatus() && p.query() == nil || ownStatus {
		verdict = p.status.Quality()
	}
	switch {
	case !p.HasValue, verdict == hart.DataBad, !ownStatus && in.status&hart.Malfunction != 0:
		return Bad
	case verdict != hart.DataGood, code == hart.UpdateFailure, in.isSimulating(),
		// The device vouches for this variable, but not for itself.
		in.status&hart.Malfunction != 0,
		// The flag for the other variables does not say which, so it counts only where nothing better is known.
		in.status&outOfLimits != 0 && (p.slot == 0 || !ownStatus):
		return Uncertain
	}
	return Good
}

func (in *Instrument) isSimulating() bool {
	return in.identity.Revision >= 7 && len(in.additional) > hart.Standardized0Byte && in.additional[hart.Standardized0Byte]&1 != 0
}

// Spoil marks every variable bad, as when the device has fallen silent, and returns them.
func (in *Instrument) Spoil(now time.Time) []Variable {
	var spoiled []Variable
	for _, p := range in.points {
		if p.wasRead() {
			spoiled = append(spoiled, p.spoil(now))
		}
	}
	return spoiled
}

package devices

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// burstStatusAge is how long a polled status vouches for bursts that carry none.
const burstStatusAge = time.Minute

// AbsorbBurst takes in a burst message. Of its variables it returns those that
// it fully accounts for. The rest still need polling.
func (in *Instrument) AbsorbBurst(burst hart.Reply, now time.Time) []Variable {
	if !burst.Command.HasValues() || !burst.Code.HasData() {
		if burst.Command == hart.ReadAdditionalStatus && burst.Code.HasData() {
			return in.Absorb(hart.Request{Command: burst.Command}, burst, now)
		}
		in.noteStatus(burst.Status, now)
		return nil
	}
	in.noteStatus(burst.Status, now)
	values, err := hart.DecodeValues(burst.Command, burst.Data)
	if err != nil || !in.Ready() || burst.Code == hart.DynamicReturned || in.mayBeRemapped(values.Measurements) {
		return nil
	}
	if values.HasExtended {
		in.noteExtended(values.Extended)
	}
	var read []Variable
	for _, p := range in.points {
		i := slices.IndexFunc(values.Measurements, func(m hart.Measurement) bool { return in.isPoint(m.Code, p) })
		if i < 0 || p.query() != nil {
			continue
		}
		m := values.Measurements[i]
		if !m.HasStatus && in.method.hasStatus() && (now.Sub(p.statusAt) > burstStatusAge || m.Unit != p.Unit.Code) {
			continue
		}
		if v, ok := in.record(p, m, burst.Code, now); ok {
			read = append(read, v)
		}
	}
	if in.assignments == nil && slices.ContainsFunc(values.Measurements, func(m hart.Measurement) bool { return m.Code < hart.CodePercent }) {
		in.chores.want(hart.ReadAssignments)
	}
	return read
}

// isPoint reports whether a code in a burst message stands for the point.
func (in *Instrument) isPoint(code hart.VariableCode, p *point) bool {
	if slot, ok := code.Dynamic(); ok {
		return slot == p.slot
	}
	return code == p.code || in.assignments != nil && p.slot != noSlot && code < hart.NotUsed && in.assignments[p.slot] == code
}

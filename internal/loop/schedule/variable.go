package schedule

import (
	"math"
	"time"
)

// fastest is the shortest interval. It binds only on links faster than a wire.
const fastest = 250 * time.Millisecond

// variable is one line of a plan.
type variable struct {
	name         string
	interval     Interval
	isSpare      bool
	wasServed    bool
	due          time.Time
	coveredUntil time.Time // by a burst message
	restsUntil   time.Time // while the device does not provide it
}

func (v *variable) period() time.Duration { return max(time.Duration(v.interval), fastest) }

// isTimed reports whether the variable has an interval to keep.
func (v *variable) isTimed() bool { return v.interval != Fast && !v.isSpare }

func (v *variable) isDue(now time.Time, lead time.Duration) bool {
	return !now.Add(lead).Before(v.due) && !now.Before(v.coveredUntil) && !now.Before(v.restsUntil)
}

// lateness counts in intervals, so that an overloaded loop slows every variable by the same factor.
func (v *variable) lateness(now time.Time) float64 {
	return float64(now.Sub(v.due)) / float64(v.period())
}

// urgency orders the variables of a request that cannot hold them all. Spare variables get the slots that are left
// over. One goes first once it is a whole interval late, or ten if it has never been read.
func (v *variable) urgency(now time.Time) float64 {
	switch {
	case !v.isSpare:
		return v.lateness(now)
	case v.lateness(now) > 1 && v.wasServed || v.lateness(now) > 10:
		return math.Inf(1)
	}
	return math.Inf(-1)
}

// served keeps the variable's phase, unless it is so late that it would be read twice in a row.
func (v *variable) served(at time.Time) {
	v.wasServed = true
	inPhase := v.due.Add(v.period())
	earliest := at.Add(v.period() / 2)
	switch {
	case v.interval == Fast || inPhase.After(at.Add(2*v.period())):
		v.due = at.Add(v.period())
	case inPhase.Before(earliest):
		v.due = earliest
	default:
		v.due = inPhase
	}
}

package devices

import (
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// A wireless gateway answers from its cache, also when the device behind it has
// long been gone. Only the device's time stamp and the stale data flag show it.

// A stamp has stopped when it has missed two of its steps, within these bounds.
const (
	leastStampPatience = 15 * time.Second
	firstStampPatience = 30 * time.Second // while its step is not known
	mostStampPatience  = 65 * time.Second
)

// stamp follows the time stamp that command 9 gives for a variable.
type stamp struct {
	seen     bool
	last     hart.Ticks
	movedAt  time.Time     // zero for one that has never moved, which says nothing
	step     time.Duration // between its last two moves
	hasStood bool          // it has been read unmoved since its last move
}

func (s *stamp) note(ticks hart.Ticks, now time.Time) {
	moves := s.seen && ticks != s.last
	if moves && s.hasMoved() {
		s.step = s.stepTo(ticks, now)
	}
	if moves {
		s.movedAt = now
	}
	s.hasStood = !moves
	s.seen = true
	s.last = ticks
}

// stepTo is the time since the last move. Where the stamp has not been seen to stand, that may be only a gap in the polling, so its own count bounds it.
func (s *stamp) stepTo(ticks hart.Ticks, now time.Time) time.Duration {
	step := now.Sub(s.movedAt)
	if !s.hasStood && ticks > s.last {
		return min(step, (ticks - s.last).Duration())
	}
	return step
}

func (s *stamp) hasMoved() bool { return !s.movedAt.IsZero() }

func (s *stamp) hasStopped(now time.Time) bool {
	patience := firstStampPatience
	if s.step > 0 {
		patience = min(max(5*s.step/2, leastStampPatience), mostStampPatience)
	}
	return s.hasMoved() && now.Sub(s.movedAt) > patience
}

// freshness is what time stamps say of a value.
type freshness uint8

const (
	unstamped freshness = iota
	fresh
	stale
)

// judgeFreshness applies a reply's time stamp, which is that of its first variable, to all that it has brought.
func (in *Instrument) judgeFreshness(found []evidence, values hart.Values, now time.Time) {
	if !values.HasStamp {
		return
	}
	i := slices.IndexFunc(found, func(e evidence) bool { return e.Code == values.Measurements[0].Code })
	if i < 0 {
		return
	}
	first := &found[i].point.stamp
	first.note(values.Stamp, now)
	verdict := unstamped
	switch {
	case first.hasStopped(now):
		verdict = stale
	case first.hasMoved():
		verdict = fresh
	case in.points[0].freshness == stale:
		verdict = stale // nothing is known of this variable's stamp, but the PV's has stopped
	}
	for _, e := range found {
		e.point.freshness = verdict
	}
}

// HasStaleData reports whether the device has set the stale data flag.
func (in *Instrument) HasStaleData() bool { return in.hasFlag(hart.Standardized2Byte, hart.StaleData) }

// NoteStaleCache passes on whether the I/O system in front of the device has set the stale data flag.
func (in *Instrument) NoteStaleCache(flagged bool) { in.staleCache = flagged }

// isStale takes an I/O system's flag, which names no device, for every one that cannot show that it is fresh.
// It does the same with the memory of a stamp that had stopped.
func (in *Instrument) isStale(p *point) bool {
	ownFlag := in.HasStaleData() && !in.identity.IsIOSystem()
	isInDoubt := in.staleCache || in.mayStillBeStale()
	return p.freshness == stale || ownFlag || isInDoubt && p.freshness != fresh
}

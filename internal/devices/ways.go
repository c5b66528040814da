package devices

import (
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// This file is the state machine by which a device is read. Each variable has up
// to four ways of being asked for, and each way has a standing. A poll takes the
// best way that is open. Its outcome gives the next standing, by the table rules.
// Every standing but working closes the way for a pause, so that the next poll
// takes the next way, and a later one tries this one again.

// way is how a variable is asked for.
type way uint8

const (
	byOwnCode      way = iota // command 9, with the device variable's code
	byStandardCode            // command 9, with the slot's code from 246 up
	byDynamic                 // command 3
	byPV                      // command 1
	byQuery                   // a request of the profile's
	wayCount
)

func (w way) hasStatus() bool { return w <= byStandardCode }

// standing is what has been learnt of one way to one variable.
type standing uint8

const (
	untried     standing = iota
	working              // it has brought the variable
	interrupted          // it has failed for a reason that may pass
	vacant               // the device says that it has no such variable at present
	doubtful             // it has never worked, and gets one more try
	lacking              // the device does not have it
	advisory             // its replies cannot be matched to slots, so their status can only speak against a value
)

// outcome is what asking in one way has shown.
type outcome uint8

const (
	delivered    outcome = iota
	notUsed              // the reply has a placeholder for the variable
	leftOut              // the reply has nothing that is provably the variable
	unnamed              // the reply has device variables, and no mapping says which this is
	unsupported          // the device does not know the command or the code
	refused              // it refuses for another reason
	unanswered           // it ignores the request, and answers others
	contradicted         // a lesser way has brought the variable
	outcomeCount
)

// rules gives the next standing.
var rules = [...][outcomeCount]standing{
	// Columns: delivered, notUsed, leftOut, unnamed, unsupported, refused, unanswered, contradicted.
	untried:     {working, vacant, lacking, advisory, lacking, interrupted, doubtful, untried},
	working:     {working, vacant, interrupted, advisory, interrupted, interrupted, interrupted, working},
	interrupted: {working, vacant, interrupted, advisory, lacking, interrupted, interrupted, interrupted},
	vacant:      {working, vacant, vacant, advisory, lacking, interrupted, vacant, doubtful},
	doubtful:    {working, lacking, lacking, advisory, lacking, interrupted, lacking, doubtful},
	lacking:     {working, lacking, lacking, advisory, lacking, lacking, lacking, lacking},
	advisory:    {working, vacant, interrupted, advisory, interrupted, interrupted, interrupted, advisory},
}

// backoff is a pause that doubles with each failure.
type backoff struct {
	first, longest time.Duration
	// woken is the pause once the device's status has changed, which may be a sensor that has been fitted.
	woken time.Duration
}

func (b backoff) after(last time.Duration) time.Duration { return min(max(2*last, b.first), b.longest) }

var (
	often  = backoff{first: 3 * time.Second, longest: 3 * time.Second, woken: time.Second}
	soon   = backoff{first: 2 * time.Second, longest: 20 * time.Second, woken: 2 * time.Second}
	later  = backoff{first: 8 * time.Second, longest: 10 * time.Minute, woken: 8 * time.Second}
	seldom = backoff{first: 10 * time.Minute, longest: 10 * time.Minute, woken: time.Minute}
	rarely = backoff{first: time.Hour, longest: time.Hour, woken: 10 * time.Minute}
)

// backoffFor says when a way that has failed is worth another try.
func backoffFor(r *route, p *point) backoff {
	switch {
	case r.standing == advisory:
		return often
	case p.slot == noSlot && !p.isOptional() && !r.worked && !r.hidesStatus():
		return rarely // most of a profile's variables belong to other sensors
	case p.slot == noSlot && r.standing == vacant:
		return later
	case r.worked, r.hidesStatus(), r.standing == vacant && (p.slot == 0 || p.HasCode):
		return soon
	case p.slot > 0 && !p.HasCode && !p.wasRead():
		return seldom // most likely a slot that is not in use
	}
	return later
}

// route is the state of one way to one variable.
type route struct {
	offered  bool // the device's revision, mapping and profile allow this way
	standing standing
	worked   bool // at some time under the present mapping

	pause       time.Duration
	failedAt    time.Time
	closedUntil time.Time // zero while it is open
}

func (r *route) isOpen() bool { return r.offered && r.closedUntil.IsZero() }

// hidesStatus reports whether the way may have a status to give, which we cannot see.
func (r *route) hidesStatus() bool {
	return r.standing == interrupted || r.standing == doubtful || r.standing == lacking && r.worked
}

// step is the machine's one transition.
func (r *route) step(o outcome, p *point, now time.Time) {
	before := r.standing
	r.standing = rules[before][o]
	switch {
	case o == delivered:
		r.worked, r.pause, r.closedUntil = true, 0, time.Time{}
	case o != contradicted:
		r.pause = backoffFor(r, p).after(r.pause)
		r.failedAt, r.closedUntil = now, now.Add(r.pause)
	case r.standing != before:
		r.closedUntil = time.Time{}
	}
}

// shorten has a closed way open no later than so long after its failure.
func (r *route) shorten(pause time.Duration) {
	if at := r.failedAt.Add(pause); at.Before(r.closedUntil) {
		r.closedUntil = at
	}
}

// sharesFate reports whether an outcome of one way also holds for another, so that asking again is pointless.
func sharesFate(asked, other way, o outcome, worked bool) bool {
	switch o {
	case notUsed:
		return worked || asked == byDynamic && other == byPV
	case refused, unanswered:
		return asked.hasStatus() && other.hasStatus()
	default:
		return false
	}
}

// outcomeOf reads an error code.
func outcomeOf(code hart.ResponseCode) outcome {
	switch code {
	case hart.NotImplemented, hart.InvalidSelection, hart.TooFewBytes, hart.BadVariableIndex, hart.IndexNotAllowed:
		return unsupported
	default:
		return refused
	}
}

package link

import (
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// grant is what the last frame on the wire allows this master.
type grant uint8

const (
	noGrant    grant = iota // wait for the wire to stay quiet for RT1
	handedOver              // the token is ours if we start within HOLD
	offered                 // the other master has RT2 to start, and then we may again
)

// token follows the wire to know when this master may transmit. HART has no
// token frame: each ACK or BACK passes the token to the master it does not name.
type token struct {
	master  hart.Master
	char    time.Duration
	latency time.Duration

	grant     grant
	grantedAt time.Time
	busyUntil time.Time // the end of the last activity, which may be our own and lie ahead
	bursting  bool
}

func (t *token) chars(n int) time.Duration { return time.Duration(n) * t.char }

// quiet is RT1, which is also how long to wait for a reply to begin.
func (t *token) quiet() time.Duration { return t.chars(t.master.QuietTime()) + t.latency }

func (t *token) heard(f hart.Frame, at time.Time) {
	t.grant, t.grantedAt = noGrant, at
	if f.Kind == hart.STX {
		return
	}
	t.bursting = t.bursting || f.Kind == hart.BACK || f.Burst
	switch {
	case t.bursting && f.Kind == hart.ACK: // a BACK follows at once
	case f.Master != t.master:
		t.grant = handedOver
	case !t.bursting:
		t.grant = offered
	}
}

// turn returns the earliest time to transmit, if the wire stays silent until then.
func (t *token) turn(now time.Time) time.Time {
	switch {
	case t.grant == handedOver && now.Sub(t.grantedAt) <= t.chars(hart.Hold):
		return now
	case t.bursting:
		// The bursting device resumes after RT1, so only a longer silence shows that it has stopped.
		return t.busyUntil.Add(2 * t.quiet())
	case t.grant == handedOver:
		return t.busyUntil.Add(t.chars(hart.Hold+hart.LinkGrant) + t.latency)
	case t.grant == offered:
		return t.busyUntil.Add(t.chars(hart.LinkGrant) + t.latency)
	}
	return t.busyUntil.Add(t.quiet())
}

// take notes that this master transmits from now until the given time.
func (t *token) take(now, until time.Time) {
	if now.Sub(t.busyUntil) >= 2*t.quiet() {
		t.bursting = false
	}
	t.grant, t.busyUntil = noGrant, until
}

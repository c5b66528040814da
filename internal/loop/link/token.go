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

const (
	// otherMasterLasts is how long another master is assumed to be there after its last frame.
	otherMasterLasts = 5 * time.Minute
	// cautiousRequests is for how many requests another master is assumed to be there: at the start, and after a reply that one may have garbled.
	cautiousRequests = 2
)

// token follows the wire to know when this master may transmit. HART has no
// token frame: each ACK or BACK passes the token to the master it does not name.
type token struct {
	master  hart.Master
	char    time.Duration
	latency time.Duration // as configured
	hold    time.Duration // how long the port may keep back the start of a frame
	late    time.Duration // how much too late replies have come

	grant         grant
	grantedAt     time.Time
	busyUntil     time.Time // the end of the last activity, which may be our own and lie ahead
	bursting      bool
	otherMasterAt time.Time // when another master was last heard
	cautious      int       // what is left of cautiousRequests
}

func (t *token) chars(n int) time.Duration { return time.Duration(n) * t.char }

// replyTime is how long to wait for the first bytes of a reply that the port may hold for so long.
func (t *token) replyTime(hold time.Duration) time.Duration {
	return t.chars(t.master.QuietTime()) + max(t.latency, hold+t.late)
}

// hasOtherMaster reports whether another master may be transmitting while the port still holds its bytes.
func (t *token) hasOtherMaster(now time.Time) bool {
	return t.hold > 0 && (t.cautious > 0 || now.Sub(t.otherMasterAt) < otherMasterLasts)
}

// quiet is RT1, the quiet time after which a master may take the wire, as seen through the port.
func (t *token) quiet(now time.Time) time.Duration {
	if t.hasOtherMaster(now) {
		// The port's delay has used up the primary's head start, so the secondary must be seen to pass.
		return max(t.replyTime(t.hold), t.chars(hart.QuietSecondary+hart.Hold)+t.hold)
	}
	return t.replyTime(t.hold)
}

// linkGrant is RT2, the pause that lets the other master begin, as seen through the port. The port's delay is added only if there is another master.
func (t *token) linkGrant(now time.Time) time.Duration {
	if t.hasOtherMaster(now) {
		return t.chars(hart.LinkGrant) + max(t.latency, t.hold)
	}
	return t.chars(hart.LinkGrant) + t.latency
}

func (t *token) heard(f hart.Frame, at time.Time) {
	t.grant, t.grantedAt = noGrant, at
	if f.Kind == hart.STX || f.Kind == hart.ACK && f.Master != t.master {
		t.otherMasterAt = at
	}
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

// nextTransmit returns the earliest time to transmit, if the wire stays silent until then.
func (t *token) nextTransmit(now time.Time) time.Time {
	switch {
	case t.grant == handedOver && now.Sub(t.grantedAt) <= t.chars(hart.Hold):
		return now
	case t.bursting:
		// The bursting device resumes after RT1, so only a longer silence shows that it has stopped.
		return t.busyUntil.Add(2 * t.quiet(now))
	case t.grant == handedOver:
		return t.busyUntil.Add(t.chars(hart.Hold) + t.linkGrant(now))
	case t.grant == offered:
		return t.busyUntil.Add(t.linkGrant(now))
	}
	return t.busyUntil.Add(t.quiet(now))
}

// take notes that this master transmits from now until the given time.
func (t *token) take(now, until time.Time) {
	if now.Sub(t.busyUntil) >= 2*t.quiet(now) {
		t.bursting = false
	}
	if t.grant == offered {
		t.cautious = max(t.cautious-1, 0)
	}
	t.grant, t.busyUntil = noGrant, until
}

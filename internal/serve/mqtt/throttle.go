package mqtt

import (
	"math"
	"time"

	"golang.org/x/time/rate"
)

const (
	// The window is how many messages may be on their way to the broker.
	minWindow, firstWindow, maxWindow = 4, 16, 1000
	// longestQueue is how long a message may wait behind others, beyond the link's own delay, before the window narrows.
	longestQueue = 500 * time.Millisecond

	// cautiousRate, with its burst, is just below the 100 messages a second that AWS IoT Core takes.
	cautiousRate = 90
	// A rate that the broker has forced holds for rateHolds. Then it doubles every rateDoubles, until the broker discards again.
	rateHolds, rateDoubles = 5 * time.Minute, time.Minute
	// A forced rate that has grown to forgottenRate is no limit any more.
	forgottenRate = 100_000
)

// throttle finds out how fast a broker takes messages. It does no I/O, and what it has learnt of the rate outlasts a connection.
//
// A broker that reads slowly confirms late, which narrows the window. A broker that discards confirms never, which lowers the rate.
type throttle struct {
	limiter *rate.Limiter

	window float64
	// quickest and latest are how long a confirmation has taken on this connection. They are zero before the first.
	quickest, latest time.Duration

	forcedRate float64 // zero unless the broker has discarded
	forcedAt   time.Time
	// taken counts the confirmed messages that were sent in the second from secondBegan, and takenBefore those of the second before.
	taken, takenBefore int
	secondBegan        time.Time
}

func newThrottle() *throttle { return &throttle{limiter: rate.NewLimiter(rate.Inf, 1)} }

// noteConnection forgets the delays of the last connection.
func (t *throttle) noteConnection() {
	t.window = firstWindow
	t.quickest = 0
	t.latest = 0
}

func (t *throttle) hasRoom(inFlight int) bool { return inFlight < int(t.window) }

// overdue is how long a confirmation is waited for while no other comes.
func (t *throttle) overdue() time.Duration { return time.Second + 2*t.latest }

// noteConfirmed takes a message that the broker has confirmed after some delay, while so many were on their way.
func (t *throttle) noteConfirmed(sentAt time.Time, delay time.Duration, inFlight int) {
	if !sentAt.After(t.forcedAt) {
		return // its confirmation has waited behind a discarded message
	}
	t.count(sentAt)
	t.latest = delay
	if t.quickest == 0 || delay < t.quickest {
		t.quickest = max(delay, time.Nanosecond)
	}
	switch {
	case delay > t.quickest+longestQueue:
		t.window = max(t.window-0.5, minWindow)
	case 2*inFlight >= int(t.window):
		t.window = min(t.window+1, maxWindow)
	}
}

func (t *throttle) count(sentAt time.Time) {
	age := sentAt.Sub(t.secondBegan)
	if age >= time.Second {
		t.takenBefore = t.taken
		t.taken = 0
		t.secondBegan = sentAt
	}
	if age >= 2*time.Second {
		t.takenBefore = 0
	}
	t.taken++
}

// noteDiscarded lowers the rate to a little less than the broker has lately taken. Messages that were sent before the last lowering say nothing new.
func (t *throttle) noteDiscarded(sentAt time.Time) {
	if !sentAt.After(t.forcedAt) {
		return
	}
	const margin, smallestStep, largestStep = 0.9, 0.8, 0.25
	next := margin * float64(max(t.taken, t.takenBefore))
	// The bounds are for a message that was lost by accident, while few were sent.
	old := t.learntRate()
	if old < 2*t.forcedRate {
		next = min(max(next, largestStep*old), smallestStep*old)
	} else {
		next = max(next, cautiousRate)
	}
	t.forcedRate = max(next, 1)
	t.forcedAt = time.Now()
	t.window = max(t.window/2, minWindow)
	t.taken = 0
	t.takenBefore = 0
}

// learntRate is in messages a second. It is infinite unless the broker has lately discarded.
func (t *throttle) learntRate() float64 {
	if t.forcedRate == 0 {
		return math.Inf(1)
	}
	const step = 5 * time.Second
	growing := max(time.Since(t.forcedAt)-rateHolds, 0).Truncate(step)
	grown := t.forcedRate * math.Exp2(float64(growing)/float64(rateDoubles))
	if grown >= forgottenRate {
		return math.Inf(1)
	}
	return grown
}

// take allows one message now and returns zero, or says how long to wait. It keeps to the learnt rate, and to a ceiling unless that is zero.
func (t *throttle) take(maxRate float64) (wait time.Duration) {
	limit := t.learntRate()
	if maxRate > 0 {
		limit = min(limit, maxRate)
	}
	if math.IsInf(limit, 1) {
		return 0
	}
	burst := max(int(limit/10), 1)
	if t.limiter.Limit() == rate.Inf {
		t.limiter = rate.NewLimiter(rate.Limit(limit), burst)
	}
	if t.limiter.Limit() != rate.Limit(limit) {
		t.limiter.SetLimit(rate.Limit(limit))
		t.limiter.SetBurst(burst)
	}
	if t.limiter.Allow() {
		return 0
	}
	seconds := (1 - t.limiter.Tokens()) / limit
	return max(time.Duration(seconds*float64(time.Second)), time.Microsecond)
}

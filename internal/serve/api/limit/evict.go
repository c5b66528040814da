package limit

import (
	"cmp"
	"slices"
	"time"
)

// This file decides who gives way when a resource has run out. Idle connections and those with a stalled
// call go first, and busy ones only if their client holds far more than the one who asks. In both groups,
// the client who holds most is the first to lose. A connection with a change in progress never gives way.

const (
	// stalledAfter is how long a call may wait for its client before it gives way to others.
	stalledAfter = 3 * time.Second
	// After these times, an idle connection and a stalled call give way even to a client who holds more.
	idleGrace, stalledGrace = time.Second, 10 * time.Second
	// cutOffAfter is how long an answer waits in the queue before the slow readers of a greedy client give way to it.
	cutOffAfter = time.Second
)

// activity is what a connection is doing, in the order in which connections give way.
type activity int

const (
	unused  activity = iota // has made no call yet: silent, or in its handshake or its first headers
	idle                    // between calls
	stalled                 // a call has waited for the client for stalledAfter
	sending                 // a call waits for the client, which may be slow but steady
	working
	changing
)

// activityAt also returns since when the connection has been waiting for its client, if it is. It needs the lock.
func (c *Conn) activityAt(now time.Time) (_ activity, since time.Time) {
	switch {
	case !c.hasCalled:
		return unused, c.idleSince
	case len(c.calls) == 0:
		return idle, c.idleSince
	}
	for _, call := range c.calls {
		waitingSince := call.waitingSince.Load()
		switch {
		case waitingSince == nil && call.claim.kind == Change:
			return changing, time.Time{}
		case waitingSince != nil && (since.IsZero() || waitingSince.Before(since)):
			since = *waitingSince
		}
	}
	switch {
	case since.IsZero():
		return working, since
	case now.Sub(since) < stalledAfter:
		return sending, since
	}
	return stalled, since
}

// shortage is a connection's wish for more of a resource than is left.
type shortage struct {
	resource resource
	missing  int64
	asker    *Conn
	more     int64
	waiter   *waiter // nil if the asker cannot wait
	now      time.Time
}

// candidate is a connection that may have to give way.
type candidate struct {
	*Conn
	activity activity
	since    time.Time
}

// givesWay reports whether a connection must be closed, when its client holds so much of the resource.
func (l *Limiter) givesWay(c candidate, held int64, s shortage) bool {
	askerHolds := s.asker.client.used[s.resource]
	isOwn := c.client == s.asker.client
	// Twice as much, so that two clients do not take a place from each other in turn.
	holdsFarMore := !isOwn && held > 2*(askerHolds+s.more)
	switch {
	case c.activity < stalled:
		return isOwn || held > askerHolds || s.now.Sub(c.since) >= idleGrace
	case c.activity == stalled:
		return isOwn || held > askerHolds || s.now.Sub(c.since) >= stalledGrace
	case c.activity == changing:
		return false
	case s.waiter == nil:
		return holdsFarMore
	}
	// An answer in the queue can wait for work that ends by itself.
	isGreedy := holdsFarMore && held > l.capacity(s.resource)/4
	return c.activity == sending && isGreedy && s.now.Sub(s.waiter.since) >= cutOffAfter
}

// candidates lists the connections that would give way, with the first to go first.
func (l *Limiter) candidates(s shortage) (found []candidate) {
	for _, conn := range l.conns {
		if conn == s.asker || conn.used[s.resource] == 0 {
			continue
		}
		c := candidate{Conn: conn}
		c.activity, c.since = conn.activityAt(s.now)
		if l.givesWay(c, c.client.used[s.resource], s) {
			found = append(found, c)
		}
	}
	slices.SortFunc(found, func(a, b candidate) int {
		isABusy, isBBusy := a.activity > stalled, b.activity > stalled
		if isABusy != isBBusy {
			return cmp.Compare(a.activity, b.activity)
		}
		return cmp.Or(
			cmp.Compare(b.client.used[s.resource], a.client.used[s.resource]),
			cmp.Compare(a.activity, b.activity),
			a.since.Compare(b.since),
			b.idleSince.Compare(a.idleSince),
		)
	})
	return found
}

// evict frees what is missing, and reports whether it could. If it cannot free all of that, it closes nothing. It needs the lock.
func (l *Limiter) evict(s shortage) bool {
	// A flood of connections loses some to spare, so that the search is not made anew for each.
	spare := l.capacity(s.resource) / 128
	var victims []candidate
	var freed int64
	lost := map[*client]int64{}
	for _, c := range l.candidates(s) {
		isToSpare := c.activity == unused && lost[c.client] > 0 && freed < s.missing+spare
		if freed >= s.missing && !isToSpare {
			break
		}
		if l.givesWay(c, c.client.used[s.resource]-lost[c.client], s) {
			victims = append(victims, c)
			freed += c.used[s.resource]
			lost[c.client] += c.used[s.resource]
		}
	}
	if freed < s.missing {
		return false
	}
	for _, c := range victims {
		if s.resource == subscriptions && c.activity != stalled {
			l.endNewestSubscription(c.Conn)
			continue
		}
		l.remove(c.Conn)
		l.evicted = append(l.evicted, c.Conn)
	}
	return true
}

var errGaveWay = exhausted("all streams are in use, and this one has given way to a client who has fewer; connect again with the last cursor")

// endNewestSubscription spares the connection's other calls, and tells the subscriber why.
func (l *Limiter) endNewestSubscription(c *Conn) {
	for _, call := range slices.Backward(c.calls) {
		if call.claim.isSubscription {
			next := call.claim
			next.isSubscription = false
			call.force(next)
			call.end(errGaveWay)
			return
		}
	}
}

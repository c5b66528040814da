package limit

import (
	"context"
	"slices"
	"sync/atomic"
	"time"
)

// The memory of a call, as measured.
const (
	// costOfCall is its goroutine and its bookkeeping, without its headers, its request and its answer.
	costOfCall = 20_000
	// ordinarySubscription has room for usual headers and filters. What a subscription takes beyond it competes with other calls.
	ordinarySubscription = costOfCall + 8_000
)

// Kind says how much a call matters when memory is short.
type Kind int

// The kinds of call.
const (
	// Read is any call that may be repeated at no cost.
	Read Kind = iota
	// Probe may use the memory that reads must leave.
	Probe
	// Change may use that memory too, and is not evicted while it runs.
	Change
)

// claim is what one call holds.
type claim struct {
	kind            Kind
	request, answer int64 // in bytes; the request includes costOfCall
	isGathering     bool
	isSubscription  bool
}

func (c claim) usage() (u usage) {
	if c.isSubscription {
		u[subscriptions] = 1
		u[subscriberMemory] = min(c.request, ordinarySubscription)
	}
	u[memory] = c.request + c.answer - u[subscriberMemory]
	if c.kind == Read {
		u[readMemory] = u[memory]
		u[answerMemory] = c.answer
	}
	if c.isGathering {
		u[gatheringMemory] = c.answer
	}
	return u
}

// Reservation is what a call holds until its answer has been sent. Its methods are for the call's own goroutine.
type Reservation struct {
	conn *Conn
	// waitingSince is when the client last took some of the answer, or began to send the request. It is nil while the gateway is at work.
	waitingSince atomic.Pointer[time.Time]
	// hasAnswer spares the lock to the calls that have never queued.
	hasAnswer atomic.Bool

	// The limiter's lock guards these.
	claim claim
	end   context.CancelCauseFunc // of a subscription
}

// Reserve admits a call, whose headers take so many bytes, and charges the connection to a client. Unless it fails, the caller must call Release.
func (c *Conn) Reserve(client string, kind Kind, headerBytes int64) (*Reservation, error) {
	l := c.limiter
	l.mu.Lock()
	defer l.unlock()
	l.charge(c, client)
	c.forgetInput(headerBytes)
	r := &Reservation{conn: c}
	err := r.try(claim{kind: kind, request: costOfCall + headerBytes}, nil)
	if err != nil {
		return nil, err
	}
	c.hasCalled = true
	c.calls = append(c.calls, r)
	return r, nil
}

// Release gives back all that the call holds.
func (r *Reservation) Release() {
	c := r.conn
	c.limiter.mu.Lock()
	defer c.limiter.unlock()
	c.calls = slices.DeleteFunc(c.calls, func(other *Reservation) bool { return other == r })
	c.idleSince = time.Now()
	c.forgetInput(0)
	r.force(claim{})
	c.limiter.serveQueue()
}

// Grow reserves more memory for the request, or refuses at once. A negative amount gives memory back.
func (r *Reservation) Grow(bytes int64) error {
	if bytes == 0 {
		return nil
	}
	r.conn.limiter.mu.Lock()
	defer r.conn.limiter.unlock()
	next := r.claim
	next.request += bytes
	return r.try(next, nil)
}

// CountAsRead is for a call that was taken for a change before its route was known. It fails if reads have no room.
func (r *Reservation) CountAsRead() error {
	r.conn.limiter.mu.Lock()
	defer r.conn.limiter.unlock()
	next := r.claim
	next.kind = Read
	return r.try(next, nil)
}

// Subscribe makes the call one of the subscribers, which are limited by their number and not by their memory.
// The limiter calls end, which must not block, if the subscription has to give way.
func (r *Reservation) Subscribe(end context.CancelCauseFunc) error {
	r.conn.limiter.mu.Lock()
	defer r.conn.limiter.unlock()
	r.end = end
	next := r.claim
	next.isSubscription = true
	return r.try(next, nil)
}

// HoldAnswer says that the answer is about to be sent, and takes so many bytes from now on.
func (r *Reservation) HoldAnswer(bytes int64) {
	const negligible = 4 << 10
	if bytes <= negligible && !r.hasAnswer.Load() {
		return
	}
	r.conn.limiter.mu.Lock()
	defer r.conn.limiter.unlock()
	next := r.claim
	next.answer = bytes
	next.isGathering = false
	r.force(next)
	r.conn.limiter.serveQueue()
}

// WaitForClient says that the call can go on only when its client sends or reads. Each further call says that the client has done so.
func (r *Reservation) WaitForClient() { r.waitingSince.Store(new(time.Now())) }

// Resume ends the wait for the client.
func (r *Reservation) Resume() { r.waitingSince.Store(nil) }

// try changes the claim if there is room. It needs the lock.
func (r *Reservation) try(next claim, w *waiter) error {
	c := r.conn
	calls := c.ofCalls
	calls.replace(r.claim.usage(), next.usage())
	err := c.limiter.makeRoom(c, c.usageWith(calls, c.input), w)
	if err != nil {
		return err
	}
	r.force(next)
	return nil
}

// force changes the claim whether or not there is room. It needs the lock.
func (r *Reservation) force(next claim) {
	c := r.conn
	c.ofCalls.replace(r.claim.usage(), next.usage())
	r.claim = next
	r.hasAnswer.Store(next.answer > 0)
	c.limiter.book(c, c.usageWith(c.ofCalls, c.input))
}

type reservationKey struct{}

// With attaches a reservation to its call.
func With(ctx context.Context, r *Reservation) context.Context {
	return context.WithValue(ctx, reservationKey{}, r)
}

// From returns the reservation that With has attached.
func From(ctx context.Context) *Reservation {
	r, _ := ctx.Value(reservationKey{}).(*Reservation)
	return r
}

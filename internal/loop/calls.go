package loop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

// QueueLimit is how many callers' requests may wait on one loop. At half the
// wire's time, the last of them is served in about half a minute.
const QueueLimit = 24

// callPatience is how long a device may answer a caller with "busy".
const callPatience = 30 * time.Second

// Errors of Send and Read.
var (
	ErrQueueFull       = fmt.Errorf("%d requests are already waiting for this loop; try again in a few seconds", QueueLimit)
	ErrPortDown        = errors.New("the loop's port is not available")
	ErrStopped         = errors.New("the loop has stopped")
	ErrOffline         = errors.New("the device is offline")
	ErrUnknownVariable = errors.New("the device has no such variable")
	ErrNotReached      = errors.New("the request did not get through")
	// ErrUnanswered marks a request that may have reached the device. Without it, the device has not acted.
	ErrUnanswered = errors.New("the device did not answer")
)

// call is a caller's work on one device. Its step runs on the loop's goroutine
// and takes one transaction, until it reports that it is done.
type call struct {
	gone func() error // the caller's context
	id   hart.DeviceID
	step func(context.Context, *call, *device) (done bool, err error)
	wait wait
	done chan error
	// delayed says that the device has begun work on the request, and not yet given the result.
	delayed bool
}

type callQueue struct {
	mu     sync.Mutex
	calls  []*call
	closed error // why calls are refused
}

func (q *callQueue) add(c *call) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed != nil:
		return q.closed
	case len(q.calls) >= QueueLimit:
		return ErrQueueFull
	}
	q.calls = append(q.calls, c)
	return nil
}

func (q *callQueue) waiting() []*call {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Clone(q.calls)
}

func (q *callQueue) finish(c *call, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.calls = slices.DeleteFunc(q.calls, func(other *call) bool { return other == c })
	if err != nil && c.delayed {
		err = fmt.Errorf("%w: %w", ErrUnanswered, err)
	}
	c.done <- err
}

func (q *callQueue) shut(reason error) {
	q.mu.Lock()
	q.closed = reason
	q.mu.Unlock()
	for _, c := range q.waiting() {
		q.finish(c, reason)
	}
}

func (q *callQueue) reopen() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = nil
}

// await always waits for the loop's verdict, since only the loop knows whether a request went out.
func (l *Loop) await(ctx context.Context, id hart.DeviceID, step func(context.Context, *call, *device) (bool, error)) error {
	c := &call{gone: ctx.Err, id: id, step: step, done: make(chan error, 1)}
	if err := l.calls.add(c); err != nil {
		return err
	}
	return <-c.done
}

func (l *Loop) callJob(now time.Time) job {
	var next job
	for _, c := range l.calls.waiting() {
		switch d := l.device(c.id); {
		case c.gone() != nil:
			l.calls.finish(c, c.gone())
		case d == nil || d.presence != Online:
			l.calls.finish(c, ErrOffline)
		case next == nil && c.wait.over(now):
			next = func(ctx context.Context) {
				if done, err := c.step(ctx, c, d); done || err != nil {
					l.calls.finish(c, err)
				}
			}
		}
	}
	return next
}

// exchange sends a caller's request. It is not done while the device asks for more time.
func (l *Loop) exchange(ctx context.Context, c *call, d *device, request hart.Request, once bool) (hart.Reply, []devices.Variable, bool, error) {
	reply, err := l.askOptional(ctx, d, request, once)
	switch {
	case errors.Is(err, link.ErrNoReply), errors.Is(err, link.ErrGarbled), l.broken != nil:
		c.delayed = false
		return hart.Reply{}, nil, true, fmt.Errorf("%w: %w", ErrUnanswered, err)
	case err != nil:
		return hart.Reply{}, nil, true, fmt.Errorf("%w: %w", ErrNotReached, err)
	}
	read := l.absorb(d, request, reply)
	c.delayed = reply.Code == hart.DelayStarted || reply.Code == hart.DelayRunning
	if reply.Code.IsPending() && c.wait.extend(time.Now()) < callPatience {
		return hart.Reply{}, nil, false, nil
	}
	c.wait = wait{}
	return reply, read, true, nil
}

// Repeat says whether a request may be sent again when its reply is lost.
type Repeat bool

// The choices of Repeat.
const (
	Retry Repeat = true
	Once  Repeat = false
)

// Send queues one command for a device and returns its reply, which may hold an
// error code. It returns soon after the context ends, but never in mid-transaction.
func (l *Loop) Send(ctx context.Context, id hart.DeviceID, request hart.Request, repeat Repeat) (hart.Reply, error) {
	var reply hart.Reply
	err := l.await(ctx, id, func(ctx context.Context, c *call, d *device) (done bool, err error) {
		reply, _, done, err = l.exchange(ctx, c, d, request, repeat == Once)
		return done, err
	})
	return reply, err
}

// Read fetches variables from a device now, by name or slot. With no names it
// fetches all. The values also go to the observer, as any reading does.
func (l *Loop) Read(ctx context.Context, id hart.DeviceID, names []string) ([]devices.Variable, error) {
	const spareRequests = 8 // for a device that must first be asked in other ways
	var values []devices.Variable
	fruitless, left := 0, 0
	err := l.await(ctx, id, func(ctx context.Context, c *call, d *device) (bool, error) {
		if chore, ok := d.instrument.Chore(time.Now()); ok && !d.instrument.Ready() {
			reply, _, done, err := l.exchange(ctx, c, d, chore, false)
			if done && reply.Code.IsPending() {
				err = fmt.Errorf("%w: it is busy", ErrUnanswered)
			}
			return false, err
		}
		missing, err := d.instrument.Resolve(names)
		if err != nil {
			return true, fmt.Errorf("%w: %w", ErrUnknownVariable, err)
		}
		missing = slices.DeleteFunc(missing, func(name string) bool {
			return slices.ContainsFunc(values, func(v devices.Variable) bool { return v.Name == name })
		})
		if len(missing) == 0 {
			return true, nil
		}
		if len(missing) != left {
			fruitless, left = 0, len(missing)
		}
		request := d.instrument.Poll(missing).Request
		reply, read, done, err := l.exchange(ctx, c, d, request, false)
		read = slices.DeleteFunc(slices.Clone(read), func(v devices.Variable) bool { return !slices.Contains(missing, v.Name) })
		values = append(values, read...)
		if done && err == nil && len(read) == 0 {
			if fruitless++; fruitless > spareRequests || reply.Code.IsPending() {
				return true, fmt.Errorf("%w with a value for %s: %s", ErrUnanswered, missing[0], reply.Code.Meaning(request.Command))
			}
		}
		return len(read) == len(missing), err
	})
	return values, err
}

// Check has the loop make sure soon that a device is still there. It does not wait.
func (l *Loop) Check(id hart.DeviceID) {
	_ = l.calls.add(&call{ // a loop that is down or busy finds out by itself
		gone: context.Background().Err, id: id, done: make(chan error, 1),
		step: func(_ context.Context, _ *call, d *device) (bool, error) { d.doubted = true; return true, nil },
	})
}

// Occupant says what answers at a poll address.
type Occupant struct {
	Taken bool
	ID    *hart.DeviceID // nil if the address is vacant, or the replies cannot be read
}

// Probe asks at a poll address, searched or not, on behalf of a device that is to go there or may have.
func (l *Loop) Probe(ctx context.Context, id hart.DeviceID, address hart.PollAddress) (occupant Occupant, err error) {
	f := hart.Frame{Kind: hart.STX, Address: hart.ShortAddress(address), Master: l.config.Link.Master}
	err = l.await(ctx, id, func(ctx context.Context, _ *call, d *device) (bool, error) {
		for range 3 {
			reply, err := l.transact(ctx, f, l.preambles(nil))
			if err != nil && !isMiss(err) {
				return true, fmt.Errorf("%w: %w", ErrNotReached, err)
			}
			l.meter.probes++
			occupant.Taken = occupant.Taken || err == nil || !errors.Is(err, link.ErrNoReply) && l.config.Endpoint.Medium.IsWire()
			if identity, err := hart.DecodeIdentity(reply.Data); err == nil {
				if occupant.ID = &identity.ID; identity.ID == id {
					l.move(d, &address)
				}
				break
			}
		}
		return true, nil
	})
	return occupant, err
}

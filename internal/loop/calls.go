package loop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
	"github.com/hartgate/hartgate/internal/tracing"
)

// QueueLimit is how many readers' requests may wait on one loop, and how many of changes beside
// them. At half the wire's time, the last of them is served in about half a minute.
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
	// ErrUnfinished marks a request that the device has begun, and may yet complete. It is an ErrUnanswered.
	ErrUnfinished = fmt.Errorf("%w with a result, after it had begun", ErrUnanswered)
)

type changeKey struct{}

// ForChange marks the requests that are made with a context as part of a change. They have
// room of their own in the queue and every other turn, so that readers cannot keep them waiting.
func ForChange(ctx context.Context) context.Context { return context.WithValue(ctx, changeKey{}, true) }

// call is a caller's work on one device. Its step runs on the loop's goroutine
// and takes one transaction, until it reports that it is done.
type call struct {
	gone     func() error // the caller's context
	id       hart.DeviceID
	step     func(context.Context, *call, *device) (done bool, err error)
	wait     wait
	span     trace.Span // of the step in progress
	done     chan error
	isChange bool
	// delayed says that the device has begun work on the request, and not yet given the result.
	delayed bool
}

type callQueue struct {
	mu     sync.Mutex
	calls  []*call
	closed error // why calls are refused

	servedChange bool // the last call served was part of a change; only the loop touches this
}

func (q *callQueue) add(c *call) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	alike := 0
	for _, other := range q.calls {
		if other.isChange == c.isChange {
			alike++
		}
	}
	switch {
	case q.closed != nil:
		return q.closed
	case alike >= QueueLimit:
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
	_, queued := tracing.Start(ctx, "loop.queue", attribute.String("loop", l.config.Name))
	defer queued.End()
	c := &call{gone: ctx.Err, id: id, done: make(chan error, 1), step: func(running context.Context, c *call, d *device) (bool, error) {
		queued.End()
		_, span := tracing.Start(ctx, "hart.transaction", attribute.String("device", id.String()))
		defer span.End()
		c.span = span
		done, err := step(running, c, d)
		if err != nil {
			span.SetStatus(codes.Error, err.Error())
		}
		return done, err
	}}
	c.isChange = ctx.Value(changeKey{}) != nil
	if err := l.calls.add(c); err != nil {
		return err
	}
	return <-c.done
}

func (l *Loop) callJob(now time.Time) job {
	var next *call
	hasTurn := func(c *call) bool { return c.isChange != l.calls.servedChange }
	for _, c := range l.calls.waiting() {
		switch d := l.device(c.id); {
		case c.gone() != nil:
			l.calls.finish(c, c.gone())
		case d == nil || d.presence != Online:
			l.calls.finish(c, ErrOffline)
		case !c.wait.over(now) || !d.delay.allows(c, now):
		case next == nil || hasTurn(c) && !hasTurn(next):
			next = c
		}
	}
	if next == nil {
		return nil
	}
	return func(ctx context.Context) {
		l.calls.servedChange = next.isChange
		done, err := next.step(ctx, next, l.device(next.id))
		if done || err != nil {
			l.calls.finish(next, err)
		}
	}
}

// exchange sends a caller's request. It is not done while the device asks for more time.
func (l *Loop) exchange(ctx context.Context, c *call, d *device, request hart.Request, p persistence) (hart.Reply, []devices.Variable, bool, error) {
	before := d.counters.Requests
	reply, err := l.askOptional(ctx, d, request, p)
	c.span.SetAttributes(attribute.Int("command", int(request.Command)), attribute.Int64("attempts", int64(d.counters.Requests-before)))
	switch {
	case errors.Is(err, link.ErrNoReply), errors.Is(err, link.ErrGarbled), l.broken != nil:
		c.delayed = false
		return hart.Reply{}, nil, true, fmt.Errorf("%w: %w", ErrUnanswered, err)
	case err != nil:
		return hart.Reply{}, nil, true, fmt.Errorf("%w: %w", ErrNotReached, err)
	}
	c.span.SetAttributes(attribute.Int("response_code", int(reply.Code)))
	read := l.absorb(d, request, reply)
	d.delay.note(c, reply.Code)
	c.delayed = reply.Code == hart.DelayStarted || reply.Code == hart.DelayRunning
	if reply.Code.IsPending() && c.wait.extend(time.Now()) < callPatience {
		return hart.Reply{}, nil, false, nil
	}
	c.wait = wait{}
	return reply, read, true, nil
}

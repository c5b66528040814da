// Package calls queues callers' requests for one loop. Any goroutine may add a
// call and wait for it; only the loop's own serves them.
package calls

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/pace"
)

// Limit is how many readers' requests may wait on one loop, and how many of changes beside
// them. At half the wire's time, the last of them is served in about half a minute.
const Limit = 24

// patience is how long a device may answer a caller with "busy".
const patience = 30 * time.Second

// Errors of a call.
var (
	ErrFull = fmt.Errorf("%d requests are already waiting for this loop; try again in a few seconds", Limit)
	// ErrUnanswered marks a request that may have reached the device. Without it, the device has not acted.
	ErrUnanswered = errors.New("the device did not answer")
)

type changeKey struct{}

// ForChange marks the calls that are made with a context as part of a change. They have
// room of their own in the queue and every other turn, so that readers cannot keep them waiting.
func ForChange(ctx context.Context) context.Context { return context.WithValue(ctx, changeKey{}, true) }

// Step runs on the loop's goroutine and takes one turn on the wire. It is run again until it is done or fails.
type Step func(context.Context, *Call) (done bool, err error)

// Call is a caller's work on one device.
type Call struct {
	device   hart.DeviceID
	number   uint64
	step     Step
	gone     func() error // the error of the caller's context
	isChange bool
	verdict  chan error

	busy      pace.Wait
	isDelayed bool
}

// Device is the device that the call is for.
func (c *Call) Device() hart.DeviceID { return c.device }

// Number tells the call from the others of its queue.
func (c *Call) Number() uint64 { return c.number }

// Wait waits for the loop's verdict even if the caller's context ends, since only the loop knows whether a request went out.
func (c *Call) Wait() error { return <-c.verdict }

// NoteReply reports whether the device asks for more time, and is to be asked again.
func (c *Call) NoteReply(code hart.ResponseCode, now time.Time) (asksAgain bool) {
	c.isDelayed = code == hart.DelayStarted || code == hart.DelayRunning
	if code.IsPending() {
		waited := c.busy.Extend(now)
		asksAgain = waited < patience
	}
	if !asksAgain {
		c.busy = pace.Wait{}
	}
	return asksAgain
}

// NoteSilence keeps the queue from adding ErrUnanswered to the error of a step that has it already.
func (c *Call) NoteSilence() { c.isDelayed = false }

// IsDelayed reports whether the device has begun work on the request, and not yet given the result.
func (c *Call) IsDelayed() bool { return c.isDelayed }

// Queue holds the calls that wait. The zero value is open and empty.
type Queue struct {
	mu     sync.Mutex
	calls  []*Call
	added  uint64
	closed error // why calls are refused

	servedChange bool // the last call served was part of a change; only the loop touches this
}

// Add queues a call, or refuses it at once.
func (q *Queue) Add(ctx context.Context, device hart.DeviceID, step Step) (*Call, error) {
	isChange := ctx.Value(changeKey{}) != nil
	q.mu.Lock()
	defer q.mu.Unlock()
	alike := 0
	for _, other := range q.calls {
		if other.isChange == isChange {
			alike++
		}
	}
	switch {
	case q.closed != nil:
		return nil, q.closed
	case alike >= Limit:
		return nil, ErrFull
	}
	q.added++
	c := &Call{device: device, number: q.added, step: step, gone: ctx.Err, isChange: isChange, verdict: make(chan error, 1)}
	q.calls = append(q.calls, c)
	return c, nil
}

// Len counts the calls that wait.
func (q *Queue) Len() int {
	q.mu.Lock()
	defer q.mu.Unlock()
	return len(q.calls)
}

// Next returns the next step to take: of the oldest call that is ready, with readers and changes by turns.
// It first ends the calls whose caller has gone, and those for which the check returns an error.
func (q *Queue) Next(now time.Time, check func(*Call) (isReady bool, err error)) pace.Job {
	var next *Call
	hasTurn := func(c *Call) bool { return c.isChange != q.servedChange }
	for _, c := range q.waiting() {
		isReady, err := check(c)
		if c.gone() != nil {
			err = c.gone()
		}
		switch {
		case err != nil:
			q.finish(c, err)
		case !isReady || !c.busy.IsOver(now):
		case next == nil || hasTurn(c) && !hasTurn(next):
			next = c
		}
	}
	if next == nil {
		return nil
	}
	return func(ctx context.Context) {
		q.servedChange = next.isChange
		done, err := next.step(ctx, next)
		if done || err != nil {
			q.finish(next, err)
		}
	}
}

// Shut ends every call for a reason, and refuses new ones for the same.
func (q *Queue) Shut(reason error) {
	q.setClosed(reason)
	for _, c := range q.waiting() {
		q.finish(c, reason)
	}
}

// Reopen takes calls again.
func (q *Queue) Reopen() { q.setClosed(nil) }

func (q *Queue) setClosed(reason error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = reason
}

func (q *Queue) waiting() []*Call {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Clone(q.calls)
}

func (q *Queue) finish(c *Call, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.calls = slices.DeleteFunc(q.calls, func(other *Call) bool { return other == c })
	if err != nil && c.isDelayed {
		err = fmt.Errorf("%w: %w", ErrUnanswered, err)
	}
	c.verdict <- err
}

package control

import (
	"context"
	"sync"

	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/loop"
)

// maxWaiting is how many changes may wait for one device.
const maxWaiting = 16

// requestKey names a request that may be repeated. One without an ID cannot be.
type requestKey struct{ actor, id string }

// admission counts the changes in progress, lets only one with a request ID run at a
// time, and bounds those that wait for a device. The zero value is open.
type admission struct {
	running sync.WaitGroup

	mu       sync.Mutex
	isShut   bool
	requests map[requestKey]chan struct{} // those in progress; closed at their end
	waiting  map[string]int               // by device
}

// admit lets a change in, after any that has the same request ID has ended.
func (a *admission) admit(ctx context.Context, key requestKey) (release func(), err error) {
	for {
		ahead, err := a.enter(key)
		if err != nil {
			return nil, err
		}
		if ahead == nil {
			return func() { a.leave(key) }, nil
		}
		select {
		case <-ahead:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// enter admits a change, or returns the end of the one that it must wait for.
func (a *admission) enter(key requestKey) (ahead <-chan struct{}, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.isShut:
		return nil, loop.ErrStopped
	case a.requests[key] != nil:
		return a.requests[key], nil
	case a.requests == nil:
		a.requests = map[requestKey]chan struct{}{}
	}
	if key.id != "" {
		a.requests[key] = make(chan struct{})
	}
	a.running.Add(1)
	return nil, nil
}

func (a *admission) leave(key requestKey) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if key.id != "" {
		close(a.requests[key])
		delete(a.requests, key)
	}
	a.running.Done()
}

// queueFor counts a change as waiting for a device, unless too many are.
func (a *admission) queueFor(device string) (leave func(), err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.waiting[device] >= maxWaiting {
		return nil, failure.Crowded.Errorf("%d changes are already waiting for this device; try again later", maxWaiting)
	}
	if a.waiting == nil {
		a.waiting = map[string]int{}
	}
	a.waiting[device]++
	return func() {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.waiting[device]--
	}, nil
}

// shut admits no more changes.
func (a *admission) shut() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.isShut = true
}

// wait returns when all that were admitted have been released.
func (a *admission) wait() { a.running.Wait() }

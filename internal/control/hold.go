package control

import (
	"context"
	"slices"

	"google.golang.org/grpc/codes"
)

// Hold waits until no change that has begun is left on some loops, and lets none begin there until it is released.
// Only one caller may hold at a time.
func (c *Controller) Hold(ctx context.Context, loops []string) (release func(), err error) {
	setHeld := func(held []string) (begun []chan struct{}) {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.held = held
		for a, ended := range c.begun {
			if slices.Contains(held, a.record.GetLoop()) {
				begun = append(begun, ended)
			}
		}
		return begun
	}
	release = func() { setHeld(nil) }
	begun := setHeld(loops)
	for _, ended := range begun {
		c.Log.Info("the reload waits for a change that has begun")
		select {
		case <-ended:
		case <-ctx.Done():
			release()
			return nil, ctx.Err()
		}
	}
	return release, nil
}

// markBegun makes a reload wait for the attempt, unless one is waiting already.
func (a *attempt) markBegun() error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if slices.Contains(a.held, a.record.GetLoop()) {
		return failure(codes.Unavailable, "nothing was sent, because the loop is about to restart with new settings; try again")
	}
	a.begun[a] = make(chan struct{})
	return nil
}

func (a *attempt) markEnded() {
	a.mu.Lock()
	defer a.mu.Unlock()
	if ended := a.begun[a]; ended != nil {
		close(ended)
		delete(a.begun, a)
	}
}

// Package pace spaces work out in time: it sleeps, backs off, holds work to a budget, and shares time among kinds of work.
package pace

import (
	"context"
	"math/rand/v2"
	"time"
)

// Sleep reports false if the context ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

// Wake signals on a channel with a buffer of one, without waiting. Signals that come before the last has been received count as one.
func Wake(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// Backoff gives the pauses between attempts at something that keeps failing.
type Backoff struct {
	Min, Max time.Duration

	last time.Duration
}

// Next doubles the limit each time, from Min up to Max, and returns a pause in the
// upper half of it, so that those who have failed together do not return together.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, b.Min), b.Max)
	return b.last/2 + rand.N(b.last/2)
}

// Reset starts again from Min.
func (b *Backoff) Reset() { b.last = 0 }

// The bounds of the pause between two tries of a Wait.
const (
	minWait = 100 * time.Millisecond
	MaxWait = 2 * time.Second
)

// Wait spaces out the repeats of a request that a device is not ready for. The zero value is over.
type Wait struct {
	since, until time.Time
}

// WaitUntil returns a wait that is over at a given time.
func WaitUntil(t time.Time) Wait { return Wait{until: t} }

// IsOver reports whether the next try is due.
func (w *Wait) IsOver(now time.Time) bool { return !now.Before(w.until) }

// End is when the next try is due.
func (w *Wait) End() time.Time { return w.until }

// HasBegun reports whether a try has been put off.
func (w *Wait) HasBegun() bool { return !w.since.IsZero() }

// Extend puts the next try off, further each time, and returns how long the wait has lasted.
func (w *Wait) Extend(now time.Time) time.Duration {
	if w.since.IsZero() {
		w.since = now
	}
	waited := now.Sub(w.since)
	w.until = now.Add(min(max(waited/2, minWait), MaxWait))
	return waited
}

// CountFrom has the wait's length counted anew, and leaves the next try where it is.
func (w *Wait) CountFrom(now time.Time) { w.since = now }

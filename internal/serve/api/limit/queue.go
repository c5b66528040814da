package limit

import (
	"context"
	"slices"
	"time"
)

// This file is the queue in which large answers wait for memory.

const (
	// smallAnswer is the most memory that an answer takes without queueing.
	smallAnswer = 64 << 10
	// longestWait is how long an answer waits for memory.
	longestWait = 30 * time.Second
	// retryEvery is how soon the queue notices that a call has stalled, which no event tells.
	retryEvery = 250 * time.Millisecond
)

var errNoTurn = exhausted("too many large answers are in progress; try again, or ask for smaller pages")

type waiter struct {
	call     *Reservation
	bytes    int64
	since    time.Time
	admitted chan struct{}
}

// AwaitAnswer reserves the memory in which an answer is to be made, and waits for that if need be.
func (r *Reservation) AwaitAnswer(ctx context.Context, bytes int64) error {
	if bytes <= smallAnswer {
		return r.Grow(bytes)
	}
	l := r.conn.limiter
	w := &waiter{call: r, bytes: bytes, since: time.Now(), admitted: make(chan struct{})}
	l.mu.Lock()
	l.queue = append(l.queue, w)
	l.serveQueue()
	l.unlock()

	var err error
	select {
	case <-w.admitted:
		return nil
	case <-ctx.Done():
		err = ctx.Err()
	case <-time.After(longestWait):
		err = errNoTurn
	}
	l.mu.Lock()
	defer l.unlock()
	l.leaveQueue(w)
	return err
}

// The methods below need the lock.

func (l *Limiter) leaveQueue(w *waiter) {
	l.queue = slices.DeleteFunc(l.queue, func(other *waiter) bool { return other == w })
}

// serveQueue admits answers until the next one does not fit.
func (l *Limiter) serveQueue() {
	for w := l.nextWaiter(); w != nil; w = l.nextWaiter() {
		next := w.call.claim
		// No answer is too large to get its turn, however little the subscribers leave.
		next.answer = min(w.bytes, l.capacity(answerMemory)/2)
		next.isGathering = true
		err := w.call.try(next, w)
		if err != nil {
			break
		}
		l.leaveQueue(w)
		close(w.admitted)
	}
	if len(l.queue) > 0 && l.retry == nil {
		l.retry = time.AfterFunc(retryEvery, func() {
			l.mu.Lock()
			defer l.unlock()
			l.retry = nil
			l.serveQueue()
		})
	}
}

// nextWaiter chooses the answer that leaves its client with the least memory, and the oldest among equals.
// It passes over the clients who keep the stores busy already.
func (l *Limiter) nextWaiter() (next *waiter) {
	mostGathering := l.capacity(answerMemory) / 3
	var least int64
	for _, w := range l.queue {
		c := w.call.conn
		if c.isClosed || c.client.used[gatheringMemory] >= mostGathering {
			continue
		}
		total := c.client.used[answerMemory] + w.bytes
		if next == nil || total < least {
			next = w
			least = total
		}
	}
	return next
}

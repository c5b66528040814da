// Package follow copies the journal to a destination, such as PostgreSQL or a broker. Each follower has a named cursor, and records expire only
// once every follower has them, unless the journal is full. A destination that is down or slow delays nothing else.
// A new follower is a package of its own that implements Connection, as store/postgres/forward.go and serve/mqtt/json.go do.
// It gets its settings from gateway/config, and its name goes into journal.Options.Followers or Outlets. It is started in
// gateway/gateway.go, or in gateway/outlets.go if a reload can change it, and is reported in gateway/status.go. The journal
// saves cursors only now and then, so a destination that must get each record once keeps its own, as PostgreSQL does.
package follow

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/lib/pace"
	"github.com/hartgate/hartgate/internal/store"
)

const (
	minBackoff, maxBackoff = 250 * time.Millisecond, 5 * time.Second
	// flushTimeout is how long a follower that is stopping tries to empty its backlog.
	flushTimeout = 3 * time.Second
	// logEvery is the least time between two log entries about one outage.
	logEvery = time.Minute
)

// ErrNotConnected is the failure of a follower whose first try has not ended.
var ErrNotConnected = errors.New("not connected yet")

// Journal is what a follower follows, and where its cursor is kept.
type Journal interface {
	Opened() <-chan struct{}
	Head() (sequence int64, grown <-chan struct{})
	Cursor(follower string) int64
	SetCursor(follower string, sequence int64)
	Backlog(ctx context.Context, follower string) (store.Backlog, error)
}

// Connection is an open way to a destination. It is closed and made anew after any error.
type Connection interface {
	// Deliver hands over the records up to head, and calls Advance as the destination takes them.
	// The last delivery is the one after the follower has been told to stop.
	Deliver(ctx context.Context, head int64, isLast bool) error
	Close(context.Context)
}

// Options describe one follower.
type Options struct {
	// Name is the cursor's name in the journal, and the destination's in messages. It must never change.
	Name string
	// Spacing is the least time between deliveries, which gathers live records into few of them.
	Spacing time.Duration
	// Heartbeat is the longest wait for new records, after which there is a delivery of none.
	Heartbeat time.Duration
	Log       *slog.Logger
}

// Follower keeps one destination up with the journal. Its methods are safe for concurrent use.
type Follower struct {
	options Options
	journal Journal

	mu       sync.Mutex
	failure  error
	loggedAt time.Time
}

// New prepares a follower. The caller runs it.
func New(j Journal, o Options) *Follower {
	return &Follower{options: o, journal: j, failure: ErrNotConnected}
}

// Run connects and delivers until the context ends, and then tries briefly to deliver the rest. It reconnects with backoff.
func (f *Follower) Run(ctx context.Context, connect func(context.Context) (Connection, error)) {
	select {
	case <-f.journal.Opened():
	case <-ctx.Done():
		return
	}
	flushing, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	stopListening := context.AfterFunc(ctx, func() { time.AfterFunc(flushTimeout, cancel) })
	defer stopListening()
	backoff := pace.Backoff{Min: minBackoff, Max: maxBackoff}
	for {
		began := time.Now()
		isLastTry := ctx.Err() != nil
		err := f.connectAndDeliver(flushing, ctx, connect)
		if err == nil || isLastTry || flushing.Err() != nil {
			return
		}
		f.Fail(err)
		if time.Since(began) > maxBackoff {
			backoff.Reset()
		}
		pace.Sleep(ctx, backoff.Next())
	}
}

// connectAndDeliver works until ctx ends. It returns nil once running has ended and it has caught up.
func (f *Follower) connectAndDeliver(ctx, running context.Context, connect func(context.Context) (Connection, error)) error {
	conn, err := connect(ctx)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	isLast := false
	for {
		head, grown := f.journal.Head()
		err := conn.Deliver(ctx, head, isLast)
		if err != nil || isLast {
			return err
		}
		select {
		case <-grown:
		case <-time.After(f.options.Heartbeat):
		case <-running.Done():
		}
		slept := pace.Sleep(running, f.options.Spacing)
		isLast = !slept
	}
}

// Cursor is the last record that the destination is known to have.
func (f *Follower) Cursor() int64 { return f.journal.Cursor(f.options.Name) }

// Resume sets the cursor to where the destination says that it stands, which is further back if it has been restored.
func (f *Follower) Resume(sequence int64) { f.journal.SetCursor(f.options.Name, sequence) }

// Advance notes that the destination works, and has the records up to a sequence number. Retention may now let them go.
func (f *Follower) Advance(sequence int64) {
	f.journal.SetCursor(f.options.Name, sequence)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failure != nil {
		f.options.Log.Info(f.options.Name + " is taking history")
	}
	f.failure = nil
}

// Fail notes why the destination takes no records. It logs the first failure of an outage, and a different one at most every logEvery.
func (f *Follower) Fail(err error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	isNews := f.failure == nil || f.failure.Error() != err.Error() && time.Since(f.loggedAt) > logEvery
	if isNews {
		f.options.Log.Warn("history is not reaching "+f.options.Name+"; it waits in the journal", "error", err)
		f.loggedAt = time.Now()
	}
	f.failure = err
}

// Err says why the destination takes no records at present. It is nil while it does.
func (f *Follower) Err() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failure
}

// Behind counts the records that the destination lacks. The lag is the age of the first of them.
func (f *Follower) Behind(ctx context.Context) (backlog int64, lag time.Duration, err error) {
	b, err := f.journal.Backlog(ctx, f.options.Name)
	return b.Count, b.Lag(), err
}

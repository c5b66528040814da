package postgres

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/hartgate/hartgate/internal/store"
)

const (
	batchSize = 5000
	// batchSpacing gathers live records into few transactions.
	batchSpacing = 500 * time.Millisecond
	// flushTimeout is how long a gateway that is stopping tries to empty its backlog.
	flushTimeout   = 3 * time.Second
	heartbeatEvery = 10 * time.Second
	// auditRetry is the pause after the database has refused the audit trail.
	auditRetry = 10 * time.Second

	minBackoff, maxBackoff = 250 * time.Millisecond, 5 * time.Second
)

// Forward copies the journal into the database until the context ends, and then
// tries briefly to copy the rest. It connects, migrates and reconnects by itself.
func (a *Archive) Forward(ctx context.Context) {
	select {
	case <-a.journal.Opened():
	case <-ctx.Done():
		return
	}
	var housekeeping sync.WaitGroup
	defer housekeeping.Wait()
	housekeeping.Go(func() { a.keepHouse(ctx) })
	flushing, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(flushTimeout, cancel) })()
	for backoff := minBackoff; ; backoff = min(2*backoff, maxBackoff) {
		began, lastTry := time.Now(), ctx.Err() != nil
		err := a.follow(flushing, ctx.Done())
		if err == nil || lastTry || flushing.Err() != nil {
			return
		}
		a.noteFailure(err)
		if time.Since(began) > maxBackoff {
			backoff = minBackoff
		}
		select {
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		case <-ctx.Done():
		}
	}
}

// follow forwards on one connection. It returns nil when it has been stopped and has caught up.
func (a *Archive) follow(ctx context.Context, stop <-chan struct{}) error {
	w, err := a.connect(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = w.conn.Close(ctx) }()
	for stopping := false; ; {
		head, grown := a.journal.Head()
		err := a.catchUp(ctx, w, head)
		if err == nil && (stopping || time.Since(w.heardAt) >= heartbeatEvery) {
			err = a.beat(ctx, w, stopping)
		}
		if err != nil {
			return err
		}
		a.noteProgress(w)
		if stopping {
			return nil
		}
		select {
		case <-grown:
		case <-time.After(heartbeatEvery):
		case <-stop:
		}
		select {
		case <-time.After(batchSpacing):
		case <-stop:
			stopping = true
		}
	}
}

func (a *Archive) beat(ctx context.Context, w *writer, stopping bool) error {
	w.heardAt = time.Now()
	return a.beside(ctx, w, "the gateway cannot show that it is running", func(ctx context.Context) error { return w.heartbeat(ctx, stopping) })
}

// beside runs a step that history must not depend on. If the database refuses it, that is only a warning.
func (a *Archive) beside(ctx context.Context, w *writer, failure string, step func(context.Context) error) error {
	err := w.within(ctx, step)
	_, refused := errors.AsType[*pgconn.PgError](err)
	if err != nil && (!refused || w.conn.IsClosed()) && !errors.Is(err, errJournal) {
		return err
	}
	a.noteChore(failure, err)
	return nil
}

func (a *Archive) connect(ctx context.Context) (*writer, error) {
	w := &writer{options: a.options, journal: a.journal}
	w.within = func(ctx context.Context, step func(context.Context) error) error {
		return a.within(ctx, "storing history", step)
	}
	w.forget()
	err := a.within(ctx, "connecting", func(ctx context.Context) (err error) {
		w.conn, err = pgx.ConnectConfig(ctx, a.queries.Config().ConnConfig)
		return err
	})
	if err != nil {
		return nil, err
	}
	err = a.ensureSchema(ctx, w.conn)
	if err == nil {
		err = w.within(ctx, func(ctx context.Context) (err error) {
			w.cursor, err = position(ctx, w.conn, a.journal.Runs())
			return err
		})
	}
	if err != nil {
		_ = w.conn.Close(ctx)
		return nil, err
	}
	select {
	case <-a.setUp:
	default:
		close(a.setUp)
	}
	a.journal.Forwarded(w.cursor)
	return w, nil
}

// catchUp reads the next batch from the journal while the database takes the last.
func (a *Archive) catchUp(ctx context.Context, w *writer, head int64) error {
	var next <-chan batch
	defer func() {
		if next != nil {
			<-next
		}
	}()
	for {
		err := a.beside(ctx, w, "the audit trail is not being copied", func(ctx context.Context) error { return a.forwardAudit(ctx, w) })
		if err != nil || w.cursor >= head {
			return err
		}
		if next == nil {
			next = a.readBatch(ctx, w.cursor)
		}
		b := <-next
		next = nil
		if b.err != nil {
			return fmt.Errorf("%w: %w", errJournal, b.err)
		}
		if b.through < head {
			next = a.readBatch(ctx, b.through)
		}
		if err := w.store(ctx, b); err != nil {
			return err
		}
		a.noteProgress(w)
	}
}

// batch is the records of one run that the journal still has, up to a sequence number.
type batch struct {
	run     store.Run
	entries []store.Entry
	through int64
	err     error
}

func (a *Archive) readBatch(ctx context.Context, after int64) <-chan batch {
	read := make(chan batch, 1)
	go func() {
		runs := a.journal.Runs()
		run := runs[slices.IndexFunc(runs, func(r store.Run) bool { return r.Last > after })]
		b := batch{run: run, through: run.Last}
		if b.entries, b.err = a.journal.Read(ctx, after, run.Last, batchSize); len(b.entries) == batchSize {
			b.through = b.entries[batchSize-1].Sequence
		}
		read <- b
	}()
	return read
}

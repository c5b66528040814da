package postgres

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hartgate/hartgate/internal/store"
)

const (
	batchSize = 5000
	// batchSpacing gathers live records into few transactions.
	batchSpacing = 500 * time.Millisecond
	// batchTimeout ends the wait for a database that has gone away without a word.
	batchTimeout = time.Minute
	// flushTimeout is how long a gateway that is stopping tries to empty its backlog.
	flushTimeout = 3 * time.Second
	upkeepEvery  = time.Hour

	minBackoff, maxBackoff = 250 * time.Millisecond, 5 * time.Second
)

// Forward copies the journal into the database until the context ends, and then
// tries briefly to copy the rest. It connects, migrates and reconnects by itself.
func (a *Archive) Forward(ctx context.Context) {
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
		if err := a.catchUp(ctx, w, head); err != nil || stopping {
			return err
		}
		select {
		case <-grown:
		case <-time.After(upkeepEvery):
		case <-stop:
		}
		select {
		case <-time.After(batchSpacing):
		case <-stop:
			stopping = true
		}
	}
}

func (a *Archive) connect(ctx context.Context) (*writer, error) {
	conn, err := pgx.ConnectConfig(ctx, a.queries.Config().ConnConfig)
	if err != nil {
		return nil, err
	}
	w := &writer{conn: conn, options: a.options, journal: a.journal}
	w.forget()
	// A migration may take long, and has no time limit.
	if w.schema, err = migrate(ctx, conn); err == nil {
		err = within(ctx, func(ctx context.Context) (err error) {
			if w.cursor, err = position(ctx, conn, a.journal.Runs()); err == nil {
				w.audited, err = a.auditPosition(ctx, conn)
			}
			return err
		})
	}
	if err != nil {
		_ = conn.Close(ctx)
		return nil, err
	}
	a.journal.Forwarded(w.cursor)
	return w, nil
}

func within(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	return work(ctx)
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
		err := within(ctx, func(ctx context.Context) error { return errors.Join(w.upkeep(ctx), a.forwardAudit(ctx, w)) })
		if err != nil {
			return err
		}
		if w.cursor >= head {
			a.noteProgress(w)
			return nil
		}
		if next == nil {
			next = a.readBatch(ctx, w.cursor)
		}
		b := <-next
		if next = nil; b.err != nil {
			return b.err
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

func (a *Archive) noteProgress(w *writer) {
	a.journal.Forwarded(w.cursor)
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.progress.Err != nil {
		a.options.Log.Info("PostgreSQL is taking history")
	}
	a.progress = Progress{Forwarded: w.cursor, Rejected: a.progress.Rejected + w.rejected}
	w.rejected = 0
}

// noteFailure logs a failure only when it differs from the last, and then at most once a minute.
func (a *Archive) noteFailure(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if last := a.progress.Err; last == nil || last.Error() != err.Error() && time.Since(a.loggedAt) > time.Minute {
		a.options.Log.Warn("PostgreSQL is not taking history; it waits in the journal", "error", err)
		a.loggedAt = time.Now()
	}
	a.progress.Err = err
}

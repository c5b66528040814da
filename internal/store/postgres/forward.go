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

	minBackoff, maxBackoff = 250 * time.Millisecond, 5 * time.Second
)

var errCursorMoved = errors.New("the database is not as it was left; it may have been restored")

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
		if err := a.forwardAudit(ctx, w); err != nil {
			return err
		}
		if w.cursor >= head {
			a.noteProgress(w.cursor)
		}
		for w.cursor < head {
			if err := a.forwardBatch(ctx, w); err != nil {
				return err
			}
			a.noteProgress(w.cursor)
		}
		if stopping {
			return nil
		}
		select {
		case <-grown:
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
	w := &writer{conn: conn, gateway: a.gateway, series: map[seriesKey]int32{}, weeks: map[time.Time]bool{}}
	if err = migrate(ctx, conn); err == nil {
		w.cursor, err = position(ctx, conn, a.journal.Runs())
	}
	if err == nil {
		w.audited, err = a.auditPosition(ctx, conn)
	}
	if err != nil {
		_ = conn.Close(ctx)
		return nil, err
	}
	return w, nil
}

func (a *Archive) forwardBatch(ctx context.Context, w *writer) error {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	runs := a.journal.Runs()
	run := runs[slices.IndexFunc(runs, func(r store.Run) bool { return r.Last > w.cursor })]
	entries, err := a.journal.Read(ctx, w.cursor, run.Last, batchSize)
	if err != nil {
		return err
	}
	through := run.Last
	if len(entries) == batchSize {
		through = entries[batchSize-1].Sequence
	}
	return w.write(ctx, run, entries, through)
}

func (a *Archive) noteProgress(forwarded int64) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.failure != nil {
		a.log.Info("PostgreSQL is taking history")
	}
	a.forwarded, a.failure = forwarded, nil
}

// noteFailure logs a failure only when it differs from the last.
func (a *Archive) noteFailure(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.failure == nil || a.failure.Error() != err.Error() {
		a.log.Warn("PostgreSQL is not taking history; it waits in the journal", "error", err)
	}
	a.failure = err
}

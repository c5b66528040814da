package postgres

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/store"
)

const (
	// batchTimeout ends the wait for a database that has gone away without a word.
	batchTimeout = time.Minute
	// waitReported is how long a step may take before the status and the log say so.
	waitReported = 10 * time.Second
)

// Progress is how the forwarding stands.
type Progress struct {
	Forwarded int64 // the database holds the journal up to here, as far as is known
	Rejected  uint64
	Err       error         // why the database cannot be written at present
	Housekept bool          // a round of housekeeping has ended, well or not
	Warnings  []string      // the failures of other work than storing history
	Upgrade   store.Upgrade // in samples
}

// Progress says how the forwarding stands.
func (a *Archive) Progress() Progress {
	a.mu.Lock()
	defer a.mu.Unlock()
	progress := Progress{Err: a.follower.Err(), Forwarded: a.follower.Cursor(), Rejected: a.rejected, Housekept: a.housekept, Upgrade: a.upgrade}
	for _, task := range slices.Sorted(maps.Keys(a.failedTasks)) {
		progress.Warnings = append(progress.Warnings, fmt.Sprintf("%s: %s", task, InWords(a.failedTasks[task])))
	}
	return progress
}

// Behind counts the records that the database lacks. The lag is the age of the first of them.
func (a *Archive) Behind(ctx context.Context) (backlog int64, lag time.Duration, err error) {
	return a.follower.Behind(ctx)
}

// withTimeout runs a step of the forwarder under batchTimeout, and reports it if it is slow.
func (a *Archive) withTimeout(ctx context.Context, doing string, step func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, batchTimeout)
	defer cancel()
	over := a.reportWait(doing)
	defer over()
	return step(ctx)
}

// reportWait makes the follower fail with a message if over is not called within waitReported.
func (a *Archive) reportWait(doing string) (over func()) {
	reported := make(chan struct{})
	timer := time.AfterFunc(waitReported, func() {
		defer close(reported)
		a.follower.Fail(fmt.Errorf("%s has taken over %s; look for a lock in pg_stat_activity, a full pooler, or a server that hangs", doing, waitReported))
	})
	return func() {
		wasInTime := timer.Stop()
		if !wasInTime {
			<-reported
		}
	}
}

func (a *Archive) noteProgress(w *writer) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.rejected += w.rejected
	w.rejected = 0
	a.follower.Advance(w.cursor)
}

func (a *Archive) noteHousekeeping(err error) {
	a.noteTask("housekeeping fails, so old history may not expire", err)
	a.mu.Lock()
	defer a.mu.Unlock()
	a.housekept = true
}

// noteTask keeps the outcome of work that storing history does not wait for, and logs when it begins to fail.
func (a *Archive) noteTask(failure string, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if err == nil {
		delete(a.failedTasks, failure)
		return
	}
	if a.failedTasks[failure] == nil {
		a.options.Log.Warn("in PostgreSQL, "+failure, "error", err)
	}
	a.failedTasks[failure] = err
}

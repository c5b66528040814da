package journal

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/hartgate/hartgate/internal/lib/pace"
)

const (
	// commitSpacing gathers the records of many loops into one flush to disk.
	commitSpacing = 10 * time.Millisecond
	retryEvery    = time.Second
)

const insertRecord = `INSERT INTO records (kind, time, device, body) VALUES (?, ?, ?, ?)`

// keepWriting commits the queue and keeps the file in order, until the journal is closed.
func (j *Journal) keepWriting() {
	ctx := context.Background()
	j.awaitDiskSpace()
	if !j.isOpen() {
		return
	}
	var prunedAt time.Time
	for running := true; running; {
		j.repair(ctx)
		if time.Since(prunedAt) >= pruneEvery {
			more := j.prune(ctx)
			if !more {
				j.keepReserve()
				j.saveHighWaterMark()
				_ = j.checkPresent() // it warns
				prunedAt = time.Now()
			}
		}
		wait := time.Until(prunedAt.Add(pruneEvery))
		if j.Err() != nil {
			wait = 0
		}
		select {
		case <-j.queue.wake:
		case <-time.After(wait):
		case <-j.lifetime().Done():
		}
		spacing := commitSpacing
		err := j.drain(ctx)
		if j.isDiskFull(err) {
			prunedAt = time.Time{}
		}
		if err != nil || j.budget.logIsHeld {
			spacing = retryEvery
		}
		running = pace.Sleep(j.lifetime(), spacing)
	}
	err := j.drain(ctx)
	if err == nil {
		_ = j.SaveCursors(ctx) // at worst, a later loss is overstated, or an outlet repeats itself
	}
	j.saveHighWaterMark()
}

// drain commits until it has caught up with the queue as it found it.
func (j *Journal) drain(ctx context.Context) error {
	for {
		rows, more := j.nextRows(int(j.budget.log / 4))
		if len(rows) == 0 {
			return nil
		}
		var head int64
		err := j.files.write(func(db *sql.DB) error {
			err := j.boundLog(ctx, db)
			if err != nil {
				return err
			}
			return j.retryOnFullDisk(ctx, db, func() (err error) {
				head, err = j.commit(ctx, db, rows)
				return err
			})
		})
		if err != nil {
			j.noteDamage(err)
			j.noteFailure(err)
			return err
		}
		j.noteCommit(head, rows)
		if !more {
			return nil
		}
	}
}

func (j *Journal) commit(ctx context.Context, db *sql.DB, rows []row) (head int64, err error) {
	err = j.watchClock(ctx, db)
	if err != nil {
		return 0, err
	}
	err = transact(ctx, db, func(tx *sql.Tx) error {
		insert, err := tx.PrepareContext(ctx, insertRecord)
		if err != nil {
			return err
		}
		defer func() { _ = insert.Close() }()
		for _, r := range rows {
			result, err := insert.ExecContext(ctx, int64(r.kind), r.time.UnixMicro(), r.device, r.body)
			if err == nil {
				head, err = result.LastInsertId()
			}
			if err == nil {
				err = copyState(ctx, tx, head, r)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return head, err
}

func (j *Journal) noteCommit(head int64, rows []row) {
	j.noteSuccess()
	j.mu.Lock()
	defer j.mu.Unlock()
	j.raiseHead(head)
	j.tail.note(rows)
	j.queue.pop(len(rows))
	j.wakeFollowers()
}

func (j *Journal) noteSuccess() {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failure != nil {
		j.options.Log.Info("the journal can be written again")
	}
	j.failure = nil
}

// noteFailure logs only the first of several failures in a row.
func (j *Journal) noteFailure(err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.failure == nil {
		j.options.Log.Error("the journal cannot be written; records wait in memory", "error", err)
	}
	j.failure = fmt.Errorf("the journal cannot be written: %w", err)
	j.wakeFollowers()
}

// wakeFollowers wakes the followers. The caller holds the lock.
func (j *Journal) wakeFollowers() {
	close(j.grown)
	j.grown = make(chan struct{})
}

// Sync waits until all that has been appended so far is on disk.
func (j *Journal) Sync(ctx context.Context) error {
	progress := func() (added, taken int64) {
		j.mu.Lock() // so that Head is not behind what has been taken
		defer j.mu.Unlock()
		j.queue.mu.Lock()
		defer j.queue.mu.Unlock()
		return j.queue.added + int64(len(j.queue.descriptions)), j.queue.taken
	}
	wanted, _ := progress()
	for {
		_, grown := j.Head()
		if _, taken := progress(); taken >= wanted {
			return nil
		}
		if err := j.Err(); err != nil {
			return err
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

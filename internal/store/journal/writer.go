package journal

import (
	"context"
	"database/sql"
	"fmt"
	"time"
)

const (
	maxBatch = 5000
	// commitSpacing gathers the records of many loops into one flush to disk.
	commitSpacing = 10 * time.Millisecond
	retryEvery    = time.Second
)

// write commits the queue until the journal is closed.
func (j *Journal) write() {
	defer close(j.stopped)
	for stopping, prunedAt := false, (time.Time{}); !stopping; {
		if time.Since(prunedAt) >= pruneEvery && !j.prune(context.Background()) {
			prunedAt = time.Now()
		}
		select {
		case <-j.queue.wake:
		case <-time.After(time.Until(prunedAt.Add(pruneEvery))):
		case <-j.stop:
			stopping = true
		}
		for j.drain() != nil && !stopping {
			j.makeRoom(context.Background())
			stopping = !j.pause(retryEvery)
		}
		j.pause(commitSpacing)
	}
	if j.drain() == nil {
		j.saveForwarded(context.Background())
	}
}

func (j *Journal) pause(d time.Duration) (goOn bool) {
	select {
	case <-time.After(d):
		return true
	case <-j.stop:
		return false
	}
}

// drain commits until it has caught up with the queue as it found it.
func (j *Journal) drain() error {
	for {
		rows := j.nextRows()
		if len(rows) == 0 {
			return nil
		}
		head, err := j.commit(context.Background(), rows)
		if j.noteCommit(head, len(rows), err); err != nil || len(rows) < maxBatch {
			return err
		}
	}
}

func (j *Journal) transact(ctx context.Context, work func(*sql.Tx) error) error {
	tx, err := j.writer.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := work(tx); err != nil {
		return err
	}
	return tx.Commit()
}

func (j *Journal) commit(ctx context.Context, rows []row) (head int64, err error) {
	err = j.transact(ctx, func(tx *sql.Tx) error {
		insert, err := tx.PrepareContext(ctx, `INSERT INTO records (kind, time, device, body) VALUES (?, ?, ?, ?)`)
		if err != nil {
			return err
		}
		defer func() { _ = insert.Close() }()
		for _, r := range rows {
			result, err := insert.ExecContext(ctx, int64(r.kind), r.time.UnixMicro(), r.device, r.body)
			if err == nil {
				head, err = result.LastInsertId()
			}
			if err == nil && r.kind == kindDevice {
				_, err = tx.ExecContext(ctx, `INSERT OR REPLACE INTO devices (id, body) VALUES (?, ?)`, r.device, r.body)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	return head, err
}

// noteCommit publishes the outcome of an attempt to write, and logs only a change.
func (j *Journal) noteCommit(head int64, count int, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	switch {
	case err != nil && j.failure == nil:
		j.options.Log.Error("the journal cannot be written; records wait in memory", "error", err)
	case err == nil && j.failure != nil:
		j.options.Log.Info("the journal can be written again")
	}
	if j.failure = nil; err != nil {
		j.failure = fmt.Errorf("the journal cannot be written: %w", err)
	} else {
		j.runs[len(j.runs)-1].Last = head
		j.queue.pop(count)
	}
	j.announce()
}

// announce wakes the followers. The caller holds the lock.
func (j *Journal) announce() {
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
		return j.queue.added, j.queue.taken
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

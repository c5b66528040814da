package journal

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"
)

// Limits bound the journal. Zero is no limit. The audit trail is never deleted.
type Limits struct {
	MaxAge   time.Duration
	MaxBytes int64
}

// DefaultLimits hold a month of two busy loops.
var DefaultLimits = Limits{MaxAge: 30 * 24 * time.Hour, MaxBytes: 2 << 30}

const (
	pruneEvery = 5 * time.Second
	// pruneChunk bounds one deletion, so that new records never wait long behind it.
	pruneChunk = 2000
	// keptAtLeast is spared even when the audit trail alone has outgrown the limit.
	keptAtLeast = 100
)

// Forwarded notes how far PostgreSQL has come, which may be less far than before if it was restored.
func (j *Journal) Forwarded(sequence int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.forwarded = sequence
}

// Oldest is the first sequence number that has not been deleted.
func (j *Journal) Oldest() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.oldest
}

// bounds returns the oldest sequence number, the last that can be deleted without loss, and the newest.
func (j *Journal) bounds() (oldest, safe, head int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	head = j.runs[len(j.runs)-1].Last
	if j.options.Followed {
		return j.oldest, min(j.forwarded, head), head
	}
	return j.oldest, head, head
}

// prune deletes one chunk from the old end, if the limits call for it, and reports whether there may be more to do.
func (j *Journal) prune(ctx context.Context) (more bool) {
	oldest, safe, head := j.bounds()
	through, err := j.expiredThrough(ctx, min(safe, oldest+pruneChunk-1))
	if through < oldest && err == nil && j.options.Limits.MaxBytes > 0 {
		var size int64
		if size, err = j.size(ctx); size > j.options.Limits.MaxBytes {
			j.warnOfEarlyExpiry()
			// A twentieth at a time, and never more than is forwarded while there is any of that.
			if through = min(oldest+min((head-oldest)/20, pruneChunk), head-keptAtLeast); safe >= oldest {
				through = min(through, safe)
			}
		}
	}
	if err != nil || through < oldest {
		j.reportLoss()
		return false
	}
	if through > safe {
		j.noteLoss(ctx, oldest, through)
	}
	// A disk that refuses this refuses new records too, which is reported.
	return j.deleteThrough(ctx, through) == nil
}

// warnOfEarlyExpiry is for a journal that is the only history. Its oldest end moves, which leaves no gap.
func (j *Journal) warnOfEarlyExpiry() {
	if !j.options.Followed {
		j.crowded.Do(func() {
			j.options.Log.Warn("the journal has reached journal.max_size, and keeps less than journal.max_age from now on; raise it, or add PostgreSQL")
		})
	}
}

// expiredThrough returns the end of the run of old records that the journal starts with.
func (j *Journal) expiredThrough(ctx context.Context, limit int64) (through int64, err error) {
	if j.options.Limits.MaxAge == 0 {
		return 0, nil
	}
	// A clock that has jumped ahead must not expire everything, nor a record from such a time hold up the rest.
	now := time.Now()
	if steady := j.opened.Round(0).Add(now.Sub(j.opened)); steady.Before(now.Round(0)) {
		now = steady
	}
	err = j.writer.QueryRowContext(ctx, `
		SELECT coalesce((SELECT sequence - 1 FROM records WHERE sequence <= ?1 AND time BETWEEN ?2 AND ?3 ORDER BY sequence LIMIT 1), ?1)`,
		limit, now.Add(-j.options.Limits.MaxAge).UnixMicro(), time.Now().Add(j.options.Limits.MaxAge).UnixMicro()).Scan(&through)
	if err == nil && through > 0 {
		// Those from the future go only with an old one behind them, since the clock may be wrong now and not then.
		err = j.writer.QueryRowContext(ctx, `SELECT coalesce(max(sequence), 0) FROM records WHERE sequence <= ? AND time < ?`,
			through, now.Add(-j.options.Limits.MaxAge).UnixMicro()).Scan(&through)
	}
	return through, err
}

func (j *Journal) size(ctx context.Context) (bytes int64, err error) {
	err = j.readers.QueryRowContext(ctx, `SELECT (page_count - freelist_count) * page_size FROM pragma_page_count, pragma_freelist_count, pragma_page_size`).Scan(&bytes)
	return bytes, err
}

func (j *Journal) deleteThrough(ctx context.Context, through int64) error {
	if _, err := j.writer.ExecContext(ctx, `DELETE FROM records WHERE sequence <= ?`, through); err != nil {
		return err
	}
	j.mu.Lock()
	j.oldest = through + 1
	j.mu.Unlock()
	j.saveForwarded(ctx)
	return nil
}

// saveForwarded lets a later run tell loss from expiry before it has reached PostgreSQL.
func (j *Journal) saveForwarded(ctx context.Context) {
	j.mu.Lock()
	forwarded := j.forwarded
	j.mu.Unlock()
	_, _ = j.writer.ExecContext(ctx, `UPDATE state SET forwarded = ?1 WHERE forwarded != ?1`, forwarded) // at worst, loss is overstated
}

// makeRoom frees pages inside the file for a disk that is full, from what PostgreSQL has.
func (j *Journal) makeRoom(ctx context.Context) {
	const fewPages = 200
	if oldest, safe, _ := j.bounds(); j.options.Followed && safe >= oldest && isFull(j.Err()) {
		_ = j.deleteThrough(ctx, min(safe, oldest+fewPages)) // it is tried again
	}
}

func isFull(err error) bool {
	const sqliteFull = 13
	coded, ok := errors.AsType[interface {
		error
		Code() int
	}](err)
	return ok && coded.Code() == sqliteFull
}

// loss is what has been deleted before PostgreSQL had it, and is still to be reported.
type loss struct {
	count    int64
	from, to time.Time
}

func (j *Journal) noteLoss(ctx context.Context, first, last int64) {
	if j.loss.count == 0 {
		j.loss.from, _ = j.timeFrom(ctx, first) // the count matters more
	}
	j.loss.to, _ = j.timeFrom(ctx, last)
	j.loss.count += last - first + 1
	j.mu.Lock()
	defer j.mu.Unlock()
	j.lost += uint64(last - first + 1)
}

func (j *Journal) reportLoss() {
	if j.loss.count == 0 {
		return
	}
	r := j.gap(fmt.Sprintf("%d records from %s to %s were dropped before PostgreSQL had them, because the journal was full",
		j.loss.count, j.loss.from.UTC().Format(time.RFC3339), j.loss.to.UTC().Format(time.RFC3339)))
	j.loss = loss{}
	j.queue.mu.Lock()
	defer j.queue.mu.Unlock()
	j.queue.push(r)
}

// timeFrom returns the time of the first record from a sequence number on, or the zero time.
func (j *Journal) timeFrom(ctx context.Context, sequence int64) (time.Time, error) {
	var micros int64
	err := j.readers.QueryRowContext(ctx, `SELECT time FROM records WHERE sequence >= ? ORDER BY sequence LIMIT 1`, sequence).Scan(&micros)
	if errors.Is(err, sql.ErrNoRows) {
		return time.Time{}, nil
	}
	return time.UnixMicro(micros), err
}

// Status is the state of the journal.
type Status struct {
	Bytes  int64
	Oldest time.Time // zero if it is empty
	Lost   uint64
	Queued int
	// Backlog counts the records that PostgreSQL lacks, and BacklogFrom is the time of the first.
	Backlog     int64
	BacklogFrom time.Time
}

// Status measures the journal.
func (j *Journal) Status(ctx context.Context) (s Status, err error) {
	oldest, safe, head := j.bounds()
	j.mu.Lock()
	j.queue.mu.Lock()
	s.Lost, s.Queued, s.Backlog = j.lost+j.queue.lost, len(j.queue.rows), head-max(safe, oldest-1)
	j.queue.mu.Unlock()
	j.mu.Unlock()
	var errs [3]error
	s.Bytes, errs[0] = j.size(ctx)
	if s.Oldest, errs[1] = j.timeFrom(ctx, 0); s.Backlog > 0 {
		s.BacklogFrom, errs[2] = j.timeFrom(ctx, safe+1)
	}
	return s, errors.Join(errs[:]...)
}

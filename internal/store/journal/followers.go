package journal

import (
	"context"
	"database/sql"
	"maps"

	"github.com/hartgate/hartgate/internal/store"
)

// Cursor is the last record that a follower is known to have. After a start it may be further back than the follower was.
func (j *Journal) Cursor(follower string) int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.cursors[follower]
}

// SetCursor notes how far a follower has come, which may be less far than before if its destination was restored.
func (j *Journal) SetCursor(follower string, sequence int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.cursors[follower] = sequence
}

// Backlog measures what the journal holds and a follower lacks. It never waits for a repair.
func (j *Journal) Backlog(ctx context.Context, follower string) (store.Backlog, error) {
	head, _ := j.Head()
	first := max(j.Cursor(follower)+1, j.Oldest())
	if first > head {
		return store.Backlog{}, nil
	}
	backlog := store.Backlog{Count: head - first + 1}
	err := j.files.read(func(db *sql.DB) (err error) {
		backlog.From, err = timeFrom(ctx, db, first)
		return err
	})
	j.noteDamage(err)
	return backlog, err
}

func (j *Journal) isFollowed() bool { return len(j.options.Followers) > 0 }

// bounds are the ends of the journal, and how much of it all followers have.
type bounds struct {
	oldest, head int64
	safe         int64  // the last record that no follower waits for
	slowest      string // the follower that waits for the next one, if any does
}

func (j *Journal) bounds() bounds {
	j.mu.Lock()
	defer j.mu.Unlock()
	head := j.runs[len(j.runs)-1].Last
	b := bounds{oldest: j.oldest, head: head, safe: head}
	for _, name := range j.options.Followers {
		if j.cursors[name] < b.safe {
			b.safe = j.cursors[name]
			b.slowest = name
		}
	}
	return b
}

func readCursors(ctx context.Context, db querier) (map[string]int64, error) {
	// The later row wins. The first is where a journal from before the table of followers has its one cursor.
	const query = `SELECT 'PostgreSQL', forwarded FROM state UNION ALL SELECT name, sequence FROM followers`
	cursors := map[string]int64{}
	err := each(ctx, db, query, nil, func(rows *sql.Rows) (bool, error) {
		var name string
		var sequence int64
		err := rows.Scan(&name, &sequence)
		cursors[name] = sequence
		return true, err
	})
	return cursors, err
}

// saveCursors lets a later run tell loss from expiry before its followers have connected.
func (j *Journal) saveCursors(ctx context.Context, tx *sql.Tx) error {
	j.mu.Lock()
	cursors := maps.Clone(j.cursors)
	j.mu.Unlock()
	for name, sequence := range cursors {
		_, err := tx.ExecContext(ctx, `INSERT INTO followers VALUES (?1, ?2) ON CONFLICT DO UPDATE SET sequence = ?2 WHERE sequence != ?2`, name, sequence)
		if err != nil {
			return err
		}
	}
	return nil
}

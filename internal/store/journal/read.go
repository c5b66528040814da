package journal

import (
	"context"
	"database/sql"
	"fmt"

	"github.com/hartgate/hartgate/internal/store"
)

const recordsQuery = `SELECT sequence, body FROM records WHERE sequence > ? AND sequence <= ? ORDER BY sequence`

// Read returns up to limit committed records with sequence numbers above after, up to and including through.
// Records that damage has destroyed are left out.
func (j *Journal) Read(ctx context.Context, after, through int64, limit int) ([]store.Entry, error) {
	var entries []store.Entry
	take := func(rows *sql.Rows) (sequence int64, more bool, err error) {
		entry, err := scanEntry(rows)
		if err == nil && entry.GetEntry() != nil {
			entries = append(entries, entry)
		}
		return entry.Sequence, len(entries) < limit, err
	}
	err := j.read(ctx, func(db *sql.DB) error {
		entries = nil
		head, _ := j.Head()
		err := each(ctx, db, recordsQuery, []any{after, through}, func(rows *sql.Rows) (bool, error) {
			_, more, err := take(rows)
			return more, err
		})
		if err != nil {
			return err
		}
		expected := stretch{max(after, j.Oldest()-1), min(through, head)}
		if len(entries) == limit {
			expected.through = entries[limit-1].Sequence
		}
		return checkComplete(ctx, db, entries, expected)
	})
	if !isDamage(err) {
		return entries, err
	}
	// It could not be repaired, and must not hold up what lies behind it.
	entries = nil
	err = j.files.read(func(db *sql.DB) error {
		_, err := walk(ctx, db, recordsQuery, stretch{after, through}, take)
		return err
	})
	return entries, err
}

// checkComplete finds the damage that SQLite does not notice, such as a page that claims fewer rows than it has.
func checkComplete(ctx context.Context, db *sql.DB, entries []store.Entry, expected stretch) error {
	previous := expected.after
	for _, e := range entries {
		err := checkHole(ctx, db, stretch{previous, e.Sequence - 1})
		if err != nil {
			return err
		}
		previous = max(previous, e.Sequence)
	}
	return checkHole(ctx, db, stretch{previous, expected.through})
}

func checkHole(ctx context.Context, db *sql.DB, missing stretch) error {
	if missing.size() == 0 {
		return nil
	}
	var isKnown bool
	err := db.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM holes WHERE after <= ? AND through >= ?)`, missing.after, missing.through).Scan(&isKnown)
	if err != nil || isKnown {
		return err
	}
	return fmt.Errorf("%w: records %d to %d", errBadRow, missing.after+1, missing.through)
}

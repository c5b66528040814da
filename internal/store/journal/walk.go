package journal

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
)

// keyRange is the keys above after, up to and including through.
type keyRange struct{ after, through int64 }

// allKeys reaches beyond any key, and leaves room for arithmetic.
var allKeys = keyRange{0, 1 << 61}

func (s keyRange) has(key int64) bool { return key > s.after && key <= s.through }

func (s keyRange) size() int64 { return max(s.through-s.after, 0) }

// errBadRow marks damage that SQLite has not noticed.
var errBadRow = errors.New("rows are missing or garbled")

// walk reads a table in order of key, and returns the ranges of keys that damage has made it skip. The
// query's two arguments are the bounds of a keyRange.
func walk(ctx context.Context, db *sql.DB, query string, span keyRange, take func(*sql.Rows) (key int64, more bool, err error)) (skipped []keyRange, err error) {
	for span.after < span.through {
		err := eachRow(ctx, db, query, []any{span.after, span.through}, func(rows *sql.Rows) (bool, error) {
			key, more, err := take(rows)
			if err != nil || !span.has(key) {
				return false, asBadRow(err)
			}
			span.after = key
			return more, nil
		})
		if !isDamage(err) {
			return skipped, err
		}
		end := endOfDamage(ctx, db, query, span)
		skipped = append(skipped, keyRange{span.after, end})
		span.after = end
	}
	return skipped, ctx.Err()
}

// asBadRow marks an error as damage. It leaves SQLite's own errors as they are, since they may come from the file that the row is being copied to.
func asBadRow(err error) error {
	if code, _ := codeOf(err); code != 0 {
		return err
	}
	return fmt.Errorf("%w: %w", errBadRow, err)
}

// endOfDamage finds the last key before reading works again, by doubling and then halving.
func endOfDamage(ctx context.Context, db *sql.DB, query string, span keyRange) int64 {
	works := func(after int64) bool {
		return after >= span.through || eachRow(ctx, db, query, []any{after, span.through}, func(*sql.Rows) (bool, error) { return false, nil }) == nil
	}
	bad, good := span.after, span.after+1
	for !works(good) {
		bad, good = good, min(good+2*(good-bad), span.through)
	}
	for good-bad > 1 {
		if middle := bad + (good-bad)/2; works(middle) {
			good = middle
		} else {
			bad = middle
		}
	}
	return good
}

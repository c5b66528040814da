package journal

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"time"
)

// A clock that has jumped far ahead looks the same as a gateway that has long been off. Neither may make
// records expire, so each jump is stored and subtracted from the records' age.

// leastJump is the smallest step that is noted, unless max_age is short.
const leastJump = time.Hour

// clock compares the wall clock with the monotonic one.
type clock struct {
	checked time.Time
}

func (j *Journal) isJump(step time.Duration) bool {
	least := leastJump
	if maxAge := j.options.Limits.MaxAge; maxAge > 0 {
		least = min(least, maxAge/4)
	}
	return step.Abs() > least
}

// startClock notes the time since the last record, and returns it if it is a jump.
func (j *Journal) startClock(ctx context.Context, tx *sql.Tx) (time.Duration, error) {
	j.clock.checked = time.Now()
	var sequence, micros int64
	err := tx.QueryRowContext(ctx, `SELECT sequence, time FROM records ORDER BY sequence DESC LIMIT 1`).Scan(&sequence, &micros)
	if errors.Is(err, sql.ErrNoRows) {
		return 0, nil
	}
	if err != nil {
		return 0, err
	}
	// A start that has recorded nothing has noted part of the same time.
	var noted int64
	err = tx.QueryRowContext(ctx, `SELECT coalesce(sum(micros), 0) FROM jumps WHERE sequence >= ?`, sequence).Scan(&noted)
	step := j.clock.checked.Sub(time.UnixMicro(micros + noted))
	if err != nil || !j.isJump(step) {
		return 0, err
	}
	_, err = tx.ExecContext(ctx, `INSERT INTO jumps VALUES (?, ?)`, sequence, step.Microseconds())
	return step, err
}

// watchClock notes a step of the clock. Nothing may expire, and no record be written, until that has succeeded.
func (j *Journal) watchClock(ctx context.Context, db *sql.DB) error {
	now := time.Now()
	step := now.Round(0).Sub(j.clock.checked.Round(0)) - now.Sub(j.clock.checked)
	if j.isJump(step) {
		head, _ := j.Head()
		_, err := db.ExecContext(ctx, `INSERT INTO jumps VALUES (?, ?)`, head, step.Microseconds())
		if err != nil {
			return err
		}
		j.warnOfJump(step)
	}
	j.clock.checked = now
	return nil
}

func (j *Journal) warnOfJump(step time.Duration) {
	const day = 24 * time.Hour
	text := fmt.Sprintf("the clock is %s ahead of the last record; if the gateway was not off for so long, set the clock. History does not expire by that time", step.Round(time.Minute))
	if step < 0 {
		text = fmt.Sprintf("the clock is %s behind the last record; check that it is right now", (-step).Round(time.Minute))
	}
	if step.Abs() > day {
		j.warn(aboutClock, text)
	}
}

// jumpedTime returns how much of the oldest record's age is due to jumps of the clock. It also returns
// the last record up to which no record has a larger such part.
func jumpedTime(ctx context.Context, db *sql.DB, span keyRange) (jumped time.Duration, through int64, err error) {
	type jump struct{ sequence, micros int64 }
	var jumps []jump
	var next jump
	var total int64
	const query = `SELECT sequence, sum(micros) FROM jumps WHERE sequence > ? GROUP BY 1 ORDER BY 1`
	err = scanRows(ctx, db, query, []any{span.after}, []any{&next.sequence, &next.micros}, func() {
		jumps = append(jumps, next)
		total += next.micros
	})
	total, left := max(total, 0), total
	i := slices.IndexFunc(jumps, func(next jump) bool {
		left -= next.micros
		return left > total
	})
	if i >= 0 {
		span.through = min(span.through, jumps[i].sequence)
	}
	return time.Duration(total) * time.Microsecond, span.through, err
}

package journal

import (
	"cmp"
	"context"
	"database/sql"
	"maps"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/store"
)

// This file writes summaries, and deletes them.

const (
	summaryColumns = "start, first_record, last_record, count, bad, uncertain, min, max, sum, last, last_time, last_sequence"

	mergeSummary = `
		INSERT INTO summaries (series, step, ` + summaryColumns + `) VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)
		ON CONFLICT DO UPDATE SET
			first_record = min(first_record, excluded.first_record), last_record = max(last_record, excluded.last_record),
			count = count + excluded.count, bad = bad + excluded.bad, uncertain = uncertain + excluded.uncertain,
			min = min(min, excluded.min), max = max(max, excluded.max), sum = sum + excluded.sum,
			last = iif((excluded.last_time, excluded.last_sequence) >= (last_time, last_sequence), excluded.last, last),
			last_sequence = iif((excluded.last_time, excluded.last_sequence) >= (last_time, last_sequence), excluded.last_sequence, last_sequence),
			last_time = max(last_time, excluded.last_time)`

	// logPerSeries is about what one series' summaries write to the log: a page for each step, and one of strips.
	logPerSeries = 5 * pageSize
	// summaryBytes is about what a summary takes in the file.
	summaryBytes = 100
)

func summaryFields(c *store.StoredSummary) []any {
	return []any{&c.Start, &c.FirstRecord, &c.LastRecord, &c.Count, &c.Bad, &c.Uncertain, &c.Min, &c.Max, &c.Sum, &c.Last, &c.LastMicros, &c.LastSequence}
}

// changeSummaries runs a transaction on the summaries. It fails if a repair has replaced them since
// the cursor was read, or if the write-ahead log is too long.
func (j *Journal) changeSummaries(ctx context.Context, at summaryCursor, work func(*sql.Tx) error) error {
	if sizeOf(j.path()+"-wal") > newBudget(j.options).longestLog/2 {
		return errLogHeld
	}
	return j.change(ctx, func(tx *sql.Tx) error {
		var now summaryCursor
		err := now.load(ctx, tx)
		if err == nil && now != at {
			err = errRepaired
		}
		if err != nil {
			return err
		}
		return work(tx)
	})
}

// storeBatch stores a few series in each transaction, so that new records never wait long. Each series
// notes its own progress, and the last transaction moves the cursor.
func (j *Journal) storeBatch(ctx context.Context, at summaryCursor, through int64, pending map[seriesKey][]store.Point) error {
	keys := slices.SortedFunc(maps.Keys(pending), func(a, b seriesKey) int {
		return cmp.Or(cmp.Compare(a.device, b.device), cmp.Compare(a.variable, b.variable))
	})
	room := int(newBudget(j.options).log / 4)
	for isLast := false; !isLast; {
		count := 0
		for size := 0; count < len(keys) && size < room; count++ {
			size += logPerSeries + 16*len(pending[keys[count]])
		}
		isLast = count == len(keys)
		err := j.changeSummaries(ctx, at, func(tx *sql.Tx) error {
			err := storeSeries(ctx, tx, keys[:count], pending, through)
			if err == nil && isLast {
				_, err = tx.ExecContext(ctx, `UPDATE summarised SET sequence = ?`, through)
			}
			return err
		})
		if err != nil {
			return err
		}
		keys = keys[count:]
	}
	return nil
}

func storeSeries(ctx context.Context, tx *sql.Tx, keys []seriesKey, pending map[seriesKey][]store.Point, through int64) error {
	w, err := prepareSeriesWriter(ctx, tx)
	for i := 0; i < len(keys) && err == nil; i++ {
		err = w.store(context.WithoutCancel(ctx), keys[i], pending[keys[i]], through)
	}
	return err
}

// seriesWriter holds statements that its transaction's end closes.
type seriesWriter struct{ find, advance, merge, addStrip *sql.Stmt }

func prepareSeriesWriter(ctx context.Context, tx *sql.Tx) (seriesWriter, error) {
	var errs []error
	prepare := func(text string) *sql.Stmt {
		statement, err := tx.PrepareContext(ctx, text)
		errs = append(errs, err)
		return statement
	}
	w := seriesWriter{
		find: prepare(`INSERT INTO series (device, variable, unit, unit_code, ucum, through) VALUES (?, ?, ?, ?, ?, 0)
			ON CONFLICT DO UPDATE SET through = through RETURNING id, through`),
		advance:  prepare(`UPDATE series SET through = max(through, ?) WHERE id = ?`),
		merge:    prepare(mergeSummary),
		addStrip: prepare(`INSERT OR REPLACE INTO strips (series, start, first_record, last_record, samples) VALUES (?, ?, ?, ?, ?)`),
	}
	return w, cmp.Or(errs...)
}

// store skips the points that an interrupted batch has stored already.
func (w seriesWriter) store(ctx context.Context, key seriesKey, points []store.Point, through int64) error {
	var id, stored int64
	err := w.find.QueryRowContext(ctx, key.device, key.variable, key.unit.Symbol, key.unit.Code, key.unit.UCUM).Scan(&id, &stored)
	if err != nil {
		return err
	}
	points = slices.DeleteFunc(slices.Clone(points), func(p store.Point) bool { return p.Sequence <= stored })
	for level, summaries := range store.Summarise(points) {
		for _, summary := range summaries {
			err := storeSummary(ctx, w.merge, id, store.Steps[level], summary.ForMerging())
			if err != nil {
				return err
			}
		}
	}
	for _, s := range pack(points) {
		_, err := w.addStrip.ExecContext(ctx, id, s.start, s.firstRecord, s.lastRecord, s.samples)
		if err != nil {
			return err
		}
	}
	_, err = w.advance.ExecContext(ctx, through, id)
	return err
}

func seconds(step time.Duration) int64 { return int64(step / time.Second) }

func storeSummary(ctx context.Context, merge *sql.Stmt, series int64, step time.Duration, c store.StoredSummary) error {
	_, err := merge.ExecContext(ctx, series, seconds(step),
		c.Start, c.FirstRecord, c.LastRecord, c.Count, c.Bad, c.Uncertain, c.Min, c.Max, c.Sum, c.Last, c.LastMicros, c.LastSequence)
	return err
}

// KeepsSummaries reports whether summaries outlive their records.
func (j *Journal) KeepsSummaries() bool { return j.options.Limits.SummaryAge > 0 }

// expiry says which summaries are deleted. A summary always stays while one of its records does.
type expiry struct {
	oldest int64 // the first record that is left
	// partsBefore is for strips and the finest summaries, and restBefore for hours and days.
	partsBefore, restBefore int64
}

// expireSummaries has nothing to do until records have gone.
func (j *Journal) expireSummaries(ctx context.Context) error {
	e := expiry{oldest: j.Oldest()}
	if e.oldest <= max(j.expiredTo, 1) {
		return nil
	}
	var lastSeries int64
	err := j.read(ctx, func(db *sql.DB) error {
		err := j.planExpiry(ctx, db, &e)
		if err != nil {
			return err
		}
		return db.QueryRowContext(ctx, `SELECT coalesce(max(id), 0) FROM series`).Scan(&lastSeries)
	})
	perChange := max(newBudget(j.options).log/4/logPerSeries, 1)
	for after := int64(0); after < lastSeries && err == nil; after += perChange {
		for more := true; more && err == nil; {
			err = j.change(ctx, func(tx *sql.Tx) (err error) {
				more, err = j.deleteSummaries(ctx, tx, keyRange{after, after + perChange}, e, perChange*50)
				return err
			})
		}
	}
	if err == nil {
		j.expiredTo = e.oldest
	}
	return err
}

// planExpiry limits the present time by the oldest record's age. The records' expiry allows for jumps
// of the clock, so this keeps a clock that is ahead from deleting summaries.
func (j *Journal) planExpiry(ctx context.Context, db *sql.DB, e *expiry) error {
	oldestTime, err := timeFrom(ctx, db, e.oldest)
	if err != nil {
		return err
	}
	now := time.Now()
	if oldestTime.IsZero() {
		oldestTime = now
	}
	e.partsBefore = oldestTime.UnixMicro()
	e.restBefore = e.partsBefore
	limits := j.options.Limits
	if !j.KeepsSummaries() {
		return nil
	}
	if byRecords := oldestTime.Add(limits.MaxAge); byRecords.Before(now) {
		now = byRecords
	}
	e.restBefore = store.Always.Start.UnixMicro()
	if limits.SummaryAge != store.Forever {
		e.restBefore = store.Floor(now.Add(-limits.SummaryAge).UnixMicro(), store.Day)
	}
	return j.limitSummarySpace(ctx, db, e)
}

// limitSummarySpace makes the oldest days expire early once the summaries that outlive their records take half of the journal's space.
func (j *Journal) limitSummarySpace(ctx context.Context, db *sql.DB, e *expiry) error {
	allowed := j.sizeLimitsWith(newBudget(j.options))
	room := min(allowed.bySize, max(allowed.byVolume, allowed.floor))
	used, err := usedBytes(ctx, db)
	if err != nil || used < room/10*9 {
		return err
	}
	const rowsPerDay = 25 // at most
	var firstTooMany sql.NullInt64
	err = db.QueryRowContext(ctx, `
		SELECT max(start) FROM (
			SELECT start, sum(sum(min(count + 1, ?))) OVER (ORDER BY start DESC) AS newer FROM summaries
			WHERE series IN (SELECT id FROM series) AND step = ? AND last_record < ? GROUP BY start
		) WHERE newer > ?`, rowsPerDay, seconds(store.Day), e.oldest, room/2/summaryBytes).Scan(&firstTooMany)
	if firstTooMany.Valid {
		e.restBefore = max(e.restBefore, firstTooMany.Int64+store.Day.Microseconds())
		j.warn(aboutSummarySpace, "its summaries take half of its room, so the oldest go before journal.summary_max_age; raise journal.max_size")
	}
	return err
}

// deleteSummaries deletes up to limit rows of each kind. Where summaries outlive records, the strips and
// finest summaries of an hour stay until all of that hour's records have expired.
func (j *Journal) deleteSummaries(ctx context.Context, tx *sql.Tx, series keyRange, e expiry, limit int64) (more bool, err error) {
	const expired = `series IN (SELECT id FROM series WHERE id > ?1 AND id <= ?2) AND start < ?3 AND last_record < ?4`
	part := expired
	if j.KeepsSummaries() {
		part += ` AND NOT EXISTS (SELECT 1 FROM summaries hour
			WHERE hour.series = part.series AND hour.step = 3600 AND hour.start = part.start - (part.start % 3600000000 + 3600000000) % 3600000000 AND hour.last_record >= ?4)`
	}
	for _, d := range []struct {
		table, key, where string
		before            int64
	}{
		{"strips", "series, start, first_record", part, e.partsBefore},
		{"summaries", "series, step, start", "step = 300 AND " + part, e.partsBefore},
		{"summaries", "series, step, start", "step IN (3600, 86400) AND " + expired, e.restBefore},
	} {
		result, err := tx.ExecContext(ctx,
			`DELETE FROM `+d.table+` WHERE (`+d.key+`) IN (SELECT `+d.key+` FROM `+d.table+` part WHERE `+d.where+` LIMIT ?5)`,
			series.after, series.through, d.before, e.oldest, limit)
		if err != nil {
			return false, err
		}
		deleted, _ := result.RowsAffected() // the driver always knows
		more = more || deleted == limit
	}
	return more, nil
}

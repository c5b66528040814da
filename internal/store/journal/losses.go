package journal

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
)

// Salvaged says what a new journal has got from a damaged one.
type Salvaged struct {
	AuditEntries, AuditLost int64
	// AuditMayBeCut says that the trail's newest pages could not be read, so that its length is unknown.
	AuditMayBeCut        bool
	Records, RecordsLost int64
	// LostFrom and LostTo are the times of the records around the losses. Either is zero at an end of the journal.
	LostFrom, LostTo time.Time
	// SummariesLost says that some summaries could not be read, which may have been all that was left of their samples.
	SummariesLost bool

	oldest, head int64
}

func (s Salvaged) String() string {
	parts := []string{fmt.Sprintf("%d audit entries and %d records are saved", s.AuditEntries, s.Records)}
	if s.AuditLost > 0 {
		parts = append(parts, fmt.Sprintf("%d audit entries are lost", s.AuditLost))
	}
	if s.AuditMayBeCut {
		parts = append(parts, "the newest audit entries may be lost")
	}
	if s.RecordsLost > 0 {
		at := func(t time.Time, end string) string {
			if t.IsZero() {
				return end
			}
			return t.UTC().Format(time.RFC3339)
		}
		parts = append(parts, fmt.Sprintf("up to %d records between %s and %s are lost", s.RecordsLost, at(s.LostFrom, "its start"), at(s.LostTo, "its end")))
	}
	if s.SummariesLost {
		parts = append(parts, "summaries of expired readings may be lost")
	}
	return strings.Join(parts, "; ")
}

// findHoles lists the keys that are missing between the rows copied so far, and after them up to last.
func (s *salvager) findHoles(ctx context.Context, t *table, last int64) (holes []stretch, err error) {
	query := fmt.Sprintf(`
		SELECT key, next - 1 FROM (SELECT %[1]s AS key, lead(%[1]s, 1, ? + 1) OVER (ORDER BY %[1]s) AS next FROM %[2]s)
		WHERE next > key + 1`, t.key, t.name)
	return readStretches(ctx, s.tx, query, last)
}

func readStretches(ctx context.Context, db querier, query string, args ...any) (found []stretch, err error) {
	err = each(ctx, db, query, args, func(rows *sql.Rows) (bool, error) {
		var next stretch
		err := rows.Scan(&next.after, &next.through)
		found = append(found, next)
		return true, err
	})
	return found, err
}

// findEnds asks the old file how far its tables went. What cannot be read stays zero.
func (s *salvager) findEnds(ctx context.Context) {
	_ = s.old.QueryRowContext(ctx, `SELECT seq FROM sqlite_sequence WHERE name = 'records'`).Scan(&s.records.last)
	s.records.last = max(s.records.last, s.known.through)
	// The trail's index is a second witness of its length, if it agrees with itself.
	err := s.old.QueryRowContext(ctx, `
		SELECT count(*) FROM audit INDEXED BY audit_by_record HAVING count(*) = coalesce(max(+number), 0)`).Scan(&s.audit.last)
	s.isTrailMeasured = err == nil
	s.audit.last = max(s.audit.last, readMark(s.from).audit)
}

// conclude counts the losses, records them, and makes sure that no sequence number is given out twice.
func (s *salvager) conclude(ctx context.Context) (r Salvaged, err error) {
	var lastEntry, beforeRuns, newest int64
	err = s.tx.QueryRowContext(ctx, `
		SELECT (SELECT count(*) FROM audit), (SELECT coalesce(max(number), 0) FROM audit), (SELECT count(*) FROM records),
			(SELECT coalesce(min(first) - 1, 0) FROM runs), coalesce((SELECT time FROM records ORDER BY sequence DESC LIMIT 1), ?),
			max(?, (SELECT coalesce(max(sequence), 0) FROM records), (SELECT coalesce(max(first) - 1, 0) FROM runs))`,
		time.Now().UnixMicro(), s.records.last).Scan(&r.AuditEntries, &lastEntry, &r.Records, &beforeRuns, &newest, &r.head)
	if err != nil {
		return r, err
	}
	r.AuditLost = max(lastEntry, s.audit.last) - r.AuditEntries
	r.AuditMayBeCut = !s.isTrailMeasured && slices.ContainsFunc(s.audit.skipped, func(s stretch) bool { return s.through > lastEntry })
	err = s.countLostRecords(ctx, beforeRuns, &r)
	if err != nil {
		return r, err
	}
	if r.RecordsLost+r.AuditLost > 0 || r.AuditMayBeCut {
		r.head++
		// With the time of now, it would hide a jump of the clock from the next start.
		gap := gapRow(s.gateway, time.UnixMicro(newest), "the journal was damaged: "+r.String())
		_, err = s.records.insert.ExecContext(ctx, r.head, int64(gap.kind), gap.time.UnixMicro(), gap.device, gap.body)
	}
	_, errSequence := s.tx.ExecContext(ctx, `DELETE FROM sqlite_sequence WHERE name = 'records'; INSERT INTO sqlite_sequence VALUES ('records', ?)`, r.head)
	errOldest := s.tx.QueryRowContext(ctx, `SELECT coalesce(min(sequence), ?) FROM records`, r.head+1).Scan(&r.oldest)
	return r, errors.Join(err, errSequence, errOldest)
}

// countLostRecords stores the holes, and counts what no earlier salvage has reported of them.
func (s *salvager) countLostRecords(ctx context.Context, beforeRuns int64, r *Salvaged) error {
	holes, err := s.findHoles(ctx, &s.records, r.head)
	if err != nil {
		return err
	}
	front := stretch{after: max(s.known.after, beforeRuns)}
	err = s.tx.QueryRowContext(ctx, `SELECT coalesce(min(sequence) - 1, ?) FROM records`, r.head).Scan(&front.through)
	// Records before the first have expired, unless the open journal knew better or reading failed there.
	isFrontLost := s.known.through > 0 || slices.ContainsFunc(s.records.skipped, func(s stretch) bool { return s.has(front.through) })
	if isFrontLost && front.size() > 0 {
		holes = slices.Insert(holes, 0, front)
	}
	reported, _ := readStretches(ctx, s.old, `SELECT after, through FROM holes`) // at worst, they are reported again
	for _, hole := range holes {
		lost := hole.size()
		for _, old := range reported {
			lost -= stretch{max(hole.after, old.after), min(hole.through, old.through)}.size()
		}
		_, errStore := s.tx.ExecContext(ctx, `INSERT INTO holes VALUES (?, ?)`, hole.after, hole.through)
		err = cmp.Or(err, errStore, s.addLoss(ctx, hole, lost, r))
	}
	return err
}

func (s *salvager) addLoss(ctx context.Context, hole stretch, lost int64, r *Salvaged) error {
	if lost <= 0 {
		return nil
	}
	var before, after sql.NullInt64
	err := s.tx.QueryRowContext(ctx, `SELECT (SELECT time FROM records WHERE sequence = ?), (SELECT time FROM records WHERE sequence = ? + 1)`,
		hole.after, hole.through).Scan(&before, &after)
	if r.RecordsLost == 0 && before.Valid {
		r.LostFrom = time.UnixMicro(before.Int64)
	}
	r.RecordsLost += lost
	r.LostTo = time.Time{}
	if after.Valid {
		r.LostTo = time.UnixMicro(after.Int64)
	}
	return err
}

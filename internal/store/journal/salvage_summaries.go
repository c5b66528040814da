package journal

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/hartgate/hartgate/internal/store"
)

// copySummaries saves only what cannot be worked out again: the hours whose records have all gone. The days
// are made of those, and the rest is summarised anew, so that no damage can make summaries and records disagree.
func (s *salvager) copySummaries(ctx context.Context) (isWhole bool, err error) {
	var oldest int64
	err = s.tx.QueryRowContext(ctx, `SELECT coalesce(min(sequence), 1 << 62) FROM records`).Scan(&oldest)
	if err != nil || oldest == 1 || s.isFromBeforeSummaries(ctx) {
		return true, err
	}
	series, isWhole, err := s.copySeries(ctx)
	if err != nil {
		return false, err
	}
	merge, err := s.tx.PrepareContext(ctx, mergeSummary) // the transaction's end closes it
	if err != nil {
		return false, err
	}
	for _, id := range series {
		hours, areAll := s.expiredHours(ctx, id, oldest)
		isWhole = isWhole && areAll
		for _, hour := range hours {
			day := hour
			day.Start = store.Floor(hour.Start, store.Day)
			err := errors.Join(storeSummary(ctx, merge, id, time.Hour, hour), storeSummary(ctx, merge, id, store.Day, day.ForMerging()))
			if err != nil {
				return false, err
			}
		}
	}
	return isWhole, nil
}

func (s *salvager) isFromBeforeSummaries(ctx context.Context) bool {
	const firstWithSummaries = 5
	var version int
	err := s.old.QueryRowContext(ctx, `SELECT max(version_id) FROM migrations`).Scan(&version)
	return err == nil && version < firstWithSummaries
}

// copySeries has two sources, since the index repeats all that is needed of the table.
func (s *salvager) copySeries(ctx context.Context) (ids []int64, isWhole bool, err error) {
	form := &table{columnTypes: []any{int64(0), "", "", "", int64(0), ""}}
	for _, source := range []string{"NOT INDEXED", "INDEXED BY series_by_name"} {
		unread := eachRow(ctx, s.old, `SELECT id, device, variable, unit, unit_code, ucum FROM series `+source, nil, func(rows *sql.Rows) (bool, error) {
			values, unreadable := scanAll(rows, len(form.columnTypes))
			if err == nil && unreadable == nil && form.fits(values) {
				_, err = s.tx.ExecContext(ctx, `INSERT OR IGNORE INTO series VALUES (?, ?, ?, ?, ?, ?, 0)`, values...)
			}
			return true, nil
		})
		isWhole = isWhole || unread == nil
	}
	if err != nil {
		return nil, false, err
	}
	err = eachRow(ctx, s.tx, `SELECT id FROM series`, nil, func(rows *sql.Rows) (bool, error) {
		var id int64
		err := rows.Scan(&id)
		ids = append(ids, id)
		return true, err
	})
	return ids, isWhole, err
}

// expiredHours reads a series from both ends, so that a damaged page costs only the hours in it.
func (s *salvager) expiredHours(ctx context.Context, series, oldest int64) (hours map[int64]store.StoredSummary, areAll bool) {
	hours = map[int64]store.StoredSummary{}
	for _, order := range []string{"ASC", "DESC"} {
		query := `SELECT ` + summaryColumns + ` FROM summaries WHERE series = ? AND step = 3600 AND last_record < ? ORDER BY start ` + order
		unread := eachRow(ctx, s.old, query, []any{series, oldest}, func(rows *sql.Rows) (bool, error) {
			var hour store.StoredSummary
			err := rows.Scan(summaryFields(&hour)...)
			if err == nil {
				hours[hour.Start] = hour
			}
			return true, err
		})
		if unread == nil {
			return hours, order == "ASC"
		}
	}
	return hours, false
}

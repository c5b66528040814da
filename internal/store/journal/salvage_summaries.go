package journal

import (
	"context"
	"errors"
	"time"

	"github.com/hartgate/hartgate/internal/store"
)

// copySummaries copies only the summaries that cannot be worked out again: the hours whose records have all expired. It adds those
// up to days. All else is summarised anew, so that no damage can make summaries and records disagree.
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

// copySeries reads both the table and its index, since the index has all the needed columns too, and either may be damaged.
func (s *salvager) copySeries(ctx context.Context) (ids []int64, isWhole bool, err error) {
	for _, source := range []string{"NOT INDEXED", "INDEXED BY series_by_name"} {
		isRead, err := s.copyTable(ctx, `SELECT id, device, variable, unit, unit_code, ucum FROM series `+source,
			`INSERT OR IGNORE INTO series VALUES (?, ?, ?, ?, ?, ?, 0)`, columnTypes{int64(0), "", "", "", int64(0), ""})
		if err != nil {
			return nil, false, err
		}
		isWhole = isWhole || isRead
	}
	var id int64
	err = scanRows(ctx, s.tx, `SELECT id FROM series`, nil, []any{&id}, func() { ids = append(ids, id) })
	return ids, isWhole, err
}

// expiredHours reads a series from both ends, so that a damaged page costs only the hours in it.
func (s *salvager) expiredHours(ctx context.Context, series, oldest int64) (hours map[int64]store.StoredSummary, areAll bool) {
	hours = map[int64]store.StoredSummary{}
	for _, order := range []string{"ASC", "DESC"} {
		query := `SELECT ` + summaryColumns + ` FROM summaries WHERE series = ? AND step = 3600 AND last_record < ? ORDER BY start ` + order
		var hour store.StoredSummary
		unread := scanRows(ctx, s.old, query, []any{series, oldest}, summaryFields(&hour), func() { hours[hour.Start] = hour })
		if unread == nil {
			return hours, order == "ASC"
		}
	}
	return hours, false
}

package journal

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/store"
)

// localOnlySummaries are the hourly summaries of a series whose samples expired before PostgreSQL was added. The database never gets
// them, since only records are forwarded. They are a store.SeriesSource that has nothing finer than hours.
type localOnlySummaries struct {
	series  *storedSeries
	through int64 // the last record that they may count
	before  int64 // the start of the archive's first hour
}

// wantsLocalOnly is false while the archive is empty, since the journal then answers with all of its summaries anyway.
func (h history) wantsLocalOnly() bool { return h.after > 0 && !h.archivedFrom.IsZero() }

func (h history) localOnlyOf(s *storedSeries) localOnlySummaries {
	return localOnlySummaries{series: s, through: min(h.after, s.oldest-1), before: h.archivedFrom.UnixMicro()}
}

func (l localOnlySummaries) Summaries(ctx context.Context, step time.Duration, ranges []store.Range, take func(*store.Summary)) error {
	var early []store.Range
	for _, asked := range ranges {
		if asked.From < l.before {
			early = append(early, store.Range{From: asked.From, To: min(asked.To, l.before)})
		}
	}
	if early == nil {
		return nil
	}
	return l.series.eachSummary(ctx, step, early, 0, func(summary *store.StoredSummary) {
		isLocalOnly := summary.LastRecord <= l.through && summary.Start+step.Microseconds() <= l.before
		if isLocalOnly || step > time.Hour {
			take(&store.Summary{Start: summary.Start, Tally: summary.Tally, HasUnwanted: !isLocalOnly, HasExpired: true, HasNoParts: step == time.Hour})
		}
	})
}

func (localOnlySummaries) Points(context.Context, []store.Range, func(store.Point, bool)) error {
	return nil
}

package journal

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/store"
)

// remnants are the hours of a series that have outlived all their records, and lie before all that the archive has of it.
// A site that adds a database has them, since only records are forwarded. They are a store.Ladder without a rung below the hours.
type remnants struct {
	series  *storedSeries
	through int64 // the last record that they may count
	before  int64 // the start of the archive's first hour
}

// wantsRemnants is false where the archive has been given nothing, since all summaries are asked for then.
func (h history) wantsRemnants() bool { return h.after > 0 && !h.archivedFrom.IsZero() }

func (h history) remnantsOf(s *storedSeries) remnants {
	return remnants{series: s, through: min(h.after, s.oldest-1), before: h.archivedFrom.UnixMicro()}
}

func (r remnants) Summaries(ctx context.Context, step time.Duration, ranges []store.Range, take func(*store.Summary)) error {
	var early []store.Range
	for _, asked := range ranges {
		if asked.From < r.before {
			early = append(early, store.Range{From: asked.From, To: min(asked.To, r.before)})
		}
	}
	if early == nil {
		return nil
	}
	return r.series.cells(ctx, step, early, 0, func(cell *store.Cell) {
		isRemnant := cell.LastRecord <= r.through && cell.Start+step.Microseconds() <= r.before
		if isRemnant || step > time.Hour {
			take(&store.Summary{Start: cell.Start, Tally: cell.Tally, HasOthers: !isRemnant, HasExpired: true, IsWhole: step == time.Hour})
		}
	})
}

func (remnants) Points(context.Context, []store.Range, func(store.Point, bool)) error { return nil }

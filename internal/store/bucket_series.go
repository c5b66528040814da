package store

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// Range is a span in microseconds since 1970.
type Range struct{ From, To int64 }

// Range is the span in microseconds.
func (s Span) Range() Range { return Range{s.Start.UnixMicro(), s.End.UnixMicro()} }

// Has reports whether a time lies in the range.
func (r Range) Has(micros int64) bool { return micros >= r.From && micros < r.To }

func (r Range) holds(other Range) bool { return other.From >= r.From && other.To <= r.To }

// Summary is a StoredSummary as a query finds it.
type Summary struct {
	Start int64
	Tally
	// HasUnwanted says that the summary also counts samples that the query does not want, so finer summaries or samples must be read instead.
	HasUnwanted bool
	// HasExpired says that some of its samples are gone. HasNoParts says that no finer summaries or samples of it are left.
	HasExpired, HasNoParts bool
}

// SeriesSource reads one series of a store: its summaries at each of Steps, and its samples.
type SeriesSource interface {
	// Summaries passes on, in any order, the summaries of a step that begin in the ranges.
	Summaries(ctx context.Context, step time.Duration, ranges []Range, take func(*Summary)) error
	// Points passes on the samples in the ranges, in any order. It may pass on others that share one of the finest steps with them.
	Points(ctx context.Context, ranges []Range, take func(p Point, hasExpired bool)) error
}

// AddSeries sorts a series into the buckets. It begins with the coarsest summaries, and takes each one that lies within a single bucket. Where a summary
// straddles buckets, it reads the next finer ones, and at last the samples. So its cost depends on the number of buckets, and hardly on their length.
//
// A summary whose parts are gone counts in the bucket in which it begins.
func (b *Binner) AddSeries(ctx context.Context, source SeriesSource) error {
	open := []Range{b.span}
	for _, step := range slices.Backward(Steps[:]) {
		// Hourly summaries are read even for shorter buckets, since they may be all that is left of their samples.
		if step > b.step && step != time.Hour {
			continue
		}
		var cut []Range
		err := source.Summaries(ctx, step, b.clip(open, Floor(b.span.From, step)), func(s *Summary) {
			summary := Range{s.Start, s.Start + step.Microseconds()}
			fits := b.span.holds(summary) && b.stepAt(s.Start).holds(summary) && !s.HasUnwanted
			switch {
			case fits, s.HasNoParts && b.span.Has(s.Start):
				b.Absorb(s.Start, &s.Tally, s.HasExpired)
			case !s.HasNoParts:
				cut = append(cut, summary)
			}
		})
		if err != nil || len(cut) == 0 {
			return err
		}
		open = Join(cut)
	}
	return source.Points(ctx, b.clip(open, b.span.From), b.Add)
}

// clip cuts ranges down to the time from a start to the end of the span.
func (b *Binner) clip(ranges []Range, from int64) (clipped []Range) {
	for _, r := range ranges {
		if r.From <= b.span.From {
			r.From = from
		}
		r.To = min(r.To, b.span.To)
		if r.From < r.To {
			clipped = append(clipped, r)
		}
	}
	return clipped
}

// Join sorts ranges, and makes one of those that touch.
func Join(ranges []Range) (joined []Range) {
	slices.SortFunc(ranges, func(a, b Range) int { return cmp.Compare(a.From, b.From) })
	for _, r := range ranges {
		if len(joined) > 0 && joined[len(joined)-1].To == r.From {
			joined[len(joined)-1].To = r.To
		} else {
			joined = append(joined, r)
		}
	}
	return joined
}

// Upgrade is how far a store has come in converting what an earlier release has stored. Total is zero when there is nothing to convert.
type Upgrade struct{ Done, Total int64 }

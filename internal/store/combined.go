package store

import (
	"context"
	"slices"
)

// Archive is a long-term store that follows the journal.
type Archive interface {
	// Read calls read with an unchanging view of the archive, and the sequence
	// number up to which that view holds this gateway's journal.
	Read(ctx context.Context, read func(view History, through int64) error) error
}

// Recent is the journal, as history.
type Recent interface {
	// Since is the history of the records after a sequence number.
	Since(sequence int64) History
}

// Combined answers from the archive, and from the journal for what the archive
// does not hold yet. Each answer also says whether it may be partial, which it
// is when the archive could not be asked.
type Combined struct {
	Journal Recent
	Archive Archive // nil where there is none
}

// Samples is History.Samples over both stores.
func (c Combined) Samples(ctx context.Context, q SampleQuery) (samples []Sample, partial bool, err error) {
	samples, partial, err = gather(ctx, c, func(h History) ([]Sample, error) { return h.Samples(ctx, q) })
	return q.Cut(samples), partial, err
}

// Buckets returns one bucket for each step and unit, oldest first.
func (c Combined) Buckets(ctx context.Context, q BucketQuery) (buckets []Bucket, partial bool, err error) {
	buckets, partial, err = gather(ctx, c, func(h History) ([]Bucket, error) { return h.Buckets(ctx, q) })
	return Merge(buckets), partial, err
}

// Variables is History.Variables over both stores, in order of name.
func (c Combined) Variables(ctx context.Context, deviceID string, span Span) (names []string, partial bool, err error) {
	names, partial, err = gather(ctx, c, func(h History) ([]string, error) { return h.Variables(ctx, deviceID, span) })
	slices.Sort(names)
	return slices.Compact(names), partial, err
}

// Events is History.Events over both stores.
func (c Combined) Events(ctx context.Context, q EventQuery) (events []Event, partial bool, err error) {
	events, partial, err = gather(ctx, c, func(h History) ([]Event, error) { return h.Events(ctx, q) })
	slices.SortFunc(events, func(a, b Event) int { return a.Position.Compare(b.Position) })
	if q.NewestFirst {
		slices.Reverse(events)
	}
	return events[:min(len(events), q.Limit)], partial, err
}

// gather puts a question to both stores, so that each record counts once.
func gather[T any](ctx context.Context, c Combined, ask func(History) ([]T, error)) (found []T, partial bool, err error) {
	var archived int64
	if c.Archive != nil {
		err := c.Archive.Read(ctx, func(view History, through int64) (err error) {
			found, err = ask(view)
			archived = through
			return err
		})
		if err != nil {
			found, archived, partial = nil, 0, true
		}
	}
	_, span := StartSpan(ctx, "journal.read")
	defer span.End()
	recent, err := ask(c.Journal.Since(archived))
	return append(found, recent...), partial, err
}

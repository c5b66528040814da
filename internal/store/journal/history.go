package journal

import (
	"context"
	"slices"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

// shortTail is the most records that are quicker to go through in sequence than to find by index.
const shortTail = 5000

// Since is the history of the records after a sequence number.
func (j *Journal) Since(sequence int64) store.History { return history{j, sequence} }

type history struct {
	journal *Journal
	after   int64
}

// table names the records, and keeps SQLite off the indexes when only a short tail is wanted.
func (h history) table() string {
	if head, _ := h.journal.Head(); head-h.after <= shortTail {
		return "records NOT INDEXED"
	}
	return "records"
}

func (h history) scan(ctx context.Context, query string, args []any, take func(store.Entry) (more bool)) error {
	if err := h.journal.asking.Acquire(ctx, 1); err != nil {
		return err
	}
	defer h.journal.asking.Release(1)
	return h.journal.scan(ctx, query, args, take)
}

// samples passes on a variable's samples, for as long as take wants more.
func (h history) samples(ctx context.Context, q store.SampleQuery, take func(store.Sample) bool) error {
	beyond, order := store.Direction(q.NewestFirst)
	from, span := q.Narrow(q.Span, q.NewestFirst)
	return h.scan(ctx, `
		SELECT sequence, body FROM `+h.table()+`
		WHERE kind = 1 AND device = ? AND time >= ? AND time < ? AND (time, sequence) `+beyond+` (?, ?) AND sequence > ?
		ORDER BY `+order,
		[]any{q.DeviceID, span.Start.UnixMicro(), span.End.UnixMicro(), from.Time.UnixMicro(), from.Sequence, h.after},
		func(e store.Entry) bool {
			sample, has := sampleOf(e, q)
			return !has || take(sample)
		})
}

func (h history) Samples(ctx context.Context, q store.SampleQuery) (samples []store.Sample, err error) {
	err = h.samples(ctx, q, func(s store.Sample) bool {
		samples = append(samples, s)
		return len(samples) < q.Limit
	})
	return samples, err
}

func (h history) Buckets(ctx context.Context, q store.BucketQuery) (buckets []store.Bucket, err error) {
	err = h.samples(ctx, store.SampleQuery{DeviceID: q.DeviceID, Variable: q.Variable, Also: q.Also, Span: q.Span}, func(s store.Sample) bool {
		b := q.BucketOf(s)
		for i := len(buckets) - 1; i >= 0 && buckets[i].Start.Equal(b.Start); i-- {
			if buckets[i].Absorb(b) {
				return true
			}
		}
		buckets = append(buckets, b)
		return true
	})
	return buckets, err
}

func sampleOf(e store.Entry, q store.SampleQuery) (store.Sample, bool) {
	reading := e.GetReading()
	for _, v := range reading.GetVariables() {
		if v.GetName() == q.Variable || slices.Contains(q.Also, store.Series{Variable: v.GetName(), Unit: v.GetUnit()}) {
			return store.Sample{
				Position: store.Position{Time: reading.GetTime().AsTime(), Sequence: e.Sequence},
				Sample: &pb.Sample{
					Time: reading.GetTime(), Value: v.Value, Quality: v.GetQuality(), Limit: v.GetLimit(),
					Unit: v.GetUnit(), UnitCode: v.GetUnitCode(), Ucum: v.GetUcum(),
				},
			}, true
		}
	}
	return store.Sample{}, false
}

func (h history) Events(ctx context.Context, q store.EventQuery) ([]store.Event, error) {
	beyond, order := store.Direction(q.NewestFirst)
	from, span := q.Narrow(q.Span, q.NewestFirst)
	var events []store.Event
	err := h.scan(ctx, `
		SELECT sequence, body FROM `+h.table()+`
		WHERE kind = 2 AND ?1 IN ('', device) AND time >= ?2 AND time < ?3 AND (time, sequence) `+beyond+` (?4, ?5) AND sequence > ?6
		ORDER BY `+order,
		[]any{q.DeviceID, span.Start.UnixMicro(), span.End.UnixMicro(), from.Time.UnixMicro(), from.Sequence, h.after},
		func(e store.Entry) bool {
			event := e.GetEvent()
			if event != nil && (len(q.Loops) == 0 || slices.Contains(q.Loops, event.GetLoop())) && (len(q.Kinds) == 0 || slices.Contains(q.Kinds, event.GetKind())) {
				events = append(events, store.Event{Position: store.Position{Time: event.GetTime().AsTime(), Sequence: e.Sequence}, Event: event})
			}
			return len(events) < q.Limit
		})
	return events, err
}

package journal

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"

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

// piece is how many records one statement reads. A question that held its snapshot
// throughout would keep the write-ahead log from starting over.
const piece = 2000

// scanning selects records of one kind in order of position.
type scanning struct {
	kind        kind
	device      string // empty for all
	newestFirst bool
	store.Span
	store.Page
}

// scan passes on the records, for as long as take wants more.
func (h history) scan(ctx context.Context, q scanning, take func(store.Entry) (more bool)) error {
	err := h.journal.asking.Acquire(ctx, 1)
	if err != nil {
		return err
	}
	defer h.journal.asking.Release(1)
	for done := false; !done && err == nil; {
		err = h.journal.read(ctx, func(db *sql.DB) (err error) {
			done, err = h.scanPiece(ctx, db, &q, take)
			return err
		})
	}
	return err
}

// scanPiece moves the query's page on with each record, so that it can be run again after any failure.
func (h history) scanPiece(ctx context.Context, db *sql.DB, q *scanning, take func(store.Entry) bool) (done bool, err error) {
	beyond, order := store.Direction(q.newestFirst)
	from, span := q.Narrow(q.Span, q.newestFirst)
	device := "device = ?1"
	if q.kind == kindEvent {
		device = "?1 IN ('', device)"
	}
	query := fmt.Sprintf(`
		SELECT sequence, body, time FROM %s
		WHERE kind = %d AND %s AND time >= ?2 AND time < ?3 AND (time, sequence) %s (?4, ?5) AND sequence > ?6
		ORDER BY %s LIMIT %d`, h.table(), q.kind, device, beyond, order, piece)
	args := []any{q.device, span.Start.UnixMicro(), span.End.UnixMicro(), from.Time.UnixMicro(), from.Sequence, h.after}
	count := 0
	err = each(ctx, db, query, args, func(rows *sql.Rows) (bool, error) {
		var micros int64
		entry, err := scanEntry(rows, &micros)
		if err != nil {
			return false, err
		}
		if entry.GetEntry() == nil {
			h.journal.noteDamage(errBadRow)
		}
		count, from = count+1, store.Position{Time: time.UnixMicro(micros), Sequence: entry.Sequence}
		q.After, done = &from, !take(entry)
		return !done, nil
	})
	return done || count < piece, err
}

// samples passes on a variable's samples, for as long as take wants more.
func (h history) samples(ctx context.Context, q store.SampleQuery, take func(store.Sample) bool) error {
	return h.scan(ctx, scanning{kindReading, q.DeviceID, q.NewestFirst, q.Span, q.Page}, func(e store.Entry) bool {
		sample, has := sampleOf(e, q)
		return !has || take(sample)
	})
}

func (h history) Variables(ctx context.Context, deviceID string, span store.Span) (names []string, err error) {
	err = h.scan(ctx, scanning{kind: kindReading, device: deviceID, Span: span}, func(e store.Entry) bool {
		for _, v := range e.GetReading().GetVariables() {
			if !slices.Contains(names, v.GetName()) {
				names = append(names, v.GetName())
			}
		}
		return true
	})
	return names, err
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

func (h history) Events(ctx context.Context, q store.EventQuery) (events []store.Event, err error) {
	err = h.scan(ctx, scanning{kindEvent, q.DeviceID, q.NewestFirst, q.Span, q.Page}, func(e store.Entry) bool {
		event := e.GetEvent()
		if event != nil && (len(q.Loops) == 0 || slices.Contains(q.Loops, event.GetLoop())) && (len(q.Kinds) == 0 || slices.Contains(q.Kinds, event.GetKind())) {
			events = append(events, store.Event{Position: store.Position{Time: event.GetTime().AsTime(), Sequence: e.Sequence}, Event: event})
		}
		return len(events) < q.Limit
	})
	return events, err
}

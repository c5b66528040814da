package journal

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/store"
)

// shortTail is the most records that are quicker to go through in sequence than to find by index.
const shortTail = 5000

// Beyond implements store.Recent.
func (j *Journal) Beyond(a store.Archived) store.History {
	return history{journal: j, after: a.Through, archivedFrom: a.From}
}

type history struct {
	journal *Journal
	after   int64
	// archivedFrom is zero unless the remnants before that time are asked for.
	archivedFrom time.Time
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

// inTurn runs one statement or snapshot of a question, so that a long question holds up no other for longer than that.
func (j *Journal) inTurn(ctx context.Context, weight store.Weight, work func() error) error {
	err := j.asking[weight].Acquire(ctx, 1)
	if err != nil {
		return err
	}
	defer j.asking[weight].Release(1)
	return work()
}

func (h history) ask(ctx context.Context, weight store.Weight, work func(*sql.DB) error) error {
	return h.journal.inTurn(ctx, weight, func() error { return h.journal.read(ctx, work) })
}

// scan passes on the records, for as long as take wants more.
func (h history) scan(ctx context.Context, q scanning, take func(store.Entry) (more bool)) (err error) {
	weight := store.Heavy
	if q.kind == kindEvent {
		weight = store.Light
	}
	for done := q.IsEmpty(); !done && err == nil; {
		err = h.ask(ctx, weight, func(db *sql.DB) (err error) {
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

// LastReadingTime is when a device's latest reading in the journal was made, or the zero time.
func (j *Journal) LastReadingTime(ctx context.Context, device string) (time.Time, error) {
	var micros sql.NullInt64
	err := j.files.read(func(db *sql.DB) error {
		return db.QueryRowContext(ctx, fmt.Sprintf(`SELECT max(time) FROM records WHERE kind = %d AND device = ?`, kindReading), device).Scan(&micros)
	})
	if err != nil || !micros.Valid {
		return time.Time{}, err
	}
	return time.UnixMicro(micros.Int64), nil
}

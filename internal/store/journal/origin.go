package journal

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"time"
)

// This file says where a journal's records come from, so that simulated ones are never taken for real.

// The memo with the end of the made-up history, and the name that it is kept under in place of a device's.
const simulationOwner, simulatedUntilMemo = "simulated history", "end"

// MarkSimulatedUntil notes for good that the history before a time is made up.
func (j *Journal) MarkSimulatedUntil(ctx context.Context, end time.Time) error {
	return j.SetMemo(ctx, simulationOwner, simulatedUntilMemo, []byte(end.UTC().Format(time.RFC3339Nano)))
}

// SimulatedUntil is the end of the made-up history, or the zero time if there is none.
func (j *Journal) SimulatedUntil(ctx context.Context) (time.Time, error) {
	memos, err := j.Memos(ctx, simulationOwner)
	text, isMarked := memos[simulatedUntilMemo]
	if err != nil || !isMarked {
		return time.Time{}, err
	}
	return time.Parse(time.RFC3339Nano, string(text))
}

// Origin says who has written a journal.
type Origin struct {
	HasRecords bool   // or has had any
	Gateway    string // the name in the newest event, or empty if all events have expired
}

// OriginOf looks at the journal in a data directory, if there is one. It changes nothing, and works while a gateway runs there.
func OriginOf(ctx context.Context, dir string) (origin Origin, err error) {
	db, err := openReadOnly(dir)
	if errors.Is(err, os.ErrNotExist) {
		return origin, nil
	}
	if err != nil {
		return origin, err
	}
	defer func() { _ = db.Close() }()
	err = db.QueryRowContext(ctx, `SELECT EXISTS (SELECT 1 FROM sqlite_sequence WHERE name = 'records')`).Scan(&origin.HasRecords)
	if err == nil {
		query := fmt.Sprintf(`SELECT %s FROM records WHERE kind = %d ORDER BY time DESC`, recordColumns, kindEvent)
		err = eachRow(ctx, db, query, nil, func(rows *sql.Rows) (bool, error) {
			found, err := scanRecord(rows)
			origin.Gateway = found.GetEvent().GetGateway()
			return found.GetEvent() == nil, err
		})
	}
	if err != nil {
		return origin, fmt.Errorf("cannot read the journal in %s: %w", dir, err)
	}
	return origin, nil
}

package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

// queryTimeout is how long a caller waits for the database before the journal answers alone.
const queryTimeout = 15 * time.Second

// Read implements store.Archive. It fails at once while the database is known to be away.
func (a *Archive) Read(ctx context.Context, read func(view store.History, through int64) error) error {
	if _, err := a.Progress(); err != nil {
		return err
	}
	deadline := time.Now().Add(queryTimeout)
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return pgx.BeginTxFunc(ctx, a.queries, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		through, err := position(ctx, tx, a.journal.Runs())
		if err != nil {
			return err
		}
		return read(view{tx, deadline}, through)
	})
}

// view is the database at one moment.
type view struct {
	tx       pgx.Tx
	deadline time.Time
}

func collect[T any](ctx context.Context, v view, scan func(pgx.CollectableRow) (T, error), sql string, args ...any) ([]T, error) {
	ctx, cancel := context.WithDeadline(ctx, v.deadline)
	defer cancel()
	// Planned afresh each time, so that only the partitions in the span are looked at.
	rows, err := v.tx.Query(ctx, sql, append([]any{pgx.QueryExecModeCacheDescribe}, args...)...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, scan)
}

func scanSample(row pgx.CollectableRow) (store.Sample, error) {
	s := store.Sample{Sample: new(pb.Sample)}
	var quality, limit int16
	err := row.Scan(&s.Position.Time, &s.Position.Sequence, &s.Value, &quality, &limit, &s.Unit, &s.UnitCode, &s.Ucum)
	s.Time, s.Quality, s.Limit = timestamppb.New(s.Position.Time), pb.Quality(quality), pb.Limit(limit)
	return s, err
}

func (v view) Samples(ctx context.Context, q store.SampleQuery) ([]store.Sample, error) {
	from := q.From(q.Span, false)
	return collect(ctx, v, scanSample, `
		SELECT sa.time, sa.sequence, sa.value, sa.quality, sa.limit_state, se.unit, se.unit_code, se.ucum
		FROM hart_data.series se, LATERAL (
			SELECT * FROM hart_data.samples
			WHERE series = se.id AND time >= $3 AND time < $5 AND (time > $3 OR sequence > $4)
			ORDER BY time, sequence LIMIT $6
		) sa
		WHERE se.device_id = $1 AND se.variable = $2
		ORDER BY sa.time, sa.sequence LIMIT $6`,
		text(q.DeviceID), text(q.Variable), from.Time, from.Sequence, q.End, q.Limit)
}

func (v view) Events(ctx context.Context, q store.EventQuery) ([]store.Event, error) {
	beyond, order := ">", "time, sequence"
	if q.NewestFirst {
		beyond, order = "<", "time DESC, sequence DESC"
	}
	kinds := make([]string, len(q.Kinds))
	for i, kind := range q.Kinds {
		kinds[i] = kind.String()
	}
	from := q.From(q.Span, q.NewestFirst)
	return collect(ctx, v, func(row pgx.CollectableRow) (store.Event, error) {
		e := store.Event{Event: new(pb.Event)}
		var kind, category string
		err := row.Scan(&e.Position.Time, &e.Position.Sequence, &e.Gateway, &e.Loop, &e.DeviceId, &kind, &e.Code, &e.Text, &category)
		e.Time, e.Kind, e.Category = timestamppb.New(e.Position.Time), pb.EventKind(pb.EventKind_value[kind]), pb.Health(pb.Health_value[category])
		return e, err
	}, `
		SELECT time, sequence, gateway, loop, device_id, kind, code, text, category FROM hart_data.events
		WHERE ($1 = '' OR device_id = $1) AND ($2 = '' OR loop = $2) AND (cardinality($3::text[]) = 0 OR kind = ANY ($3))
			AND time >= $4 AND time < $5 AND (time, sequence) `+beyond+` ($6, $7)
		ORDER BY `+order+` LIMIT $8`,
		text(q.DeviceID), text(q.Loop), kinds, q.Start, q.End, from.Time, from.Sequence, q.Limit)
}

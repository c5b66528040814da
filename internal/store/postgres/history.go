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
	if err := a.follower.Err(); err != nil {
		return err
	}
	ctx, span := store.StartSpan(ctx, "postgres.read")
	defer span.End()
	deadline := time.Now().Add(queryTimeout)
	ctx, cancel := context.WithDeadline(ctx, deadline)
	defer cancel()
	return pgx.BeginTxFunc(ctx, a.queries, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(tx pgx.Tx) error {
		// Compiling these queries takes longer than running them. A series lies in order
		// of time, so a plain index scan reads its pages in order, which the planner cannot see.
		const settings = `SET LOCAL jit = off; SET LOCAL work_mem = '32MB'; SET LOCAL enable_bitmapscan = off; SET LOCAL enable_seqscan = off`
		if _, err := tx.Exec(ctx, settings); err != nil {
			return err
		}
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
	rows, err := v.tx.Query(ctx, sql, args...)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, scan)
}

// series is one of the rows that make up a variable's history: one for each unit, gateway and loop that it has had.
type series struct {
	ID       int32
	Unit     string
	UnitCode uint32
	UCUM     string
}

// perSeries asks about each series in turn. With the ID as a constant, the planner goes straight to its partitions.
func perSeries[T any](ctx context.Context, v view, device, variable string, also []store.Series, ask func(series) ([]T, error)) (all []T, err error) {
	names, units := make([]string, len(also)), make([]string, len(also))
	for i, s := range also {
		names[i], units[i] = text(s.Variable), text(s.Unit)
	}
	list, err := collect(ctx, v, pgx.RowToStructByPos[series], `
		SELECT id, unit, unit_code, ucum FROM hart_data.series
		WHERE device_id = $1 AND (variable = $2 OR (variable, unit) IN (SELECT * FROM unnest($3::text[], $4::text[])))`,
		text(device), text(variable), names, units)
	for i := 0; i < len(list) && err == nil; i++ {
		var found []T
		found, err = ask(list[i])
		all = append(all, found...)
	}
	return all, err
}

func (v view) Samples(ctx context.Context, q store.SampleQuery) ([]store.Sample, error) {
	beyond, order := store.Direction(q.NewestFirst)
	from, span := q.Narrow(q.Span, q.NewestFirst)
	samples, err := perSeries(ctx, v, q.DeviceID, q.Variable, q.Also, func(se series) ([]store.Sample, error) {
		return collect(ctx, v, func(row pgx.CollectableRow) (store.Sample, error) {
			s := store.Sample{Sample: &pb.Sample{Unit: se.Unit, UnitCode: se.UnitCode, Ucum: se.UCUM}}
			var quality, limit int16
			err := row.Scan(&s.Position.Time, &s.Position.Sequence, &s.Value, &quality, &limit)
			s.Time, s.Quality, s.Limit = timestamppb.New(s.Position.Time), pb.Quality(quality), pb.Limit(limit)
			return s, err
		}, `
			SELECT time, sequence, value, quality, limit_state FROM hart_data.samples
			WHERE series = $1 AND time >= $2 AND time < $3 AND (time != $4 OR sequence `+beyond+` $5)
			ORDER BY `+order+` LIMIT $6`,
			se.ID, span.Start, span.End, from.Time, from.Sequence, q.Limit)
	})
	return q.Cut(samples), err
}

func (v view) Buckets(ctx context.Context, q store.BucketQuery) ([]store.Bucket, error) {
	return perSeries(ctx, v, q.DeviceID, q.Variable, q.Also, func(se series) ([]store.Bucket, error) {
		return collect(ctx, v, func(row pgx.CollectableRow) (store.Bucket, error) {
			b := store.Bucket{Unit: se.Unit}
			var worst int16
			err := row.Scan(&b.Start, &b.Count, &worst, &b.Values, &b.Min, &b.Max, &b.Sum, &b.LastAt.Time, &b.LastAt.Sequence, &b.Last)
			b.Worst = pb.Quality(worst)
			return b, err
		}, `
			SELECT b.start, b.count, b.quality, CASE WHEN b.quality < 3 THEN b.count ELSE 0 END,
				coalesce(b.min, 0), coalesce(b.max, 0), coalesce(b.sum, 0), b.latest, coalesce(last.sequence, 0), coalesce(last.value, 0)
			FROM (
				SELECT date_bin($4, time, $5) AS start, quality, count(*), min(value), max(value), sum(value), max(time) AS latest
				FROM hart_data.samples WHERE series = $1 AND time >= $2 AND time < $3 GROUP BY 1, 2
			) b LEFT JOIN LATERAL (
				SELECT sequence, value FROM hart_data.samples
				WHERE series = $1 AND time >= $2 AND time < $3 AND time = b.latest AND quality = b.quality ORDER BY sequence DESC LIMIT 1
			) last ON true`,
			se.ID, q.Start, q.End, q.Step, q.Origin)
	})
}

// Variables goes by the series alone, whatever the span.
func (v view) Variables(ctx context.Context, deviceID string, _ store.Span) ([]string, error) {
	return collect(ctx, v, pgx.RowTo[string], `SELECT DISTINCT variable FROM hart_data.series WHERE device_id = $1`, text(deviceID))
}

func (v view) Events(ctx context.Context, q store.EventQuery) ([]store.Event, error) {
	beyond, order := store.Direction(q.NewestFirst)
	loops := make([]string, len(q.Loops))
	for i, loop := range q.Loops {
		loops[i] = text(loop)
	}
	kinds := make([]string, len(q.Kinds))
	for i, kind := range q.Kinds {
		kinds[i] = kind.String()
	}
	from, span := q.Narrow(q.Span, q.NewestFirst)
	return collect(ctx, v, func(row pgx.CollectableRow) (store.Event, error) {
		e := store.Event{Event: new(pb.Event)}
		var kind, category string
		err := row.Scan(&e.Position.Time, &e.Position.Sequence, &e.Gateway, &e.Loop, &e.DeviceId, &kind, &e.Code, &e.Text, &category)
		e.Time, e.Kind, e.Category = timestamppb.New(e.Position.Time), pb.EventKind(pb.EventKind_value[kind]), pb.Health(pb.Health_value[category])
		return e, err
	}, `
		SELECT time, sequence, gateway, loop, device_id, kind, code, text, category FROM hart_data.events
		WHERE ($1 = '' OR device_id = $1) AND (cardinality($2::text[]) = 0 OR loop = ANY ($2)) AND (cardinality($3::text[]) = 0 OR kind = ANY ($3))
			AND $9 IN ('', gateway) AND time >= $4 AND time < $5 AND (time, sequence) `+beyond+` ($6, $7)
		ORDER BY `+order+` LIMIT $8`,
		text(q.DeviceID), loops, kinds, span.Start, span.End, from.Time, from.Sequence, q.Limit, text(q.Gateway))
}

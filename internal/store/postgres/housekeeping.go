package postgres

import (
	"context"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hartgate/hartgate/internal/pace"
)

// Housekeeping has a connection and a goroutine of its own, so that neither its failures nor its waits hold up history.

const (
	housekeepingEvery   = time.Hour
	housekeepingRetry   = 5 * time.Minute
	housekeepingTimeout = 10 * time.Minute

	// A wrong clock must not expire history. So retention goes by a time that follows the
	// database's clock at no more than catchUp times real time, until that clock has run for trustedAfter without a step.
	catchUp      = 2
	trustedAfter = 7 * 24 * time.Hour
)

// housekeeper makes partitions ahead, and drops what has expired.
type housekeeper struct {
	options  Options
	lastRun  time.Time // by the monotonic clock
	lastTime time.Time // by the database's
	steadyAt time.Time // since when the two have kept in step
}

// keepHouse begins once the forwarder has set the schema up.
func (a *Archive) keepHouse(ctx context.Context) {
	select {
	case <-a.setUp:
	case <-ctx.Done():
		return
	}
	h := housekeeper{options: a.options, lastRun: time.Now()}
	for ctx.Err() == nil {
		err := h.run(ctx, a.queries.Config().ConnConfig)
		pause := housekeepingEvery
		if err != nil {
			pause = housekeepingRetry
		}
		if ctx.Err() == nil {
			a.noteHousekeeping(err)
		}
		pace.Sleep(ctx, pause)
	}
}

func (h *housekeeper) run(ctx context.Context, config *pgx.ConnConfig) error {
	ctx, cancel := context.WithTimeout(ctx, housekeepingTimeout)
	defer cancel()
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	// A statement that waits for a lock makes inserts queue behind it, so it gives up soon.
	exec := func(statement string, args ...any) error {
		return transactOnSchema(ctx, conn, func(tx pgx.Tx) error {
			_, err := tx.Exec(ctx, `SET LOCAL lock_timeout = '500ms'`)
			if err == nil {
				_, err = tx.Exec(ctx, statement, args...)
			}
			return err
		})
	}
	var cutoff *time.Time
	var expired []string
	err = transactOnSchema(ctx, conn, func(tx pgx.Tx) (err error) {
		cutoff, expired, err = h.findExpired(ctx, tx)
		return err
	})
	errs := []error{err, exec(`SELECT hart_data.add_partition(now() + interval '1 month')`)}
	if cutoff != nil {
		errs = append(errs, exec(`DELETE FROM hart_data.events WHERE time < $1`, *cutoff))
	}
	for _, name := range expired {
		errs = append(errs, exec(`DROP TABLE IF EXISTS `+pgx.Identifier{"hart_data", name}.Sanitize()))
	}
	return errors.Join(errs...)
}

// findExpired goes by the longest retention of the gateways seen within 90 days, and by whole months.
func (h *housekeeper) findExpired(ctx context.Context, tx pgx.Tx) (cutoff *time.Time, partitions []string, err error) {
	steady, err := h.advanceClock(ctx, tx)
	if err != nil {
		return nil, nil, err
	}
	err = tx.QueryRow(ctx, `
		WITH cutoff (at) AS (
			SELECT CASE WHEN count(retention) = count(*) THEN date_trunc('month', $1::timestamptz - max(retention), 'UTC') END
			FROM hart_data.gateways WHERE seen > $1::timestamptz - interval '90 days'
		)
		SELECT at, ARRAY(
			SELECT relname::text FROM pg_class
			WHERE relnamespace = 'hart_data'::regnamespace AND relname ~ '^samples_\d{6}$' AND relname < 'samples_' || to_char(at AT TIME ZONE 'UTC', 'YYYYMM')
		) FROM cutoff`, steady).Scan(&cutoff, &partitions)
	return cutoff, partitions, err
}

func (h *housekeeper) advanceClock(ctx context.Context, tx pgx.Tx) (steady time.Time, err error) {
	var clock time.Time
	err = tx.QueryRow(ctx, `SELECT now()`).Scan(&clock)
	if err != nil {
		return steady, err
	}
	now := time.Now()
	elapsed := now.Sub(h.lastRun)
	if (clock.Sub(h.lastTime) - elapsed).Abs() > time.Hour {
		h.steadyAt = now
	}
	h.lastRun, h.lastTime = now, clock
	err = register(ctx, tx, h.options)
	if err != nil {
		return steady, err
	}
	err = tx.QueryRow(ctx, `
		UPDATE hart_data.gateways SET steady = CASE WHEN $3 THEN now() ELSE greatest(steady, least(now(), steady + $2::interval)) END
		WHERE name = $1 RETURNING least(steady, now())`,
		h.options.Gateway, catchUp*elapsed, now.Sub(h.steadyAt) >= trustedAfter).Scan(&steady)
	return steady, err
}

// register notes the gateway's retention. A new gateway starts from the others' steady time.
func register(ctx context.Context, tx pgx.Tx, o Options) error {
	_, err := tx.Exec(ctx, `
		INSERT INTO hart_data.gateways (name, retention, seen, steady)
		VALUES ($1, nullif($2::interval, '0'), now(), least(now(), (SELECT max(steady) FROM hart_data.gateways)))
		ON CONFLICT (name) DO UPDATE SET retention = excluded.retention, seen = excluded.seen`, o.Gateway, o.Retention)
	return err
}

// heartbeat notes that the database is up to date with the gateway, which hart.devices shows.
func (w *writer) heartbeat(ctx context.Context, stopping bool) error {
	return transactOnSchema(ctx, w.conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `SET LOCAL lock_timeout = '1s'`)
		if err == nil {
			err = register(ctx, tx, w.options)
		}
		if err == nil {
			_, err = tx.Exec(ctx, `UPDATE hart_data.gateways SET heard = now(), stopped = $2 WHERE name = $1`, w.options.Gateway, stopping)
		}
		return err
	})
}

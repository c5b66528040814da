package postgres

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hartgate/hartgate/internal/store"
)

// The files run in order of name, and a file's version is its place.
//
//go:embed migrations
var migrations embed.FS

// migrationTimeout is long, since a migration may go through all history.
const migrationTimeout = time.Hour

var (
	// ErrMixed means that two databases' rows are in one, where a series' number may stand for two series.
	ErrMixed = errors.New("a dump has been loaded over a database that was already set up, which mixes series; " +
		"restore it into a new, empty database instead, while no gateway is connected to that")
	errRestoring = errors.New("the database lacks its keys; a restore is under way, or has failed")
)

// transact has the server end the transaction if its gateway loses power or network. By default its locks
// would stay for two hours. Nothing outlasts the transaction, since a pooler hands the session on to others.
func transact(ctx context.Context, conn *pgx.Conn, work func(pgx.Tx) error) error {
	const begin = `BEGIN; SET LOCAL idle_in_transaction_session_timeout = '1min';
		SET LOCAL tcp_keepalives_idle = 30; SET LOCAL tcp_keepalives_interval = 10; SET LOCAL tcp_keepalives_count = 3`
	return pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: begin}, work)
}

func migrationFiles() []string {
	names, _ := fs.Glob(migrations, "migrations/*.sql") // the pattern is well-formed
	return names
}

// schemaVersion fails for a database that this program must not touch.
func schemaVersion(ctx context.Context, tx pgx.Tx) (version int, err error) {
	var mixed, keyed bool
	err = tx.QueryRow(ctx, `
		SELECT coalesce(max(version_id), 0), count(*) > count(DISTINCT version_id), to_regclass('hart_data.series_pkey') IS NOT NULL
		FROM hart_data.migrations`).Scan(&version, &mixed, &keyed)
	switch known := len(migrationFiles()); {
	case err != nil:
		return 0, err
	case mixed:
		return 0, ErrMixed
	case version > known:
		return 0, fmt.Errorf("its schema has version %d and this program knows %d: %w", version, known, store.ErrNewerSchema)
	case version > 0 && !keyed:
		return 0, errRestoring
	}
	return version, nil
}

// transactOnSchema keeps migrations out until the transaction ends, and runs it only on the schema that this program knows.
func transactOnSchema(ctx context.Context, conn *pgx.Conn, work func(pgx.Tx) error) error {
	return transact(ctx, conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock_shared(hashtext('hartgate migrations'))`)
		if err != nil {
			return err
		}
		version, err := schemaVersion(ctx, tx)
		if err != nil {
			return err
		}
		if version != len(migrationFiles()) {
			return errCursorMoved
		}
		return work(tx)
	})
}

// installedVersion is zero for a database that has not been set up.
func installedVersion(ctx context.Context, tx pgx.Tx) (int, error) {
	var setUp bool
	err := tx.QueryRow(ctx, `SELECT to_regclass('hart_data.migrations') IS NOT NULL`).Scan(&setUp)
	if err != nil || !setUp {
		return 0, err
	}
	return schemaVersion(ctx, tx)
}

func (a *Archive) ensureSchema(ctx context.Context, conn *pgx.Conn) error {
	var version int
	err := a.withTimeout(ctx, "looking at the schema", func(ctx context.Context) error {
		return transact(ctx, conn, func(tx pgx.Tx) (err error) {
			version, err = installedVersion(ctx, tx)
			return err
		})
	})
	if err != nil || version == len(migrationFiles()) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, migrationTimeout)
	defer cancel()
	defer a.reportWait("migrating the schema")()
	err = transact(ctx, conn, func(tx pgx.Tx) error { return migrate(ctx, tx) })
	if err != nil {
		return fmt.Errorf("cannot set up the schema: %w", err)
	}
	return nil
}

// Whoever changes tables must not deadlock with a user's query, which PostgreSQL may then cancel. So it waits
// only for the view that long queries read, while it holds nothing, and gives up on any other lock at once.
const (
	// lockReadings changes nothing. LOCK would go on to the tables behind the view.
	lockReadings   = `ALTER VIEW hart.readings RESET (check_option)`
	yieldToQueries = `SET LOCAL lock_timeout = '100ms'`
)

// becomeOwner has a migration run as the role that owns the history, where the gateway's role is a member of it. A view reads
// with its owner's rights, so new tables of another role would shut everybody out of it. The role ends with the transaction.
// From PostgreSQL 16 on, a member may lack the right to SET ROLE, and must then leave the migration to others.
const becomeOwner = `
	DO $$ DECLARE
		owner regrole;
	BEGIN
		SELECT v.relowner INTO owner FROM pg_class v, pg_class t
		WHERE v.oid = to_regclass('hart.readings') AND t.oid = to_regclass('hart_data.migrations')
			AND v.relowner = t.relowner AND pg_has_role(v.relowner, 'MEMBER')
			AND has_schema_privilege(v.relowner, v.relnamespace, 'CREATE') AND has_schema_privilege(t.relowner, t.relnamespace, 'CREATE');
		IF owner IS NULL THEN
			RETURN;
		END IF;
		IF NOT pg_has_role(owner, CASE WHEN current_setting('server_version_num')::integer >= 160000 THEN 'SET' ELSE 'MEMBER' END) THEN
			RAISE insufficient_privilege USING MESSAGE = format(
				'the role %1$I may not act as %2$s, which owns the history; run "GRANT %2$s TO %1$I WITH SET TRUE", or upgrade a gateway that connects as %2$s first',
				current_user, owner);
		END IF;
		PERFORM set_config('role', pg_get_userbyid(owner), true);
	END $$`

// migrate takes one transaction and a lock, since several gateways may start at once.
// It makes a schema only if that is missing, since even IF NOT EXISTS takes a right that an administrator may withhold.
func migrate(ctx context.Context, tx pgx.Tx) error {
	_, err := tx.Exec(ctx, `
		SET LOCAL lock_timeout = '10s';
		SET LOCAL statement_timeout = 0;
		SELECT pg_advisory_xact_lock(hashtext('hartgate migrations'));
		DO $$ BEGIN
			IF to_regnamespace('hart_data') IS NULL THEN CREATE SCHEMA hart_data; END IF;
			IF to_regnamespace('hart') IS NULL THEN CREATE SCHEMA hart; END IF;
			IF to_regclass('hart.readings') IS NOT NULL THEN `+lockReadings+`; END IF;
		END $$;
		`+becomeOwner+`;
		`+yieldToQueries+`;
		CREATE TABLE IF NOT EXISTS hart_data.migrations (
			id         integer GENERATED BY DEFAULT AS IDENTITY,
			version_id bigint NOT NULL,
			is_applied boolean NOT NULL,
			tstamp     timestamp NOT NULL DEFAULT now()
		)`)
	if err != nil {
		return err
	}
	version, err := schemaVersion(ctx, tx)
	if err != nil {
		return err
	}
	for i, name := range migrationFiles()[version:] {
		text, err := migrations.ReadFile(name)
		if err == nil {
			_, err = tx.Exec(ctx, strings.ReplaceAll(string(text), "CREATE SCHEMA IF NOT EXISTS hart;", ""))
		}
		if err == nil {
			_, err = tx.Exec(ctx, `INSERT INTO hart_data.migrations (version_id, is_applied) VALUES ($1, true)`, version+i+1)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

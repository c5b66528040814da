// Package postgres keeps history in PostgreSQL. It follows the journal by cursor,
// so the database may be down for a while and still end up with every record once.
package postgres

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/hartgate/hartgate/internal/store"
)

//go:embed migrations
var migrations embed.FS

const connectTimeout = 5 * time.Second

// Journal is what the archive follows.
type Journal interface {
	Runs() []store.Run
	Head() (sequence int64, grown <-chan struct{})
	Read(ctx context.Context, after, through int64, limit int) ([]store.Entry, error)
	TrailID() string
	AuditEntries(ctx context.Context, after int64, limit int) ([]store.AuditEntry, error)
}

// Archive is one gateway's connection to the database.
type Archive struct {
	gateway string
	journal Journal
	log     *slog.Logger
	// The forwarder has a connection of its own, so that queries cannot hold it up.
	queries *pgxpool.Pool

	mu        sync.Mutex
	forwarded int64
	failure   error
}

var errNotConnected = errors.New("not connected yet")

// ParseURL checks a connection string. Its error never repeats the string, which may hold a password.
func ParseURL(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, errors.New("this is not a PostgreSQL URL such as postgres://user:password@host:5432/database, or a file that it names is missing")
	}
	conn := config.ConnConfig
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = connectTimeout
	}
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "hartgate"
	}
	return config, nil
}

// New prepares an archive without connecting. The caller runs Forward, and then must Close it.
func New(url, gateway string, journal Journal, log *slog.Logger) (*Archive, error) {
	config, err := ParseURL(url)
	if err != nil {
		return nil, err
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	return &Archive{gateway: gateway, journal: journal, log: log, queries: pool, failure: errNotConnected}, nil
}

// Close ends the connections of queries.
func (a *Archive) Close() { a.queries.Close() }

// Progress returns the sequence number up to which the database is known to hold
// the journal, and why it cannot be written at present, if it cannot.
func (a *Archive) Progress() (forwarded int64, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.forwarded, a.failure
}

// migrate holds a lock throughout, since several gateways may start at once.
func migrate(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, `
		SELECT pg_advisory_lock(hashtext('hartgate migrations'));
		DO $$ BEGIN
			IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'hart_data') THEN CREATE SCHEMA hart_data; END IF;
		END $$`)
	if err != nil {
		return fmt.Errorf("cannot create the schema: %w", err)
	}
	db := stdlib.OpenDB(*conn.Config())
	defer func() { _ = db.Close() }()
	if err := store.Migrate(ctx, goose.DialectPostgres, db, migrations, "hart_data.migrations"); err != nil {
		return fmt.Errorf("cannot use the database: %w", err)
	}
	_, err = conn.Exec(ctx, `SELECT pg_advisory_unlock(hashtext('hartgate migrations'))`)
	return err
}

// querier is a connection or a transaction.
type querier interface {
	Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
}

// position returns the sequence number up to which the database holds the runs without a hole.
func position(ctx context.Context, db querier, runs []store.Run) (int64, error) {
	ids := make([]string, len(runs))
	for i, run := range runs {
		ids[i] = run.ID
	}
	rows, err := db.Query(ctx, `
		SELECT coalesce(c.sequence, 0)
		FROM unnest($1::text[]) WITH ORDINALITY AS r (id, place) LEFT JOIN hart_data.cursors c ON c.run = r.id
		ORDER BY r.place`, ids)
	if err != nil {
		return 0, err
	}
	cursors, err := pgx.CollectRows(rows, pgx.RowTo[int64])
	if err != nil {
		return 0, err
	}
	var reached int64
	for i, run := range runs {
		if reached = max(cursors[i], run.First-1); reached < run.Last {
			break
		}
	}
	return reached, nil
}

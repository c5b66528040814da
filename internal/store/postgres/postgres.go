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
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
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
	Devices(context.Context) ([]*pb.Device, error)
	// Forwarded is told how far the database has come.
	Forwarded(sequence int64)
	TrailID() string
	AuditEntries(ctx context.Context, after int64, limit int) ([]store.AuditEntry, error)
}

// Options say where history goes, and how much of it.
type Options struct {
	URL       string
	Gateway   string
	Retention time.Duration // zero is for ever
	Deadbands []Deadband
	Log       *slog.Logger
}

// Archive is one gateway's connection to the database.
type Archive struct {
	options Options
	journal Journal
	// The forwarder has a connection of its own, so that queries cannot hold it up.
	queries *pgxpool.Pool

	mu       sync.Mutex
	progress Progress
	loggedAt time.Time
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
	conn.AfterConnect = func(ctx context.Context, c *pgconn.PgConn) error { return c.Exec(ctx, endWhenOrphaned).Close() }
	return config, nil
}

// endWhenOrphaned has the server drop a connection whose gateway has lost its power or
// network. By default its locks would keep that gateway, or all, waiting for two hours.
const endWhenOrphaned = `SET idle_in_transaction_session_timeout = '1min';
	SET tcp_keepalives_idle = 30; SET tcp_keepalives_interval = 10; SET tcp_keepalives_count = 3`

// New prepares an archive without connecting. The caller runs Forward, and then must Close it.
func New(o Options, journal Journal) (*Archive, error) {
	config, err := ParseURL(o.URL)
	if err != nil {
		return nil, err
	}
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	if err != nil {
		return nil, err
	}
	return &Archive{options: o, journal: journal, queries: pool, progress: Progress{Err: errNotConnected}}, nil
}

// Close ends the connections of queries.
func (a *Archive) Close() { a.queries.Close() }

// Progress is how the forwarding stands.
type Progress struct {
	Forwarded int64 // the database holds the journal up to here; known only once it has been reached
	Rejected  uint64
	Err       error // why the database cannot be written at present
}

// Progress says how the forwarding stands.
func (a *Archive) Progress() Progress {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.progress
}

// migrate holds a lock throughout, since several gateways may start at once.
func migrate(ctx context.Context, conn *pgx.Conn) (version int64, err error) {
	_, err = conn.Exec(ctx, `
		SELECT pg_advisory_lock(hashtext('hartgate migrations'));
		DO $$ BEGIN
			IF NOT EXISTS (SELECT FROM pg_namespace WHERE nspname = 'hart_data') THEN CREATE SCHEMA hart_data; END IF;
		END $$`)
	if err != nil {
		return 0, fmt.Errorf("cannot create the schema: %w", err)
	}
	db := stdlib.OpenDB(*conn.Config())
	defer func() { _ = db.Close() }()
	if err := store.Migrate(ctx, goose.DialectPostgres, db, migrations, "hart_data.migrations"); err != nil {
		return 0, fmt.Errorf("cannot use the database: %w", err)
	}
	if version, err = schemaVersion(ctx, conn); err == nil {
		_, err = conn.Exec(ctx, `SELECT pg_advisory_unlock(hashtext('hartgate migrations'))`)
	}
	return version, err
}

// holdSchema keeps migrations out until the transaction ends, and returns the schema's version.
func holdSchema(ctx context.Context, tx pgx.Tx) (version int64, err error) {
	if _, err = tx.Exec(ctx, `SELECT pg_advisory_xact_lock_shared(hashtext('hartgate migrations'))`); err == nil {
		version, err = schemaVersion(ctx, tx.Conn())
	}
	return version, err
}

func schemaVersion(ctx context.Context, conn *pgx.Conn) (version int64, err error) {
	err = conn.QueryRow(ctx, `SELECT max(version_id) FROM hart_data.migrations`).Scan(&version)
	return version, err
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

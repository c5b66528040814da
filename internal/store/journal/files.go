package journal

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/pressly/goose/v3"
	_ "modernc.org/sqlite" // the driver

	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal/carve"
)

//go:embed migrations
var migrations embed.FS

// files are the connections to the journal's file, which a repair replaces.
type files struct {
	writing chanMutex    // held for each write, and throughout a repair
	using   sync.RWMutex // held exclusively while the connections are replaced
	writer  *sql.DB      // nil while they are closed
	readers *sql.DB
	opened  fs.FileInfo // tells the file from another that takes its name
}

// chanMutex is a mutex made of a channel. Under testing/synctest, time stands still while a goroutine waits
// for a sync.Mutex, and the holder of this lock may be waiting for SQLite's timers.
type chanMutex chan struct{}

func newChanMutex() chanMutex { return make(chanMutex, 1) }
func (t chanMutex) Lock()     { t <- struct{}{} }
func (t chanMutex) Unlock()   { <-t }

var errClosed = fmt.Errorf("%w: it could not be opened yet; see the gateway's status", ErrUnavailable)

func (f *files) read(work func(*sql.DB) error) error {
	f.using.RLock()
	defer f.using.RUnlock()
	if f.readers == nil {
		return errClosed
	}
	return work(f.readers)
}

func (f *files) write(work func(*sql.DB) error) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	if f.writer == nil {
		return errClosed
	}
	return work(f.writer)
}

// connect opens and migrates the file. The caller holds both locks.
func (f *files) connect(ctx context.Context, path string, logSize int64) error {
	// FULL, because a sequence number that has left the gateway must survive a power cut.
	writing := fmt.Sprintf("_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_txlock=immediate"+
		"&_pragma=journal_size_limit(%d)&_pragma=wal_autocheckpoint(%d)", logSize, logSize/2/pageSize)
	writer, err := openDatabase(path, writing)
	if err != nil {
		return err
	}
	writer.SetMaxOpenConns(1)
	err = migrate(ctx, writer)
	if err != nil {
		return errors.Join(err, writer.Close())
	}
	f.opened, err = os.Stat(path)
	if err != nil {
		return errors.Join(err, writer.Close())
	}
	// Readers connect when they are needed. With mode=rw they cannot create an empty file if the journal has been removed.
	readers, err := openDatabase(path, "mode=rw&_pragma=query_only(1)")
	if err != nil {
		return errors.Join(err, writer.Close())
	}
	readers.SetMaxOpenConns(maxReaders)
	readers.SetMaxIdleConns(maxReaders)
	f.writer, f.readers = writer, readers
	return nil
}

// disconnect is called with both locks held.
func (f *files) disconnect() error {
	if f.writer == nil {
		return nil
	}
	err := errors.Join(f.readers.Close(), f.writer.Close())
	f.writer, f.readers = nil, nil
	return err
}

// exclusively runs a change of the connections while nobody uses them.
func (f *files) exclusively(change func() error) error {
	f.writing.Lock()
	defer f.writing.Unlock()
	f.using.Lock()
	defer f.using.Unlock()
	return change()
}

func (f *files) close() error { return f.exclusively(f.disconnect) }

func migrate(ctx context.Context, db *sql.DB) error {
	// Look for damage first, since goose takes a table of migrations that it cannot read for a missing one.
	var applied int
	err := db.QueryRowContext(ctx, `SELECT count(*) FROM migrations`).Scan(&applied)
	if isDamage(err) {
		return err
	}
	dir, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	provider, err := goose.NewProvider(goose.DialectSQLite3, db, dir, goose.WithTableName("migrations"), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	current, known, err := provider.GetVersions(ctx)
	if err != nil {
		return err
	}
	if current > known {
		return fmt.Errorf("its schema has version %d and this program knows %d: %w", current, known, store.ErrNewerSchema)
	}
	_, err = provider.Up(ctx)
	return err
}

const pageSize = carve.PageSize

// busyMillis is how long a statement waits for another program's lock.
const busyMillis = 5000

func openDatabase(path, options string) (*sql.DB, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	address := url.URL{
		Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(absolute), "/"),
		RawQuery: fmt.Sprintf("_pragma=busy_timeout(%d)&%s", busyMillis, options),
	}
	return sql.Open("sqlite", address.String())
}

func openReadOnly(dir string) (*sql.DB, error) {
	path := filepath.Join(dir, FileName)
	if _, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("there is no journal: %w", err)
	}
	return openDatabase(path, "mode=ro")
}

// SQLite's result codes. An extended code has its primary one in the low byte.
const (
	sqliteIOError     = 10
	sqliteCorrupt     = 11
	sqliteFull        = 13
	sqliteCannotOpen  = 14
	sqliteNotDatabase = 26
	sqliteReadError   = sqliteIOError | 1<<8
	sqliteShortRead   = sqliteIOError | 2<<8
	sqliteBadSector   = sqliteIOError | 33<<8
)

// codeOf returns zero for an error that is not SQLite's.
func codeOf(err error) (primary, extended int) {
	coded, ok := errors.AsType[interface {
		error
		Code() int
	}](err)
	if !ok {
		return 0, 0
	}
	return coded.Code() & 0xFF, coded.Code()
}

// querier is a database or a transaction.
type querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

func eachRow(ctx context.Context, db querier, query string, args []any, row func(*sql.Rows) (more bool, err error)) error {
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		more, err := row(rows)
		if err != nil || !more {
			return err
		}
	}
	return rows.Err()
}

// scanRows scans each row of a query into the targets, and then calls take.
func scanRows(ctx context.Context, db querier, query string, args, targets []any, take func()) error {
	return eachRow(ctx, db, query, args, func(rows *sql.Rows) (bool, error) {
		err := rows.Scan(targets...)
		if err == nil {
			take()
		}
		return true, err
	})
}

func transact(ctx context.Context, db *sql.DB, work func(*sql.Tx) error) error {
	tx, err := db.BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	err = work(tx)
	if err != nil {
		return err
	}
	return tx.Commit()
}

// Package journal is the gateway's embedded, append-only log, in SQLite.
// Everything that leaves the gateway follows it by sequence number.
package journal

import (
	"context"
	"crypto/rand"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/gofrs/flock"
	"github.com/pressly/goose/v3"
	"golang.org/x/sync/semaphore"
	"google.golang.org/protobuf/proto"
	_ "modernc.org/sqlite" // the driver

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

//go:embed migrations
var migrations embed.FS

// FileName is the journal's file in the data directory.
const FileName = "journal.db"

// Questions about history can be slow, and leave some readers to streams and forwarding.
const maxReaders, maxQuestions = 8, 4

// Options say where a journal is, and how much it keeps.
type Options struct {
	Dir     string
	Gateway string
	Limits  Limits
	// Followed says that PostgreSQL follows it, so that only what has been forwarded may expire.
	Followed bool
	Log      *slog.Logger
}

// Journal is an open journal. Its methods are safe for concurrent use.
type Journal struct {
	options Options
	trail   string
	opened  time.Time
	lock    *flock.Flock
	writer  *sql.DB
	readers *sql.DB
	asking  *semaphore.Weighted
	queue   queue
	crowded sync.Once
	loss    loss // only the writing goroutine touches it
	stop    chan struct{}
	stopped chan struct{}

	mu        sync.Mutex
	runs      []store.Run   // the last is the current one, and its Last is the journal's head
	grown     chan struct{} // closed and replaced at each commit, also of the audit trail
	forwarded int64         // as last told
	oldest    int64         // the first sequence number that has not been deleted
	lost      uint64
	failure   error // of the last attempt to write
}

// Open opens or creates the journal in a directory, and starts a run. The caller must Close it.
func Open(ctx context.Context, o Options) (*Journal, error) {
	dir := o.Dir
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return nil, fmt.Errorf("cannot create the data directory: %w", err)
	}
	j := &Journal{
		options: o, opened: time.Now(), lock: flock.New(filepath.Join(dir, "lock")),
		stop: make(chan struct{}), stopped: make(chan struct{}), grown: make(chan struct{}),
		asking: semaphore.NewWeighted(maxQuestions),
	}
	j.queue.wake = make(chan struct{}, 1)
	switch locked, err := j.lock.TryLock(); {
	case err != nil:
		return nil, fmt.Errorf("cannot lock the data directory: %w", err)
	case !locked:
		return nil, fmt.Errorf("another hartgate is using the data directory %s; stop it, or give this one a data_dir of its own", dir)
	}
	path := filepath.Join(dir, FileName)
	if err := j.prepare(ctx, path); err != nil {
		return nil, errors.Join(fmt.Errorf("cannot open the journal %s: %w", path, err), j.release())
	}
	go j.write()
	return j, nil
}

func openDatabase(path, options string) (*sql.DB, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	address := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(absolute), "/"), RawQuery: "_pragma=busy_timeout(5000)&" + options}
	return sql.Open("sqlite", address.String())
}

func openReadOnly(dir string) (*sql.DB, error) {
	path := filepath.Join(dir, FileName)
	if _, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("there is no journal: %w", err)
	}
	return openDatabase(path, "mode=ro")
}

func (j *Journal) prepare(ctx context.Context, path string) (err error) {
	// FULL, because a sequence number that has left the gateway must survive a power cut.
	const writing = "_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_pragma=journal_size_limit(16777216)&_txlock=immediate"
	if j.writer, err = openDatabase(path, writing); err != nil {
		return err
	}
	j.writer.SetMaxOpenConns(1)
	if err := store.Migrate(ctx, goose.DialectSQLite3, j.writer, migrations, "migrations"); err != nil {
		return err
	}
	if j.readers, err = openDatabase(path, "_pragma=query_only(1)"); err != nil {
		return err
	}
	j.readers.SetMaxOpenConns(maxReaders)
	j.readers.SetMaxIdleConns(maxReaders)
	if err := j.startRun(ctx); err != nil {
		return err
	}
	return j.writer.QueryRowContext(ctx, `SELECT trail, forwarded, coalesce((SELECT min(sequence) FROM records), ?) FROM state`,
		j.runs[len(j.runs)-1].First).Scan(&j.trail, &j.forwarded, &j.oldest)
}

func (j *Journal) startRun(ctx context.Context) error {
	const runIDLength = 16 // 80 random bits
	_, err := j.writer.ExecContext(ctx, `
		DELETE FROM runs WHERE number < (SELECT max(number) - 1000 FROM runs)
			AND number < (SELECT max(number) FROM runs WHERE first <= (SELECT min(sequence) FROM records));
		INSERT INTO runs (id, first) VALUES (?, 1 + coalesce((SELECT seq FROM sqlite_sequence WHERE name = 'records'), 0))`,
		strings.ToLower(rand.Text()[:runIDLength]))
	if err != nil {
		return err
	}
	return each(ctx, j.writer, `SELECT id, first, lead(first, 1, first) OVER (ORDER BY number) - 1 FROM runs ORDER BY number`, nil,
		func(rows *sql.Rows) (bool, error) {
			var run store.Run
			err := rows.Scan(&run.ID, &run.First, &run.Last)
			j.runs = append(j.runs, run)
			return true, err
		})
}

// Close writes what is still queued and closes the files. It fails if records could not be written.
func (j *Journal) Close() error {
	close(j.stop)
	<-j.stopped
	var unwritten error
	if err := j.Err(); err != nil {
		unwritten = fmt.Errorf("the last records are lost: %w", err)
	}
	return errors.Join(unwritten, j.release())
}

func (j *Journal) release() error {
	var errs []error
	for _, db := range []*sql.DB{j.readers, j.writer} {
		if db != nil {
			errs = append(errs, db.Close())
		}
	}
	return errors.Join(append(errs, j.lock.Unlock())...)
}

// Err says why the journal cannot be written at present, if it cannot.
func (j *Journal) Err() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.failure
}

// Runs lists the runs in order. The last is the current one.
func (j *Journal) Runs() []store.Run {
	j.mu.Lock()
	defer j.mu.Unlock()
	return append([]store.Run(nil), j.runs...)
}

// Head returns the last committed sequence number, and a channel that is closed when it moves.
func (j *Journal) Head() (sequence int64, grown <-chan struct{}) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.runs[len(j.runs)-1].Last, j.grown
}

// Read returns up to limit committed records with sequence numbers above after, up to and including through.
func (j *Journal) Read(ctx context.Context, after, through int64, limit int) ([]store.Entry, error) {
	var entries []store.Entry
	err := j.scan(ctx, `SELECT sequence, body FROM records WHERE sequence > ? AND sequence <= ? ORDER BY sequence LIMIT ?`,
		[]any{after, through, limit}, func(e store.Entry) bool {
			entries = append(entries, e)
			return true
		})
	return entries, err
}

// Devices returns the latest description of every device that the journal has seen.
func (j *Journal) Devices(ctx context.Context) ([]*pb.Device, error) {
	var devices []*pb.Device
	err := j.scan(ctx, `SELECT 0, body FROM devices ORDER BY id`, nil, func(e store.Entry) bool {
		if e.GetDevice() != nil {
			devices = append(devices, e.GetDevice())
		}
		return true
	})
	return devices, err
}

// scan decodes the rows of a query for sequence and body, for as long as take wants more.
func (j *Journal) scan(ctx context.Context, query string, args []any, take func(store.Entry) (more bool)) error {
	var body sql.RawBytes
	return each(ctx, j.readers, query, args, func(rows *sql.Rows) (bool, error) {
		entry := store.Entry{Record: new(pb.Record)}
		if err := rows.Scan(&entry.Sequence, &body); err != nil {
			return false, err
		}
		if proto.Unmarshal(body, entry.Record) != nil {
			entry.Reset() // one damaged record must not cost those behind it
		}
		return take(entry), nil
	})
}

func each(ctx context.Context, db *sql.DB, query string, args []any, row func(*sql.Rows) (more bool, err error)) error {
	rows, err := db.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if more, err := row(rows); err != nil || !more {
			return err
		}
	}
	return rows.Err()
}

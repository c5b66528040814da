// Package pgtest runs a throwaway PostgreSQL for tests, from the installed binaries,
// or from those in the directory that HARTGATE_TEST_POSTGRES_BIN names.
package pgtest

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/hartgate/hartgate/internal/lib/testkit"
)

// Server is a PostgreSQL server that lasts as long as its test.
type Server struct {
	tb        testing.TB
	bin, dir  string
	port      int
	settings  []string
	process   *exec.Cmd
	databases atomic.Int32
}

func findBinaries() string {
	if chosen := os.Getenv("HARTGATE_TEST_POSTGRES_BIN"); chosen != "" {
		return chosen
	}
	if initdb, err := exec.LookPath("initdb"); err == nil {
		if target, err := filepath.EvalSymlinks(initdb); err == nil {
			return filepath.Dir(target)
		}
	}
	for _, pattern := range []string{"/usr/lib/postgresql/*/bin", "/usr/pgsql-*/bin", "/opt/homebrew/opt/postgresql*/bin", "/usr/local/opt/postgresql*/bin"} {
		found, _ := filepath.Glob(filepath.Join(pattern, "initdb")) // the patterns are well-formed
		if len(found) > 0 {
			return filepath.Dir(slices.Max(found))
		}
	}
	return ""
}

// Start starts a server on loopback. Settings are of the form name=value.
func Start(tb testing.TB, settings ...string) *Server {
	tb.Helper()
	s := prepare(tb, settings)
	s.initialise()
	s.Restart()
	return s
}

func prepare(tb testing.TB, settings []string) *Server {
	tb.Helper()
	s := &Server{tb: tb, bin: findBinaries(), port: testkit.FreePort(tb), settings: settings}
	if s.bin == "" {
		testkit.Missing(tb, "this test needs PostgreSQL's initdb and postgres: apt-get install postgresql, or brew install postgresql")
	}
	// Not tb.TempDir, whose parents the server's user may not enter.
	var err error
	s.dir, err = os.MkdirTemp("", "hartgate-pg-") //nolint:usetesting // see above
	testkit.Must(tb, err)
	tb.Cleanup(func() { s.Kill(); _ = os.RemoveAll(s.dir) })
	return s
}

func (s *Server) run(name string, args ...string) {
	s.tb.Helper()
	output, err := s.command(name, args...).CombinedOutput()
	if err != nil {
		s.tb.Fatalf("%s: %v\n%s", name, err, output)
	}
}

func (s *Server) command(name string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(context.Background(), filepath.Join(s.bin, name), args...)
	cmd.Dir = s.dir
	testkit.Must(s.tb, confine(cmd, s.dir))
	return cmd
}

// Restart starts the server after Kill, and waits until it takes connections.
func (s *Server) Restart() {
	s.tb.Helper()
	args := []string{"-D", s.dir, "-p", strconv.Itoa(s.port), "-c", "listen_addresses=127.0.0.1", "-c", "unix_socket_directories=", "-c", "fsync=off"}
	for _, setting := range s.settings {
		args = append(args, "-c", setting)
	}
	s.process = s.command("postgres", args...)
	testkit.Must(s.tb, s.process.Start())
	testkit.Eventually(s.tb, "PostgreSQL takes connections", func() bool {
		conn, err := pgx.Connect(s.tb.Context(), s.url("postgres"))
		return err == nil && conn.Close(s.tb.Context()) == nil
	})
}

// Kill stops the server without a checkpoint, so that it must recover as from a crash.
func (s *Server) Kill() {
	if s.process != nil {
		crash(s.process.Process)
		_ = s.process.Wait()
		s.process = nil
	}
}

func (s *Server) url(database string) string {
	return fmt.Sprintf("postgres://postgres@%s/%s?sslmode=disable", s.Address(), database)
}

// Database creates an empty database and returns its URL.
func (s *Server) Database(tb testing.TB) string {
	tb.Helper()
	return s.Copy(tb, s.url("template0"))
}

// Copy makes a database like one that nobody is connected to, and returns its URL.
func (s *Server) Copy(tb testing.TB, url string) string {
	tb.Helper()
	config, err := pgx.ParseConfig(url)
	testkit.Must(tb, err)
	name := fmt.Sprint("test", s.databases.Add(1))
	Exec(tb, s.url("postgres"), "CREATE DATABASE "+name+" TEMPLATE "+config.Database)
	return s.url(name)
}

// Replace drops a database under its clients, and gives its name to another that nobody is connected to.
func (s *Server) Replace(tb testing.TB, url, with string) {
	tb.Helper()
	const name = "SELECT current_database()"
	dropped, renamed := Column[string](tb, url, name)[0], Column[string](tb, with, name)[0]
	Exec(tb, s.url("postgres"), "DROP DATABASE "+dropped+" WITH (FORCE)")
	Exec(tb, s.url("postgres"), "ALTER DATABASE "+renamed+" RENAME TO "+dropped)
}

// Standby starts a server that follows this one, and returns its address.
func (s *Server) Standby() string {
	s.tb.Helper()
	standby := prepare(s.tb, nil)
	standby.run("pg_basebackup", "-D", standby.dir, "-d", s.url("postgres"), "--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	standby.Restart()
	return standby.Address()
}

// Version is the server's major version.
func (s *Server) Version() int {
	s.tb.Helper()
	return Column[int](s.tb, s.url("postgres"), "SELECT current_setting('server_version_num')::integer / 10000")[0]
}

// Address is the server's host and port.
func (s *Server) Address() string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(s.port)) }

// Pooler starts a PgBouncer in transaction mode in front of the server, and returns its address.
func (s *Server) Pooler() string {
	s.tb.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		program, err = exec.LookPath("/usr/sbin/pgbouncer")
	}
	if err != nil {
		testkit.Missing(s.tb, "this test needs pgbouncer: apt-get install pgbouncer")
	}
	port, file := testkit.FreePort(s.tb), filepath.Join(s.dir, "pgbouncer.ini")
	testkit.Must(s.tb, os.WriteFile(file, fmt.Appendf(nil, `[databases]
* = host=127.0.0.1 port=%d user=postgres
[pgbouncer]
listen_addr=127.0.0.1
listen_port=%d
unix_socket_dir=
auth_type=any
pool_mode=transaction
default_pool_size=2
server_round_robin=1
`, s.port, port), 0o644))
	pooler := exec.CommandContext(s.tb.Context(), program, file)
	testkit.Must(s.tb, confine(pooler, s.dir))
	testkit.Must(s.tb, pooler.Start())
	s.tb.Cleanup(func() { _ = pooler.Wait() })
	return net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
}

// Pour loads a dump of one database into another, and goes on past errors, as pg_restore does by default.
func (s *Server) Pour(from, into string) {
	s.tb.Helper()
	file := filepath.Join(s.dir, fmt.Sprint("dump", s.databases.Add(1)))
	s.run("pg_dump", "--format=custom", "--file", file, from)
	_ = s.command("pg_restore", "--dbname", into, file).Run() // it reports the errors that it has passed over
}

// Hold runs a statement on a connection that stays open until release is called.
func Hold(tb testing.TB, url, sql string) (release func()) {
	tb.Helper()
	conn, err := pgx.Connect(tb.Context(), url)
	testkit.Must(tb, err)
	_, err = conn.Exec(tb.Context(), sql)
	testkit.Must(tb, err)
	return func() { testkit.Must(tb, conn.Close(tb.Context())) }
}

// Exec runs statements on a connection of their own.
func Exec(tb testing.TB, url, sql string) {
	tb.Helper()
	testkit.Must(tb, With(tb, url, func(conn *pgx.Conn) error {
		_, err := conn.Exec(tb.Context(), sql)
		return err
	}))
}

// Column returns the one column of a query's rows.
func Column[T any](tb testing.TB, url, sql string, args ...any) (values []T) {
	tb.Helper()
	testkit.Must(tb, With(tb, url, func(conn *pgx.Conn) error {
		rows, err := conn.Query(tb.Context(), sql, args...)
		if err == nil {
			values, err = pgx.CollectRows(rows, pgx.RowTo[T])
		}
		return err
	}))
	return values
}

// With lends a new connection.
func With(tb testing.TB, url string, use func(*pgx.Conn) error) error {
	conn, err := pgx.Connect(tb.Context(), url)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(tb.Context()) }()
	return use(conn)
}

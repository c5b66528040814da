package postgres_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/postgres"
)

var allOfPV = store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Always, Page: store.Page{Limit: 1000}}

// answer gives the values of the PV of device "a", followed by " partial" if the answer says so.
func answer(ctx context.Context, h store.Combined) string {
	samples, partial, err := h.Samples(ctx, allOfPV)
	if err != nil {
		return err.Error()
	}
	var values []float64
	for _, s := range samples {
		values = append(values, s.GetValue())
	}
	if partial {
		return fmt.Sprint(values, " partial")
	}
	return fmt.Sprint(values)
}

func (g *gateway) answer() string { return answer(g.tb.Context(), g.history()) }

// failing waits until the database has refused the forwarder.
func (g *gateway) failing(reason string) *gateway {
	g.tb.Helper()
	Eventually(g.tb, "forwarding fails with "+reason, func() bool { return strings.Contains(fmt.Sprint(g.archive.Progress().Err), reason) })
	return g
}

func TestReading(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t)
	// In each database, the value 1 is from a journal that is gone.
	for name, test := range map[string]func(t *testing.T, url string){
		"a database that is read-only at the start": func(t *testing.T, url string) {
			pgtest.Exec(t, url, "ALTER DATABASE "+pgtest.Column[string](t, url, "SELECT current_database()")[0]+" SET default_transaction_read_only = on")
			Equal(t, "values", start(t, url, "test", t.TempDir()).append(pv(2)...).failing("read only").answer(), "[1 2]")
		},
		"a database whose disk is full": func(t *testing.T, url string) {
			g := start(t, url, "test", t.TempDir()).drain()
			pgtest.Exec(t, url, `CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
				CREATE TRIGGER no_room BEFORE INSERT ON hart_data.readings EXECUTE FUNCTION no_room()`)
			Equal(t, "values", g.append(pv(2)...).failing("disk_full").answer(), "[1 2]")
		},
		"under a role that may only read": func(t *testing.T, url string) {
			pgtest.Exec(t, url, "CREATE ROLE viewer LOGIN IN ROLE pg_read_all_data")
			g := start(t, as("viewer", url), "test", t.TempDir())
			Equal(t, "values", g.append(pv(2)...).failing("permission denied").answer(), "[1 2]")
		},
		"a standby, where no primary answers": func(t *testing.T, url string) {
			standby := server.Standby()
			for _, hosts := range []string{standby, fmt.Sprint(standby, ",127.0.0.1:", FreePort(t))} {
				g := start(t, strings.Replace(url, server.Address(), hosts, 1)+"&target_session_attrs=read-write", "test", t.TempDir())
				Equal(t, "values from "+hosts, g.append(pv(2)...).failing("read only").answer(), "[1 2]")
			}
		},
		"a copy that lacks what has left the journal": func(t *testing.T, url string) {
			older := server.Copy(t, url)
			dir := t.TempDir()
			start(t, url, "test", dir).append(pv(2)...).drain().stop()
			g := startWith(t, postgres.Options{URL: url, Gateway: "test"}, journal.Options{Dir: dir}).append(pv(3)...).drain()
			g.stopForwarding()
			for _, c := range []struct {
				journal postgres.Journal
				want    string
			}{{g.journal, "[1 2 3]"}, {emptied{g.journal}, "[1 2 3] partial"}} {
				lagging, err := postgres.New(postgres.Options{URL: older, Gateway: "test", Log: Log(t)}, c.journal)
				Must(t, err)
				Equal(t, "values", answer(t.Context(), store.Combined{Journal: g.journal, Archive: lagging}), c.want)
				lagging.Close()
			}
		},
		"a query that fails is logged once": func(t *testing.T, url string) {
			log, err := os.Create(filepath.Join(t.TempDir(), "log"))
			Must(t, err)
			g := startWith(t, postgres.Options{URL: url, Gateway: "test", Log: slog.New(slog.NewTextHandler(log, nil))}, journal.Options{Dir: t.TempDir()})
			g.append(pv(2)...).drain()
			pgtest.Exec(t, url, "ALTER TABLE hart_data.places RENAME TO elsewhere")
			oneAnswer := store.ForOneAnswer(t.Context())
			Equal(t, "values", g.answer()+answer(oneAnswer, g.history()), "[2] partial[2] partial")
			pgtest.Exec(t, url, "ALTER TABLE hart_data.elsewhere RENAME TO places")
			Equal(t, "the rest of that answer", answer(oneAnswer, g.history()), "[2] partial")
			Equal(t, "the next answer", g.answer(), "[1 2]")
			g.stop()
			Must(t, log.Close())
			logged, err := os.ReadFile(log.Name())
			Must(t, err)
			Equal(t, "entries in "+string(logged), strings.Count(string(logged), `hart_data.places\" does not exist`), 1)
		},
		"a hang ends all questions, until it is over": func(t *testing.T, url string) {
			var between relay
			g := start(t, between.before(t, url)+"&connect_timeout=2&pool_max_conns=2", "test", t.TempDir()).append(pv(2)...).drain()
			Equal(t, "values before", g.answer(), "[1 2]")
			between.hang.Lock()
			// At one timeout after the other, these would outlast the minute that a question has, and fail.
			var askers sync.WaitGroup
			for range 100 {
				askers.Go(func() { Equal(t, "values meanwhile", g.answer(), "[2] partial") })
			}
			askers.Wait()
			err := g.archive.Read(t.Context(), store.Light, store.AllGateways, func(context.Context, store.ArchiveView, int64) error { return nil })
			between.hang.Unlock()
			Fails(t, err, "the database does not answer")
			Eventually(t, "it is read again", func() bool { return g.answer() == "[1 2]" })
		},
		"the own records alone, of a device that has moved": func(t *testing.T, url string) {
			g := start(t, url, "north", t.TempDir()).append(pv(2, 3)...).drain()
			own := g.history()
			own.CallerScope = func(context.Context) store.Scope { return store.OwnGateway }
			Equal(t, "all values", g.answer(), "[1 2 3]")
			Equal(t, "its own", answer(t.Context(), own), "[2 3]")
			buckets, err := combined{own}.Buckets(t.Context(), store.BucketQuery{DeviceID: "a", Variable: "pv", Step: 100 * 365 * day, Origin: time.Unix(0, 0), Span: store.Always})
			Must(t, err)
			Equal(t, "its own in a bucket", buckets[0].Sum, 5)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			url := server.Database(t)
			start(t, url, "test", t.TempDir()).append(pv(1)...).drain().stop()
			test(t, url)
		})
	}
}

// emptied is a journal whose records have expired.
type emptied struct{ *journal.Journal }

func (emptied) Read(context.Context, int64, int64, int) ([]store.Entry, error) { return nil, nil }

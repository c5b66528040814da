package postgres_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/postgres"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// relay stands between the gateway and the database.
type relay struct {
	stealsAck atomic.Bool  // cuts a connection in place of the next commit's acknowledgement
	hang      sync.RWMutex // holds back all replies while it is locked
}

func (a *relay) before(t *testing.T, database string) string {
	t.Helper()
	target, err := url.Parse(database)
	Must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	Must(t, err)
	var relays sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); relays.Wait() })
	upstream := target.Host
	relays.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			server, err := net.Dial("tcp", upstream)
			if err != nil {
				_ = client.Close()
				continue
			}
			relays.Go(func() { _, _ = io.Copy(server, client); _ = server.Close() })
			relays.Go(func() { _, _ = io.Copy(replyWriter{a, client}, server); _ = client.Close() })
		}
	})
	target.Host = listener.Addr().String()
	return target.String()
}

type replyWriter struct {
	*relay
	to io.Writer
}

func (w replyWriter) Write(p []byte) (int, error) {
	w.hang.RLock()
	defer w.hang.RUnlock()
	if bytes.Contains(p, []byte("COMMIT\x00")) && w.stealsAck.CompareAndSwap(true, false) {
		return 0, errors.New("stolen")
	}
	return w.to.Write(p)
}

func gaps(t *testing.T, url string) string {
	t.Helper()
	return fmt.Sprint(pgtest.Column[string](t, url, "SELECT text FROM hart.events WHERE kind = 'EVENT_KIND_HISTORY_GAP' ORDER BY text"))
}

func TestFaults(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t)
	for name, test := range map[string]func(t *testing.T, url string){
		"a commit's acknowledgement is lost": func(t *testing.T, url string) {
			var thief relay
			g := start(t, thief.before(t, url), "test", t.TempDir()).append(pv(1)...).drain()
			thief.stealsAck.Store(true)
			g.append(pv(2, 3)...).drain()
			Equal(t, "still armed", thief.stealsAck.Load(), false)
			Equal(t, "values", stored(t, url), "[1 2 3]")
		},
		"the database is slow": func(t *testing.T, url string) {
			g := start(t, url, "test", t.TempDir()).append(pv(1)...).drain()
			pgtest.Exec(t, url, `CREATE FUNCTION dawdle() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
				CREATE TRIGGER dawdle AFTER UPDATE ON hart_data.cursors EXECUTE FUNCTION dawdle()`)
			release := pgtest.Hold(t, url, "SELECT pg_advisory_lock(1)")
			samples, _, err := g.append(pv(2, 3)...).history().Samples(t.Context(), store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Always, Page: store.Page{Limit: 9}})
			Must(t, err)
			backlog, _, err := g.archive.Behind(t.Context())
			Must(t, err)
			Equal(t, "samples and backlog meanwhile", [2]int{len(samples), int(backlog)}, [2]int{3, 2})
			release()
			g.drain()
			Equal(t, "values", stored(t, url), "[1 2 3]")
		},
		"odd and rejected records": func(t *testing.T, url string) {
			g := start(t, url, "test", t.TempDir()).drain()
			pgtest.Exec(t, url, "ALTER TABLE hart_data.series ADD CHECK (variable != 'poison')")
			g.append(pv(1, 2, 3)...).append(
				storetest.Reading("a", storetest.Epoch, storetest.Celsius("poison", 99)), new(pb.Record),
				storetest.Reading("a", time.Unix(0, 0), storetest.Celsius("pv", 4)), storetest.Reading("a", time.Unix(1<<33, 0), storetest.Celsius("p\x00v", 5)),
			).append(pv(6)...).drain()
			Equal(t, "values", stored(t, url), "[1 2 3 4 5 6]")
			Equal(t, "counted", g.archive.Progress().Rejected, 1)
			Contains(t, fmt.Sprint(pgtest.Column[string](t, url, "SELECT error FROM hart.rejected")), "check constraint")
			Contains(t, fmt.Sprint(pgtest.Column[string](t, url, "SELECT text FROM hart.events")), "the journal was damaged", "1 record ")
		},
		"the data directory is wiped, or restored": func(t *testing.T, url string) {
			dir, backup := t.TempDir(), t.TempDir()
			start(t, url, "test", dir).append(pv(1)...).drain().stop()
			Must(t, os.CopyFS(backup, os.DirFS(dir)))
			start(t, url, "test", dir).append(pv(2, 3)...).drain().stop()
			start(t, url, "test", backup).append(pv(4)...).drain().stop()
			start(t, url, "test", t.TempDir()).append(pv(5)...).drain()
			Equal(t, "values", stored(t, url), "[1 2 3 4 5]")
		},
		"the database is restored from an older backup": func(t *testing.T, url string) {
			dir := t.TempDir()
			start(t, url, "test", dir).append(pv(1)...).drain().stop()
			older := server.Copy(t, url)
			start(t, url, "test", dir).append(pv(2, 3)...).drain().stop()
			start(t, older, "test", dir).append(pv(4)...).drain()
			Equal(t, "values", stored(t, older)+gaps(t, older), "[1 2 3 4][]")
		},
		"the journal overflows": func(t *testing.T, url string) {
			dir, limits := t.TempDir(), journal.Limits{MaxBytes: 250_000}
			g := startWith(t, postgres.Options{URL: url, Gateway: "test"}, journal.Options{Dir: dir}).append(pv(0)...).drain()
			g.stopForwarding()
			g.append(&pb.Record{Entry: &pb.Record_Device{Device: &pb.Device{Id: "a", Tag: "LOST"}}})
			for i := range 3000 {
				g.journal.Append(pv(float64(i + 1))[0])
			}
			g.stop()
			j, err := journal.Open(t.Context(), journal.Options{Dir: dir, Limits: limits, Followers: []string{postgres.Follower}, Log: Log(t)})
			Must(t, err)
			var status journal.Status
			Eventually(t, "it has shrunk and said so", func() bool {
				status, err = j.Status(t.Context())
				head, _ := j.Head()
				return err == nil && status.Bytes <= limits.MaxBytes && head > 3002
			})
			Must(t, j.Close())
			start(t, url, "test", dir).drain()
			Contains(t, gaps(t, url), fmt.Sprint(status.Lost, " records from"), fmt.Sprint(status.Lost, " records had left the journal"))
			Equal(t, "stored and lost", len(pgtest.Column[int](t, url, "SELECT 1 FROM hart.readings WHERE tag = 'LOST'"))+int(status.Lost), 3002)
		},
		"gateways migrate at once, and a device moves": func(t *testing.T, url string) {
			gateways := make([]*gateway, 4)
			for i := range gateways {
				gateways[i] = start(t, url, fmt.Sprint("gw", i), t.TempDir())
			}
			for i, g := range gateways {
				seen := storetest.Reading("a", storetest.At(float64(-i))).GetReading().GetTime()
				g.append(pv(float64(i))...).append(&pb.Record{Entry: &pb.Record_Device{Device: &pb.Device{Id: "a", LastSeenTime: seen}}}).drain()
			}
			samples, _, err := gateways[0].history().Samples(t.Context(), store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Always, Page: store.Page{Limit: 9}})
			Must(t, err)
			Equal(t, "samples", len(samples), 4)
			Equal(t, "who saw it last", fmt.Sprint(pgtest.Column[string](t, url, "SELECT gateway FROM hart.devices")), "[gw0]")
		},
		"the schema is newer": func(t *testing.T, url string) {
			start(t, url, "test", t.TempDir()).drain().stop()
			pgtest.Exec(t, url, "INSERT INTO hart_data.migrations (version_id, is_applied) VALUES (999, true)")
			g := start(t, url, "test", t.TempDir()).append(pv(1)...)
			Eventually(t, "it refuses", func() bool { return errors.Is(g.archive.Progress().Err, store.ErrNewerSchema) })
			Equal(t, "values", stored(t, url), "[]")
		},
		"the longest retention counts": func(t *testing.T, url string) {
			keeping := func(name string, d time.Duration) *gateway {
				return startWith(t, postgres.Options{URL: url, Gateway: name, Retention: d}, journal.Options{Dir: t.TempDir()}).drain()
			}
			aged := func(days float64) *pb.Record {
				return storetest.Reading("a", time.Now().Add(-time.Duration(days)*day), storetest.Celsius("pv", days))
			}
			keeping("long", 0).append(aged(9), aged(100), aged(400)).drain().stop()
			keeping("short", 10*day).keptHouse().stop()
			Equal(t, "while one keeps all", stored(t, url), "[9 100 400]")
			keeping("long", 200*day)
			Eventually(t, "the oldest has expired", func() bool { return stored(t, url) == "[9 100]" })
			Equal(t, "next month's partition", pgtest.Column[bool](t, url,
				"SELECT to_regclass('hart_data.readings_' || to_char(now() AT TIME ZONE 'UTC' + interval '1 month', 'YYYYMM')) IS NOT NULL")[0], true)
		},
		"a deadband by long tag": func(t *testing.T, url string) {
			options := postgres.Options{URL: url, Gateway: "test", Deadbands: []postgres.Deadband{{Variable: "pv", Device: "reactor inlet", Band: 1, Heartbeat: time.Hour}}}
			dir := t.TempDir()
			reading := func(value float64) *pb.Record {
				return storetest.Reading("a", storetest.At(value*10), storetest.Celsius("pv", value))
			}
			description := described(&pb.Device{Id: "a", Tag: "TT-1", LongTag: "Reactor inlet"})
			startWith(t, options, journal.Options{Dir: dir}).append(description, reading(10), reading(10.5)).drain().stop()
			startWith(t, options, journal.Options{Dir: dir}).append(reading(20), reading(20.5)).drain()
			Equal(t, "before and after a restart", stored(t, url), "[10 20]")
		},
		"a deadband": func(t *testing.T, url string) {
			g := startWith(t, postgres.Options{URL: url, Gateway: "test", Deadbands: []postgres.Deadband{{Variable: "pv", Band: 1, Heartbeat: time.Minute}}}, journal.Options{Dir: t.TempDir()})
			for i, value := range []float64{10, 10.6, 11.2, 11.3, 11.4, 11.5, 11.6, 11.7, 11.8, 11.9} {
				v, at := storetest.Celsius("pv", value), float64(i)
				switch {
				case i == 4:
					v.Quality = pb.Quality_QUALITY_UNCERTAIN
				case i >= 9:
					at += 60
					fallthrough
				case i >= 7:
					v.Unit = "°F"
				}
				g.journal.Append(storetest.Reading("a", storetest.At(at), v))
			}
			g.append().drain()
			Equal(t, "first, moved, uncertain, good again, new unit, heartbeat", stored(t, url), "[10 11.2 11.4 11.5 11.7 11.9]")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, server.Database(t))
		})
	}
}

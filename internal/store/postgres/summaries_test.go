package postgres_test

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/postgres"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// checkViews compares the summaries, their trends and the latest values with what hart.readings gives.
func checkViews(t *testing.T, url string) {
	t.Helper()
	const steps = `hart.readings, (VALUES (60), (300), (3600), (86400)) steps (step), date_bin(step * interval '1 second', time, '1970-01-01Z') start`
	const good = `FILTER (WHERE quality != 'QUALITY_BAD')`
	const widths, span = `unnest('{77 s, 7 min, 90 min, 36 hours, 2 days}'::interval[]) width`, `'2026-11-28 00:07:13.5Z', '2026-12-02 21:03:44Z'`
	for view, sides := range map[string][2]string{
		"summaries": {
			`SELECT step_seconds, time, loop, variable, unit, min(min), max(max), sum(sum), sum(count), sum(bad_count), sum(uncertain_count), bool_or(quality = 'QUALITY_BAD')
			FROM hart.summaries WHERE time BETWEEN '2026-11-27Z' AND '2026-12-04Z' AND variable = 'pv' GROUP BY 1, 2, 3, 4, 5`,
			`SELECT step, start, loop, variable, unit, min(value) ` + good + `, max(value) ` + good + `, sum(value) ` + good + `, count(*),
				count(*) - count(*) ` + good + `, count(*) FILTER (WHERE quality = 'QUALITY_UNCERTAIN'), bool_or(quality = 'QUALITY_BAD')
			FROM ` + steps + ` WHERE step >= 300 AND variable = 'pv' GROUP BY 1, 2, 3, 4, 5`,
		},
		"loop_summaries": {
			`SELECT step_seconds, time, loop, sum(samples), sum(bad_samples) FROM hart.loop_summaries WHERE time BETWEEN '2026-11-27Z' AND '2026-12-04Z' GROUP BY 1, 2, 3`,
			`SELECT step, start, loop, count(*), count(*) - count(*) ` + good + ` FROM ` + steps + ` GROUP BY 1, 2, 3`,
		},
		"trend": {
			`SELECT width, t.time, variable, unit, min, max, sum, count, bad_count, uncertain_count FROM ` + widths + `, hart.trend('r', NULL, ` + span + `, width) t`,
			`SELECT width, date_bin(width, time, 'epoch'), variable, unit, min(value) ` + good + `, max(value) ` + good + `, sum(value) ` + good + `, count(*),
				count(*) - count(*) ` + good + `, count(*) FILTER (WHERE quality = 'QUALITY_UNCERTAIN')
			FROM ` + widths + `, hart.readings WHERE device_id = 'r' AND time <@ tstzrange(` + span + `) GROUP BY 1, 2, 3, 4`,
		},
		"latest": {`SELECT device_id, variable FROM hart.latest JOIN hart.readings USING (time, device_id, variable, unit, quality) GROUP BY 1, 2`, `SELECT DISTINCT device_id, variable FROM hart.readings`},
	} {
		differing := fmt.Sprintf(`WITH a AS (%s), b AS (%s) SELECT d::text FROM ((TABLE a EXCEPT TABLE b) UNION ALL (TABLE b EXCEPT TABLE a)) d LIMIT 4`, sides[0], sides[1])
		Equal(t, "rows that differ in "+view, fmt.Sprint(pgtest.Column[string](t, url+"&jit=off", differing)), "[]")
	}
}

func TestSummaries(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t)
	records := storetest.RoughRecords(700)

	t.Run("they give what the samples alone do", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		g := start(t, url, "test", t.TempDir())
		for part := range slices.Chunk(records[:600], 200) {
			g.append(part...).drain()
		}
		checkViews(t, url)
		g.stopForwarding()
		storetest.CheckTrends(t, combined{g.append(records[600:]...).history()}, records)
		Equal(t, "layouts stay few", pgtest.Column[int](t, url, `SELECT count(*) FROM hart_data.layouts`)[0] < 200, true)
	})

	t.Run("the last of each step and of all", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		g := start(t, url, "test", t.TempDir()).append(pv(2, 4)...).drain().append(pv(3)...).drain()
		bad := storetest.Celsius("pv", 99)
		bad.Quality = pb.Quality_QUALITY_BAD
		g.append(storetest.Reading("a", storetest.At(1), bad)).drain()
		Equal(t, "the summaries", fmt.Sprint(pgtest.Column[string](t, url, `SELECT DISTINCT (mean, last, quality)::text FROM hart.summaries`)), "[(3,4,QUALITY_BAD)]")
		Equal(t, "the loop", fmt.Sprint(pgtest.Column[string](t, url, `SELECT DISTINCT (readings, samples, bad_samples)::text FROM hart.loop_summaries`)), "[(4,4,1)]")
		Equal(t, "the latest, by arrival", fmt.Sprint(pgtest.Column[string](t, url, `SELECT (value, quality)::text FROM hart.latest`)), "[(99,QUALITY_BAD)]")
	})

	t.Run("a fault is open until it is cleared or its gateway starts", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		g := start(t, url, "test", t.TempDir())
		const raised, cleared = pb.EventKind_EVENT_KIND_LOOP_FAULT_RAISED, pb.EventKind_EVENT_KIND_LOOP_FAULT_CLEARED
		for _, step := range []struct {
			kind       pb.EventKind
			code, want string
		}{
			{cleared, "a", "[]"},
			{raised, "a", "[a]"},
			{raised, "a", "[a]"},
			{raised, "b", "[a b]"},
			{cleared, "a", "[a b]"},
			{cleared, "a", "[b]"},
			{pb.EventKind_EVENT_KIND_GATEWAY_STARTED, "", "[]"},
		} {
			g.append(&pb.Record{Entry: &pb.Record_Event{Event: &pb.Event{Time: second(0), Kind: step.kind, Code: step.code, Gateway: "test"}}}).drain()
			Equal(t, fmt.Sprint("after ", step.kind, " ", step.code), fmt.Sprint(pgtest.Column[string](t, url, `SELECT code FROM hart.open_faults ORDER BY 1`)), step.want)
		}
	})

	t.Run("released samples are whole before, during and after their conversion", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		fillAsReleased(t, url, records[:600])
		pgtest.Exec(t, url, `INSERT INTO hart_data.events
			SELECT to_timestamp(n), n, 'old', 'line1', '', 'EVENT_KIND_' || kind, code, '', '' FROM (VALUES (1, 'LOOP_FAULT_RAISED', 'before'),
			(2, 'GATEWAY_STARTED', ''), (3, 'LOOP_FAULT_RAISED', 'open'), (4, 'LOOP_FAULT_RAISED', 'gone'), (5, 'LOOP_FAULT_CLEARED', 'gone')) e (n, kind, code)`)
		const all = `SELECT md5(string_agg(r::text, '' ORDER BY r::text)) FROM hart.readings r WHERE gateway = 'old'`
		before := pgtest.Column[string](t, url, all)[0]
		// The newer month cannot be dropped under this lock, so the conversion stops between the two.
		release := pgtest.Hold(t, url, "BEGIN; LOCK hart_data.samples_202612 IN ACCESS SHARE MODE")
		first := start(t, url, "first", t.TempDir())
		Eventually(t, "it is held up", func() bool { return len(first.archive.Progress().Warnings) > 0 })
		upgrade := first.archive.Progress().Upgrade
		Equal(t, "part is done", upgrade.Done > 0 && upgrade.Done < upgrade.Total, true)
		Equal(t, "the rows half-way", pgtest.Column[string](t, url, all)[0], before)
		checkViews(t, url)
		storetest.CheckTrends(t, combined{first.history()}, records[:600])
		first.stop()

		release()
		gateways := []*gateway{start(t, url, "first", t.TempDir()).append(pv(1)...), start(t, url, "second", t.TempDir())}
		Eventually(t, "the old table is gone", func() bool { return pgtest.Column[bool](t, url, `SELECT to_regclass('hart_data.samples') IS NULL`)[0] })
		Eventually(t, "the status says so", func() bool { return gateways[0].archive.Progress().Upgrade.Total == 0 })
		gateways[0].drain()
		Equal(t, "open faults", fmt.Sprint(pgtest.Column[string](t, url, `SELECT code FROM hart.open_faults`)), "[open]")
		Equal(t, "the rows afterwards", pgtest.Column[string](t, url, all)[0], before)
		checkViews(t, url)
	})

	t.Run("a conversion makes its layouts again when a failover has lost them", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		fillAsReleased(t, url, records[:20])
		const all = `SELECT count(*) || ' ' || md5(string_agg(r::text, '' ORDER BY r::text)) FROM hart.readings r`
		before := pgtest.Column[string](t, url, all)[0]
		// The trigger loses the first layouts just before their rows are stored. It is set as the migration makes its table.
		pgtest.Exec(t, url, `CREATE SEQUENCE public.failovers;
			CREATE FUNCTION public.fail_over() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
				IF EXISTS (SELECT FROM hart_data.layouts) AND nextval('public.failovers') = 1 THEN
					DELETE FROM hart_data.layouts;
					DELETE FROM hart_data.places;
				END IF;
				RETURN NEW;
			END $$;
			CREATE FUNCTION public.set_trigger() RETURNS event_trigger LANGUAGE plpgsql AS $$ BEGIN
				IF EXISTS (SELECT FROM pg_event_trigger_ddl_commands() WHERE object_identity = 'hart_data.conversion') THEN
					CREATE TRIGGER fail_over BEFORE UPDATE ON hart_data.conversion FOR EACH ROW EXECUTE FUNCTION public.fail_over();
				END IF;
			END $$;
			CREATE EVENT TRIGGER set_trigger ON ddl_command_end WHEN TAG IN ('CREATE TABLE', 'CREATE TABLE AS') EXECUTE FUNCTION public.set_trigger()`)
		start(t, url, "test", t.TempDir())
		Eventually(t, "the old table is gone", func() bool { return pgtest.Column[bool](t, url, `SELECT to_regclass('hart_data.samples') IS NULL`)[0] })
		Equal(t, "they were lost", pgtest.Column[bool](t, url, `SELECT is_called FROM public.failovers`)[0], true)
		Equal(t, "the rows", pgtest.Column[string](t, url, all)[0], before)
	})

	t.Run("a migration lets a user's query finish", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		fillAsReleased(t, url, records[:1])
		Must(t, pgtest.With(t, url, func(user *pgx.Conn) error {
			_, err := user.Exec(t.Context(), `BEGIN; SET deadlock_timeout = '1ms'; SELECT FROM hart.readings`)
			Must(t, err)
			g := start(t, url, "test", t.TempDir()).append(pv(1)...)
			Eventually(t, "it waits", func() bool {
				return pgtest.Column[int](t, url, `SELECT count(*) FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE NOT granted AND datname = current_database()`)[0] > 0
			})
			_, err = user.Exec(t.Context(), `SELECT FROM hart.events, hart.devices; COMMIT`)
			g.drain()
			return err
		}))
	})

	t.Run("a long backlog with a refused record is exact", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		dir := t.TempDir()
		g := start(t, url, "test", dir).drain()
		g.stopForwarding()
		pgtest.Exec(t, url, `SELECT hart_data.add_partition('2026-12-15Z'); ALTER TABLE hart_data.readings_202612 ADD CHECK (value0 != 7000)`)
		for n := range 11_000 {
			g.journal.Append(storetest.Reading("a", storetest.At(float64(n)), storetest.Celsius("pv", float64(n))))
		}
		g.append().stop()
		start(t, url, "test", dir).drain()
		const totals = `SELECT (SELECT count(*) FROM hart.readings) || ' ' || sum(count) || ' ' || sum(sum) || ' ' || (SELECT count(*) FROM hart.rejected)
			FROM hart.summaries WHERE step_seconds = 86400`
		Equal(t, "rows, their summaries and the rejected", pgtest.Column[string](t, url, totals)[0], fmt.Sprint("10999 10999 ", 10999*5500-7000, " 1"))
	})

	t.Run("they outlive their samples if they are kept", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		keep := func(summaries time.Duration) *gateway {
			o := postgres.Options{URL: url, Gateway: "test", Retention: 100 * day, SummaryRetention: summaries}
			return startWith(t, o, journal.Options{Dir: t.TempDir()}).keptHouse()
		}
		keeping(t, url, 0).append(old(900)...).append(old(400)...).append(old(1)...).drain().stop()
		for _, c := range []struct {
			summaries time.Duration
			want      string
		}{{store.Forever, "900* 400* 1 "}, {500 * day, "400* 1 "}, {0, "1 "}} {
			g := keep(c.summaries)
			Equal(t, "warnings", fmt.Sprint(g.archive.Progress().Warnings), "[]")
			Equal(t, "samples", stored(t, url), "[1]")
			buckets, err := combined{g.history()}.Buckets(t.Context(), store.BucketQuery{DeviceID: "a", Variable: "pv", Step: 7 * time.Minute, Span: store.Always})
			Must(t, err)
			got := ""
			for _, b := range buckets {
				got += fmt.Sprint(b.Last, map[bool]string{true: "*"}[b.HasExpired], " ")
			}
			Equal(t, "buckets", got, c.want)
			hours, err := combined{g.history()}.ExpiredHours(t.Context(), store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Always, Page: store.Page{Limit: 9}})
			Must(t, err)
			Equal(t, "expired hours", len(hours), len(buckets)-1)
			const flagged = `SELECT coalesce(string_agg(mean || CASE WHEN samples_expired THEN '* ' ELSE ' ' END, '' ORDER BY time), '')
				FROM hart.trend('a', 'pv', now() - interval '1000 days', now(), '1 minute')`
			Equal(t, "the trend in SQL", pgtest.Column[string](t, url, flagged)[0], c.want)
			Equal(t, "in SQL", pgtest.Column[int](t, url, `SELECT count(*) FROM hart.summaries WHERE samples_expired`)[0], 2*len(hours))
			g.stop()
		}
	})

	t.Run("no warning stays once another gateway has ended the conversion", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		fillAsReleased(t, url, records[:1])
		pgtest.Exec(t, url, `CREATE VIEW in_the_way AS TABLE hart_data.samples`)
		g := start(t, url, "test", t.TempDir())
		Eventually(t, "it is held up", func() bool { return len(g.archive.Progress().Warnings) > 0 })
		pgtest.Exec(t, url, `DROP VIEW in_the_way; SELECT hart_data.finish_conversion()`)
		Eventually(t, "the status says so", func() bool { return g.archive.Progress().Upgrade.Total == 0 })
		Equal(t, "warnings", fmt.Sprint(g.archive.Progress().Warnings), "[]")
	})

	t.Run("a released backup that is restored under a running gateway is converted", func(t *testing.T) {
		t.Parallel()
		url, restored := server.Database(t), server.Database(t)
		fillAsReleased(t, restored, records[:1])
		g := start(t, url, "test", t.TempDir()).append(pv(1)...).drain().keptHouse()
		server.Replace(t, url, restored)
		g.append(pv(2)...).drain()
		Eventually(t, "the old table is gone", func() bool { return pgtest.Column[bool](t, url, `SELECT to_regclass('hart_data.samples') IS NULL`)[0] })
	})

	t.Run("late samples of an expired month count once", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		keeping(t, url, 0).append(old(400)...).drain().stop()
		o := postgres.Options{URL: url, Gateway: "test", Retention: 100 * day, SummaryRetention: store.Forever}
		startWith(t, o, journal.Options{Dir: t.TempDir()}).keptHouse().append(old(400)...).append(old(1)...).drain()
		const counts = `SELECT sum(count)::int FROM unnest('{1 min, 5 min, 1 hour}'::interval[]) width,
			hart.trend('a', 'pv', now() - interval '500 days', now(), width) GROUP BY width`
		Equal(t, "samples by each step", fmt.Sprint(pgtest.Column[int](t, url, counts)), "[3 3 3]")
	})

	t.Run("a month's samples expire only once it is converted", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		fillAsReleased(t, url, records[:1])
		pgtest.Exec(t, url, `SELECT hart_data.add_partition('2020-01-15Z'); UPDATE hart_data.samples SET time = '2020-01-15Z';
			CREATE VIEW in_the_way AS TABLE hart_data.samples_202001`)
		o := postgres.Options{URL: url, Gateway: "test", Retention: 100 * day, SummaryRetention: store.Forever}
		g := startWith(t, o, journal.Options{Dir: t.TempDir()})
		Eventually(t, "it is held up", func() bool { return len(g.archive.Progress().Warnings) > 0 })
		g.stop()
		startWith(t, o, journal.Options{Dir: t.TempDir()}).keptHouse()
		Equal(t, "expired summaries", pgtest.Column[int](t, url, `SELECT count(*) FROM hart_data.new_summaries WHERE samples_expired`)[0], 0)
	})

	t.Run("trends that hang leave room for events", func(t *testing.T) {
		t.Parallel()
		url := server.Database(t)
		g := start(t, url+"&pool_max_conns=3", "test", t.TempDir()).append(storetest.Records()...).drain()
		release := pgtest.Hold(t, url, "BEGIN; LOCK hart_data.places")
		answers := make(chan error)
		for range 4 {
			go func() {
				_, err := combined{g.history()}.Buckets(t.Context(), store.BucketQuery{DeviceID: "a", Variable: "pv", Step: time.Hour, Span: store.Always})
				answers <- err
			}()
		}
		Eventually(t, "they wait", func() bool {
			return pgtest.Column[int](t, url, `SELECT count(*) FROM pg_locks JOIN pg_stat_activity USING (pid) WHERE NOT granted AND datname = current_database()`)[0] >= 2
		})
		events, err := combined{g.history()}.Events(t.Context(), store.EventQuery{Span: store.Always, Page: store.Page{Limit: 9}})
		Must(t, err)
		Equal(t, "events", len(events), 4)
		release()
		for range 4 {
			Must(t, <-answers)
		}
	})
}

// fillAsReleased sets a database up with schema 1, and stores readings in it for the gateway "old".
func fillAsReleased(t *testing.T, url string, records []*pb.Record) {
	t.Helper()
	schema, err := os.ReadFile("migrations/0001_history.sql")
	Must(t, err)
	pgtest.Exec(t, url, `CREATE SCHEMA hart_data;`+string(schema)+`
		CREATE TABLE hart_data.migrations (id serial PRIMARY KEY, version_id bigint NOT NULL, is_applied boolean NOT NULL, tstamp timestamp DEFAULT now());
		INSERT INTO hart_data.migrations (version_id, is_applied) VALUES (1, true);
		SELECT hart_data.add_partition('2026-11-15Z'), hart_data.add_partition('2026-12-15Z'), hart_data.add_partition('2027-01-15Z')`)
	batch := new(pgx.Batch)
	for i, record := range records {
		r := record.GetReading()
		for _, v := range r.GetVariables() {
			batch.Queue(`
				WITH se AS (
					INSERT INTO hart_data.series (device_id, variable, unit, unit_code, ucum, gateway, loop) VALUES ($1, $2, $3, $4, $5, 'old', $6)
					ON CONFLICT (device_id, variable, unit, unit_code, ucum, gateway, loop) DO UPDATE SET gateway = 'old' RETURNING id
				) INSERT INTO hart_data.samples SELECT $7, $8, $9, id, $10, $11 FROM se`,
				r.GetDeviceId(), v.GetName(), v.GetUnit(), v.GetUnitCode(), v.GetUcum(), r.GetLoop(), r.GetTime().AsTime(), i+1, v.Value, int(v.GetQuality()), int(v.GetLimit()))
		}
	}
	Must(t, pgtest.With(t, url, func(conn *pgx.Conn) error { return conn.SendBatch(t.Context(), batch).Close() }))
}

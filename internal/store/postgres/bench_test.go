package postgres_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/storetest"
	. "github.com/hartgate/hartgate/internal/testkit"
)

// The benchmarks' plant is one loop of 15 devices with four variables, each read every 10 s.
const (
	benchDevices = 15
	benchPeriod  = 10 * time.Second
)

var benchStart = time.Date(2026, 6, 10, 0, 0, 0, 0, time.UTC)

func benchDevice(i int) string { return fmt.Sprintf("fb070001%02x", i) }

// fillJournal writes readings as they would come, and leaves them as a backlog.
func fillJournal(b *testing.B, dir string, span time.Duration) (samples int) {
	b.Helper()
	j, err := journal.Open(b.Context(), journal.Options{Dir: dir, Log: Log(b)})
	Must(b, err)
	for n := range int(span/benchPeriod) * benchDevices {
		var variables []*pb.Variable
		for _, name := range []string{"pv", "sv", "tv", "qv"} {
			variables = append(variables, storetest.Celsius(name, float64(n%1000)/10))
		}
		j.Append(storetest.Reading(benchDevice(n%benchDevices), benchStart.Add(time.Duration(n)*(benchPeriod/benchDevices).Truncate(time.Millisecond)), variables...))
		if samples += len(variables); n%50000 == 0 {
			Must(b, j.Sync(b.Context()))
		}
	}
	Must(b, j.Close())
	return samples
}

// bareCopy loads the same samples into a plain table with one index, and returns the time and the size.
func bareCopy(b *testing.B, url string) (took time.Duration, size float64) {
	b.Helper()
	Must(b, pgtest.With(b, url, func(conn *pgx.Conn) error {
		var data bytes.Buffer
		_, err := conn.PgConn().CopyTo(b.Context(), &data, "COPY (SELECT time, value, series, quality FROM hart_data.samples ORDER BY time) TO STDOUT BINARY")
		Must(b, err)
		_, err = conn.Exec(b.Context(), "CREATE TABLE bare (time timestamptz, value float8, series int, quality smallint); CREATE INDEX ON bare (series, time)")
		Must(b, err)
		pgtest.Exec(b, url, "CHECKPOINT")
		began := time.Now()
		_, err = conn.PgConn().CopyFrom(b.Context(), &data, "COPY bare FROM STDIN BINARY")
		took = time.Since(began)
		return err
	}))
	return took, pgtest.Column[float64](b, url, "SELECT pg_total_relation_size('bare')::float8")[0]
}

// BenchmarkDrain forwards three days' backlog, and compares rate and size with a bare COPY.
func BenchmarkDrain(b *testing.B) {
	url, dir := pgtest.Start(b, "fsync=on").Database(b), b.TempDir()
	samples := float64(fillJournal(b, dir, 72*time.Hour))
	start(b, url, "other", b.TempDir()).drain().stop() // migrates
	began := time.Now()
	start(b, url, "test", dir).drain()
	took := time.Since(began)
	bareTook, bareSize := bareCopy(b, url)
	size := pgtest.Column[float64](b, url, "SELECT sum(pg_total_relation_size(relid))::float8 FROM pg_partition_tree('hart_data.samples')")[0]
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(samples/took.Seconds(), "samples/s")
	b.ReportMetric(samples/bareTook.Seconds(), "bare-samples/s")
	b.ReportMetric(bareTook.Seconds()/took.Seconds(), "of-bare")
	b.ReportMetric(size/samples, "B/sample")
	b.ReportMetric(bareSize/samples, "bare-B/sample")
}

// BenchmarkBuckets asks for one variable among 15.6 million samples, and among a tenth of that.
func BenchmarkBuckets(b *testing.B) {
	server := pgtest.Start(b)
	for _, days := range []int{3, 30} {
		url, dir, span := server.Database(b), b.TempDir(), time.Duration(days)*24*time.Hour
		fillJournal(b, dir, span)
		g := start(b, url, "test", dir).drain()
		pgtest.Exec(b, url, "VACUUM ANALYZE") // as autovacuum would have over the month
		measure := func(name string, window time.Duration) {
			b.Run(fmt.Sprintf("%s/of-%d-days", name, days), func(b *testing.B) {
				random := rand.New(rand.NewPCG(1, 1))
				var times []time.Duration
				for range 100 {
					from := benchStart.Add(time.Duration(random.Int64N(int64((span-window)/time.Hour)+1)) * time.Hour)
					began := time.Now()
					buckets, partial, err := g.history().Buckets(b.Context(), store.BucketQuery{
						DeviceID: benchDevice(random.IntN(benchDevices)), Variable: []string{"pv", "sv", "tv", "qv"}[random.IntN(4)],
						Origin: from, Step: window / 1000, Span: store.Span{Start: from, End: from.Add(window)},
					})
					if times = append(times, time.Since(began)); err != nil || partial || len(buckets) < 300 {
						b.Fatal(len(buckets), partial, err)
					}
				}
				slices.Sort(times)
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(times[49].Seconds()*1000, "p50-ms")
				b.ReportMetric(times[94].Seconds()*1000, "p95-ms")
			})
		}
		measure("hour", time.Hour)
		measure("all", span)
		g.stop()
	}
}

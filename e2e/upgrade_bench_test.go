//go:build unix

package e2e

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/pgtest"
)

// The old history has 16 loops of 15 devices for two days, with four variables every 10 s: 16.6 million samples.
const (
	oldDevices, oldRounds = 240, 17280

	fillSchema1 = `
		INSERT INTO hart_data.devices
		SELECT 'fb0799' || lpad(n::text, 4, '0'), 'old', 'line' || n / 15, n % 15, 'OLD-' || n, '', '', '', '', 7, true, false, 'HEALTH_OK', '[]', now()
		FROM generate_series(0, 239) n;
		INSERT INTO hart_data.series (device_id, variable, unit, unit_code, ucum, gateway, loop)
		SELECT id, variable, '°C', 32, 'Cel', gateway, loop FROM hart_data.devices, unnest('{pv,sv,tv,qv}'::text[]) variable WHERE gateway = 'old' ORDER BY id;
		SELECT hart_data.add_partition('2025-06-10Z');
		INSERT INTO hart_data.samples
		SELECT '2025-06-10Z'::timestamptz + round * interval '10 s' + device * interval '41 ms', 240 * round + device + 1,
			CASE WHEN (round + device) % 5000 > 0 THEN round(1e4 * (20 + 10 * sin(round / 100.0 + id % 7))) / 1e4 END,
			id, CASE (round + device) % 1000 WHEN 0 THEN 3 WHEN 1 THEN 2 ELSE 1 END, 1 + (round + id) % 4
		FROM generate_series(0, 17279) round,
			LATERAL (SELECT id, right(device_id, 4)::int AS device FROM hart_data.series WHERE gateway = 'old' AND round >= 0 OFFSET 0) se`

	// fingerprint differs if any column of any row does.
	fingerprint = `SELECT count(*) || ' rows, hash ' || sum(hashtextextended(r::text, 0)) FROM hart.readings r WHERE gateway = 'old'`
)

// upgrade is a gateway on a database of schema 1, and the worst that has been seen of it so far.
type upgrade struct {
	b           *testing.B
	url, config string
	gateway     *process

	peakBytes                    float64
	untilAPI, untilRow, forTrend time.Duration
}

// BenchmarkUpgrade converts a database of the first release, kills the gateway twice on the way, and checks that history is whole throughout.
func BenchmarkUpgrade(b *testing.B) {
	server := pgtest.Start(b, "fsync=on")
	url := server.Database(b)
	pgtest.Exec(b, url, string((&release{dir: "testdata/releases/1"}).unpack(b, "database.sql")))
	pgtest.Exec(b, url, fillSchema1)
	pgtest.Settle(b, url)
	unconverted := server.Copy(b, url)
	pgtest.Exec(b, url, "CHECKPOINT")
	rows := pgtest.Column[string](b, url, fingerprint)[0]
	Contains(b, rows, fmt.Sprint(4*oldDevices*oldRounds, " rows"))

	_, line := plug(b, "line1", sim.NewTransmitter(7, 1, 1))
	u := &upgrade{b: b, url: url, config: configFile(b, "name: new\npostgres: {url: %q}\nloops: [{%s}]", url, line)}
	bytesBefore := u.bytes()
	var took time.Duration
	for _, share := range []float64{0.3, 0.6, 1} {
		began := time.Now()
		u.start()
		u.watchUntil(share)
		took += time.Since(began)
		u.gateway.kill()
		Equal(b, fmt.Sprint("the rows at ", share), pgtest.Column[string](b, url, fingerprint)[0], rows)
	}
	Contains(b, u.gateway.output.String(), "converting the older samples", "are converted")

	pgtest.Settle(b, url)
	timeSQL(b, map[string]string{"old": unconverted, "new": url})
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(took.Seconds(), "s")
	b.ReportMetric(u.untilAPI.Seconds(), "API-up-s")
	b.ReportMetric(u.untilRow.Seconds(), "new-row-s")
	b.ReportMetric(u.forTrend.Seconds()*1000, "slowest-trend-ms")
	b.ReportMetric(bytesBefore/1e6, "before-MB")
	b.ReportMetric(u.peakBytes/1e6, "peak-MB")
	b.ReportMetric(u.bytes()/1e6, "after-MB")
}

func (u *upgrade) bytes() float64 {
	return pgtest.Column[float64](u.b, u.url, "SELECT pg_database_size(current_database())::float8")[0]
}

func (u *upgrade) start() {
	began := time.Now()
	u.gateway = serving(u.b, "serve", "--config", u.config)
	get(u.gateway, "/v1/status", new(pb.GetStatusResponse))
	u.untilAPI = max(u.untilAPI, time.Since(began))
	awaitRow(u.b, u.url, fmt.Sprintf("hart.readings WHERE tag = 'PT-001' AND value IS NOT NULL AND time > to_timestamp(%f)", float64(began.UnixMicro())/1e6))
	u.untilRow = max(u.untilRow, time.Since(began))
}

// watchUntil keeps asking for whole trends until a share of the samples is converted.
func (u *upgrade) watchUntil(share float64) {
	for device := 0; ; device = (device + 7) % oldDevices {
		began := time.Now()
		trend := get(u.gateway, fmt.Sprintf("/v1/devices/fb0799%04d/history?variable=sv&step=173s", device), new(pb.GetHistoryResponse))
		u.forTrend = max(u.forTrend, time.Since(began))
		samples := 0
		for _, bucket := range trend.GetBuckets() {
			samples += int(bucket.GetCount())
		}
		Equal(u.b, "samples in a trend, and partial", fmt.Sprint(samples, trend.GetPartial()), fmt.Sprint(oldRounds, false))
		u.peakBytes = max(u.peakBytes, u.bytes())
		progress := get(u.gateway, "/v1/status", new(pb.GetStatusResponse)).GetPostgres().GetUpgrade()
		if progress == nil || float64(progress.GetDone()) > share*float64(progress.GetTotal()) {
			Equal(u.b, "the conversion has ended", progress == nil, share == 1)
			return
		}
		time.Sleep(250 * time.Millisecond)
	}
}

// timeSQL reports the medians of what SQL users ask of hart.readings. The databases take turns, so that a busy moment hits both.
func timeSQL(b *testing.B, urls map[string]string) {
	conns := map[string]*pgx.Conn{}
	for schema, url := range urls {
		conn, err := pgx.Connect(b.Context(), url+"&default_query_exec_mode=simple_protocol")
		Must(b, err)
		defer func() { _ = conn.Close(b.Context()) }()
		conns[schema] = conn
	}
	const ofOne = "tag = 'OLD-%d' AND variable = 'sv'"
	random := rand.New(rand.NewPCG(1, 1))
	for _, q := range []struct {
		name, where string
		length      time.Duration
	}{{"hour", ofOne, time.Hour}, {"day", ofOne, 24 * time.Hour}, {"plant-minute", "%d >= 0", time.Minute}} {
		times := map[string][]time.Duration{}
		for range 201 {
			from := time.Date(2025, 6, 10, 0, random.IntN(1440), 0, 0, time.UTC)
			sql := "SELECT time, value, unit, quality FROM hart.readings WHERE time >= $1 AND time < $2 AND " + fmt.Sprintf(q.where, random.IntN(oldDevices))
			for schema, conn := range conns {
				began := time.Now()
				_, err := conn.Exec(b.Context(), sql+" ORDER BY time", from, from.Add(q.length))
				Must(b, err)
				times[schema] = append(times[schema], time.Since(began))
			}
		}
		for schema, all := range times {
			slices.Sort(all)
			b.ReportMetric(all[100].Seconds()*1000, fmt.Sprintf("SQL-%s-%s-ms", q.name, schema))
		}
	}
}

//go:build unix

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/postgres"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// replacedAtTwo stores four hours from a start, with a reading each minute. The device "old" reads 1 until two hours
// have passed, and then "new" reads 2 in its place, but for one bad sample. Until then, "new" has read 99 on a bench.
func replacedAtTwo(t *testing.T, o postgres.Options, start time.Time) {
	t.Helper()
	j, err := journal.Open(t.Context(), journal.Options{Dir: t.TempDir(), Log: Log(t)})
	Must(t, err)
	t.Cleanup(func() { Must(t, j.Close()) })
	swap := timestamppb.New(start.Add(2 * time.Hour))
	for _, d := range []*pb.Device{
		{Id: "old", Tag: "AT-1", Loop: "line1", Retired: true, Successor: "new"},
		{Id: "new", Tag: "AT-1", Loop: "line1", Predecessor: "old", Tenures: []*pb.Tenure{{DeviceId: "new", StartTime: swap}, {DeviceId: "old", EndTime: swap}}},
	} {
		j.Append(&pb.Record{Entry: &pb.Record_Device{Device: d}})
	}
	for minute := range 120 {
		at := start.Add(time.Duration(minute) * time.Minute)
		j.Append(storetest.Reading("old", at, storetest.Celsius("pv", 1)))
		j.Append(storetest.Reading("new", at, storetest.Celsius("pv", 99)))
	}
	for minute := 120; minute < 240; minute++ {
		v := storetest.Celsius("pv", 2)
		if minute == 200 {
			v = storetest.Celsius("pv", -5)
			v.Quality = pb.Quality_QUALITY_BAD
		}
		j.Append(storetest.Reading("new", start.Add(time.Duration(minute)*time.Minute), v))
	}
	Must(t, j.Sync(t.Context()))
	pgtest.Forward(t, o, j)
}

func TestGrafanaShowsTheSameHistoryFromSamplesAndFromSummaries(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	pgtest.Exec(t, url, projectFile(t, "deploy/postgres/roles.sql"))
	start := time.Now().Add(-100 * store.Day).Truncate(store.Day)
	replacedAtTwo(t, postgres.Options{URL: asRole(url, "hartgate"), Gateway: "plant"}, start)
	g := newGrafana(t, url)
	check := func(when string, interval time.Duration) {
		results := g.openAt(start, start.Add(4*time.Hour), interval)
		for _, c := range []struct{ panel, columns, want string }{
			{"device/pv in °C", "min mean max", "99|99|99, 2|2|2"},
			{"device/pv in °C across replacements", "metric value", "old|1, new|2"},
		} {
			Equal(t, fmt.Sprint(c.panel, " by ", interval, when), cells(results[c.panel], strings.Fields(c.columns)...), c.want)
		}
		var good, bad int64
		for _, row := range results["device/Samples by quality"] {
			good += row["good"].(int64)
			bad += row["bad"].(int64)
		}
		Equal(t, fmt.Sprint("good and bad samples by ", interval, when), [2]int64{good, bad}, [2]int64{239, 1})
		Equal(t, fmt.Sprint("readings a minute by ", interval, when), cells(results["loops/Readings a minute"], "value"), "2, 1")
		points := slices.DeleteFunc(results["loops/Readings a minute"], func(row map[string]any) bool { return row["value"] == 0.0 })
		Equal(t, fmt.Sprint("intervals with readings by ", interval, when), len(points), int(4*time.Hour/interval))
	}
	for _, interval := range []time.Duration{2 * time.Minute, 10 * time.Minute, 2 * time.Hour} {
		check("", interval)
	}
	byDay := g.openAt(start, start.Add(store.Day), store.Day)
	Equal(t, "the device by days", cells(byDay["device/pv in °C"], "min", "max"), "2|99")
	Equal(t, "the point on a day that it shares with the bench", cells(byDay["device/pv in °C across replacements"], "metric", "value"), "new|2, old|1")
	atOne := g.openAt(start, start.Add(time.Hour), time.Minute)
	Equal(t, "the latest values in the past", cells(atOne["plant/Latest values"], "Device", "Value"), "new|99, old|1")
	Equal(t, "the latest values at the end", cells(byDay["plant/Latest values"], "Device", "Value"), "new|2, old|1")

	settings := "name: plant\npostgres: {url: %q, retention: 30d, summary_retention: forever}\nloops: [{name: line1, port: /dev/no-such-port}]"
	serving(t, "serve", "--config", configFile(t, settings, asRole(url, "hartgate")))
	awaitRow(t, url, "hart.summaries WHERE samples_expired")
	Eventually(t, "the loops' minutes have gone", func() bool {
		return pgtest.Column[int](t, url, "SELECT min(step_seconds) FROM hart.loop_summaries")[0] == 3600
	})
	for _, interval := range []time.Duration{2 * time.Minute, 10 * time.Minute, 2 * time.Hour} {
		check(" after the samples have expired", interval)
	}

	// A backlog that comes late brings minutes back, which their hour counts too.
	pgtest.Exec(t, url, `INSERT INTO hart_data.loop_summaries SELECT start, 60, 1, 1, 0, gateway, loop FROM hart_data.loop_summaries WHERE step = 3600`)
	late := g.openAt(start, start.Add(4*time.Hour), 2*time.Minute)
	Equal(t, "readings a minute with late ones", cells(late["loops/Readings a minute"], "value"), "2, 1")
}

//go:build unix

package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/postgres"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// busyLog gives each device an event every hour, and a change every day.
const busyLog = `
	INSERT INTO hart_data.events
	SELECT at, 0, gateway, loop, id, 'EVENT_KIND_' || (ARRAY['DEVICE_OFFLINE', 'DEVICE_ONLINE', 'DIAGNOSTIC_RAISED', 'DIAGNOSTIC_CLEARED',
		'DEVICE_RESTARTED', 'CONFIGURATION_CHANGED', 'LOOP_FAULT_RAISED', 'LOOP_FAULT_CLEARED'])[hour %% 8 + 1], 'code', 'Something has happened', 'HEALTH_OK'
	FROM generate_series(%[1]s, now(), '1 hour') WITH ORDINALITY hours (at, hour), hart_data.devices ORDER BY at;
	INSERT INTO hart_data.audit
	SELECT 'trail', row_number() OVER (), '', '', id || at, at, gateway, id, jsonb_build_object('actor', 'mes', 'outcome', 'OUTCOME_APPLIED', 'tag', tag,
		'changes', '[{"name": "pv_damping", "before": 1, "requested": 2, "after": 2, "unit": "s"}]'::jsonb)
	FROM generate_series(%[1]s, now(), '1 day') at, hart_data.devices`

// BenchmarkDashboards opens every dashboard on 16 loops with two days of history, which is 16.6 million samples, and with ten times that.
func BenchmarkDashboards(b *testing.B) {
	server := pgtest.Start(b)
	for _, days := range []time.Duration{2, 20} {
		b.Run(fmt.Sprintf("%d-days", days), func(b *testing.B) {
			url := server.Database(b)
			pgtest.Exec(b, url, projectFile(b, "deploy/postgres/roles.sql"))
			end := time.Now().Truncate(time.Second)
			p := &storetest.Plant{Loops: 16, DevicesPerLoop: 15, Period: 10 * time.Second, Span: store.Span{Start: end.Add(-days * store.Day), End: end}}
			// Each transaction has five minutes, so that the summaries lie on their pages as they do in service.
			pgtest.Forward(b, postgres.Options{URL: asRole(url, "hartgate"), Gateway: "plant", Batch: 30 * p.DeviceCount()}, p)
			pgtest.Exec(b, url, fmt.Sprintf(busyLog, fmt.Sprintf("to_timestamp(%d)", p.Start.Unix())))
			pgtest.Settle(b, url)
			b.Run("an-hour-yesterday", func(b *testing.B) { timePanels(b, url, end.Add(-25*time.Hour), end.Add(-store.Day), 5*time.Second) })
			// The intervals are those that Grafana gives a panel of 1,000 pixels.
			for _, view := range []struct{ length, interval time.Duration }{{time.Hour, 5 * time.Second}, {2 * store.Day, 2 * time.Minute}, {20 * store.Day, 30 * time.Minute}} {
				if view.length <= days*store.Day {
					b.Run(fmt.Sprintf("last-%.0fh", view.length.Hours()), func(b *testing.B) { timePanels(b, url, end.Add(-view.length), end, view.interval) })
				}
			}
		})
	}
}

// timePanels reports each dashboard's slowest query, and the sum of all of the overview's. A query's time is the median of five.
func timePanels(b *testing.B, url string, from, to time.Time, interval time.Duration) {
	g := newGrafana(b, url)
	times := map[string][]time.Duration{}
	for range 5 {
		results := g.openAt(from, to, interval)
		for name, took := range g.took {
			times[name] = append(times[name], took)
		}
		for _, name := range []string{"plant/Latest values", "loops/Readings a minute", "device/pv in °C", "device/pv in °C across replacements"} {
			if len(results[name]) < 300 {
				b.Fatalf("%s has only %d rows", name, len(results[name]))
			}
		}
	}
	metrics := map[string]time.Duration{}
	var report strings.Builder
	for _, name := range slices.Sorted(maps.Keys(times)) {
		median := slices.Sorted(slices.Values(times[name]))[2]
		fmt.Fprintf(&report, "%s %s; ", name, median.Round(100*time.Microsecond))
		dashboard, _, _ := strings.Cut(name, "/")
		metrics[dashboard+"-slowest-ms"] = max(metrics[dashboard+"-slowest-ms"], median)
		if dashboard == "plant" {
			metrics["plant-sum-ms"] += median
		}
	}
	b.Log(report.String())
	b.ReportMetric(0, "ns/op")
	for name, took := range metrics {
		b.ReportMetric(took.Seconds()*1000, name)
	}
}

//go:build unix

package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"go.yaml.in/yaml/v3"

	"github.com/hartgate/hartgate/internal/sim"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	. "github.com/hartgate/hartgate/internal/testkit"
)

// grafanaView is what Grafana knows when it expands a query.
type grafanaView struct {
	from, to time.Time
	interval time.Duration
	chosen   map[string][]string
}

var (
	grafanaVariable = regexp.MustCompile(`\$\{(\w+):sqlstring\}`)
	// As in Grafana, the arguments end at the first closing bracket.
	grafanaMacro = regexp.MustCompile(`\$(__\w+)\(([^)]*)\)`)
)

// expand knows only the forms that the dashboards may use. A variable without :sqlstring is not among them.
func (v grafanaView) expand(sql string) (string, error) {
	quote := func(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }
	from := quote(v.from.UTC().Format(time.RFC3339Nano))
	to := quote(v.to.UTC().Format(time.RFC3339Nano))
	sql = strings.NewReplacer("$__interval_ms", fmt.Sprint(v.interval.Milliseconds()), "$__interval", v.interval.String()).Replace(sql)
	sql = grafanaMacro.ReplaceAllStringFunc(sql, func(call string) string {
		parts := grafanaMacro.FindStringSubmatch(call)
		name := parts[1]
		args := strings.Split(parts[2], ",")
		switch {
		case strings.Contains(parts[2], "("):
		case name == "__timeTo":
			return to
		case name == "__timeFilter":
			return fmt.Sprintf("%s BETWEEN %s AND %s", args[0], from, to)
		case (name == "__timeGroup" || name == "__timeGroupAlias") && len(args) >= 2:
			if step, err := time.ParseDuration(strings.Trim(args[1], " '")); err == nil {
				group := fmt.Sprintf("floor(extract(epoch from %s)/%v)*%[2]v", args[0], step.Seconds())
				if name == "__timeGroupAlias" {
					group += ` AS "time"`
				}
				return group
			}
		}
		return call
	})
	sql = grafanaVariable.ReplaceAllStringFunc(sql, func(use string) string {
		values, known := v.chosen[grafanaVariable.FindStringSubmatch(use)[1]]
		if !known {
			return use
		}
		var quoted []string
		for _, value := range values {
			quoted = append(quoted, quote(value))
		}
		return strings.Join(quoted, ",")
	})
	if _, rest, found := strings.Cut(sql, "$"); found {
		return "", fmt.Errorf("unknown macro or variable at $%.30s", rest)
	}
	return sql, nil
}

func TestGrafanaQueriesExpandOrFail(t *testing.T) {
	t.Parallel()
	v := grafanaView{time.Unix(0, 0), time.Unix(60, 0), time.Second, map[string][]string{"tag": {"it's", "7"}}}
	for sql, want := range map[string]string{
		"$__timeFilter(t)":             "t BETWEEN '1970-01-01T00:00:00Z' AND '1970-01-01T00:01:00Z'",
		"$__timeGroupAlias(t,'5m')":    `floor(extract(epoch from t)/300)*300 AS "time"`,
		"${tag:sqlstring}":             "'it''s','7'",
		"$tag":                         "",
		"${other:sqlstring}":           "",
		"$__timeFiltre(t)":             "",
		"$__timeFilter(coalesce(t,u))": "",
	} {
		got, err := v.expand(sql)
		Equal(t, sql, got, want)
		Equal(t, sql+" fails", err != nil, want == "")
	}
}

type grafanaSource struct{ Type, UID string }

type grafanaQuery struct {
	RawSQL, Format string
	Datasource     grafanaSource
}

type grafanaDashboard struct {
	Templating struct {
		List []struct {
			Name, Query string
			Multi       bool
			Datasource  grafanaSource
		}
	}
	Annotations struct {
		List []struct {
			Name   string
			Target grafanaQuery
		}
	}
	Panels []struct {
		Title, Repeat string
		Targets       []grafanaQuery
	}
}

// grafana stands in for Grafana with the shipped data source.
type grafana struct {
	t      *testing.T
	url    string
	source grafanaSource
}

func asRole(url, role string) string { return strings.Replace(url, "//postgres@", "//"+role+"@", 1) }

func newGrafana(t *testing.T, url string) grafana {
	var file struct {
		Datasources []struct {
			Type, UID, User, Database string
			JSONData                  struct{ Database string } `yaml:"jsonData"`
		}
	}
	Must(t, yaml.Unmarshal([]byte(projectFile(t, "deploy/grafana/provisioning/datasources/hartgate.yaml")), &file))
	s := file.Datasources[0]
	Equal(t, "type", s.Type, "grafana-postgresql-datasource")
	Equal(t, "the database is under jsonData alone", s.Database == "" && s.JSONData.Database != "", true)
	return grafana{t, asRole(url, s.User), grafanaSource{s.Type, s.UID}}
}

type grafanaRow = map[string]any

func (g grafana) query(what string, v grafanaView, q grafanaQuery) (rows []grafanaRow) {
	g.t.Helper()
	Equal(g.t, what+": data source", q.Datasource, g.source)
	if strings.Count(q.RawSQL, "hart.readings") > strings.Count(q.RawSQL, "$__timeFilter(") {
		g.t.Errorf("%s reads hart.readings without a time filter", what)
	}
	sql, err := v.expand(q.RawSQL)
	if err == nil {
		err = pgtest.With(g.t, g.url, func(conn *pgx.Conn) error {
			result, _ := conn.Query(g.t.Context(), sql) // CollectRows reports the error
			rows, err = pgx.CollectRows(result, pgx.RowToMap)
			return err
		})
	}
	if err != nil {
		g.t.Fatalf("%s: %v\n%s", what, err, sql)
	}
	last := 0.0
	for _, row := range rows {
		for column, value := range row {
			if number, ok := value.(pgtype.Numeric); ok {
				float, err := number.Float64Value()
				Must(g.t, err)
				row[column] = float.Float64
			}
		}
		if q.Format == "time_series" {
			at, ok := row["time"].(float64)
			if !ok || at < last {
				g.t.Fatalf("%s is not sorted by time: %v follows %v", what, row["time"], last)
			}
			last = at
		}
	}
	return rows
}

// open runs all queries of all dashboards, with "All" or the first entry of each pick
// list. The results go by "dashboard/panel"; a repeated panel goes by its value.
func (g grafana) open(interval time.Duration) map[string][]grafanaRow {
	g.t.Helper()
	results := map[string][]grafanaRow{}
	paths, err := filepath.Glob("../deploy/grafana/dashboards/*.json")
	Must(g.t, err)
	Equal(g.t, "dashboards", len(paths), 4)
	for _, path := range paths {
		var d grafanaDashboard
		Must(g.t, json.Unmarshal([]byte(projectFile(g.t, strings.TrimPrefix(path, "../"))), &d))
		v := grafanaView{time.Now().Add(-time.Hour), time.Now(), interval, map[string][]string{}}
		ask := func(name string, v grafanaView, q grafanaQuery) []grafanaRow {
			name = strings.TrimSuffix(filepath.Base(path), ".json") + "/" + name
			if _, twice := results[name]; twice {
				g.t.Errorf("two queries are called %s", name)
			}
			results[name] = g.query(name, v, q)
			return results[name]
		}
		for _, variable := range d.Templating.List {
			var values []string
			for _, row := range ask("$"+variable.Name, v, grafanaQuery{RawSQL: variable.Query, Datasource: variable.Datasource}) {
				value, named := row["__value"]
				if !named {
					value = slices.Collect(maps.Values(row))[0]
				}
				values = append(values, fmt.Sprint(value))
			}
			if !variable.Multi {
				values = append(values, "")[:1]
			}
			v.chosen[variable.Name] = values
		}
		for _, annotation := range d.Annotations.List {
			ask("@"+annotation.Name, v, annotation.Target)
		}
		for _, panel := range d.Panels {
			Equal(g.t, panel.Title+": queries", len(panel.Targets), 1)
			if panel.Repeat == "" {
				ask(panel.Title, v, panel.Targets[0])
			}
			for _, value := range v.chosen[panel.Repeat] {
				one := v
				one.chosen = maps.Clone(v.chosen)
				one.chosen[panel.Repeat] = []string{value}
				ask(value, one, panel.Targets[0])
			}
		}
	}
	return results
}

// checkReadOnly switches off the role's read-only default, so that its privileges alone are tested.
func (g grafana) checkReadOnly() {
	g.t.Helper()
	for _, sql := range []string{
		"SELECT FROM hart_data.samples", "SELECT FROM hart_data.audit", "SELECT hart_data.expire()",
		"UPDATE hart.devices SET tag = ''", "DELETE FROM hart.devices", "DROP VIEW hart.audit",
		"CREATE TABLE hart.t ()", "CREATE TABLE public.t ()", "CREATE TEMPORARY TABLE t ()", "CREATE SCHEMA s", "SELECT lo_create(0)",
	} {
		err := pgtest.With(g.t, g.url+"&default_transaction_read_only=off", func(conn *pgx.Conn) error {
			_, err := conn.Exec(g.t.Context(), sql)
			return err
		})
		if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.Code != "42501" {
			g.t.Errorf("%s: got %v, want insufficient privilege", sql, err)
		}
	}
}

// awaitRow waits for a row, and meanwhile for the gateway to make the views.
func awaitRow(t *testing.T, url, from string) {
	t.Helper()
	Eventually(t, "there is a row in "+from, func() bool {
		return pgtest.Column[bool](t, url, "SELECT to_regclass('hart.audit') IS NOT NULL")[0] &&
			pgtest.Column[bool](t, url, "SELECT EXISTS (SELECT FROM "+from+")")[0]
	})
}

// cells lists the columns of each row, with repeats of one row left out.
func cells(rows []grafanaRow, columns ...string) string {
	var lines []string
	for _, row := range rows {
		var line []string
		for _, column := range columns {
			line = append(line, fmt.Sprint(row[column]))
		}
		lines = append(lines, strings.Join(line, "|"))
	}
	return strings.Join(slices.Compact(lines), ", ")
}

func TestGrafanaRoleMayComeAfterTheViewsAndBeforeAnyDevice(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	pgtest.Exec(t, url, "CREATE ROLE hartgate LOGIN; ALTER DATABASE "+pgtest.Column[string](t, url, "SELECT current_database()")[0]+" OWNER TO hartgate")
	p := serving(t, "serve", "--config", configFile(t, "postgres: {url: %q}\nloops: [{name: missing, port: /dev/no-such-port}]", asRole(url, "hartgate")))
	awaitRow(t, url, "hart.events WHERE code = 'port_unavailable'")
	p.terminate()
	for range 2 {
		pgtest.Exec(t, url, projectFile(t, "deploy/postgres/roles.sql"))
	}
	g := newGrafana(t, url)
	g.checkReadOnly()
	results := g.open(time.Minute) // some pick lists are empty
	Equal(t, "gateways", cells(results["plant/Gateways"], "State"), "no devices")
}

func TestGrafanaDashboardsShowTheSimulatedPlant(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	pgtest.Exec(t, url, projectFile(t, "deploy/postgres/roles.sql"))
	Equal(t, "superusers", pgtest.Column[int](t, url, "SELECT count(*) FROM pg_roles WHERE rolname LIKE 'hartgate%' AND rolsuper")[0], 0)

	device := sim.NewTransmitter(7, 1, 1)
	lost := sim.NewTransmitter(7, 1, 2)
	device.SetTag("A'1", "SIMULATED")
	pv := &device.Variables[0]
	pv.Signal = sim.Steady(2)
	device.Variables[1].Signal = sim.Steady(20)
	wire, line1 := plug(t, "line1", device)
	otherWire, line2 := plug(t, "line2", lost)
	file := configFile(t, `
name: plant-a
postgres: {url: %q}
auth: {tokens: [{name: mes, role: writer, sha256: "%x"}]}
loops: [{%s}, {%s}, {name: missing, port: /dev/no-such-port}]`, asRole(url, "hartgate"), sha256.Sum256([]byte("secret")), line1, line2)
	p := serving(t, "serve", "--config", file)
	p.awaitDevices(2)
	awaitRow(t, url, "hart.readings WHERE tag = 'A''1' AND unit = '°C'")
	p.terminate()

	otherWire.Do(func() { lost.Quirks.Silent = true })
	p = serving(t, "serve", "--config", file)
	awaitRow(t, url, "hart.readings WHERE tag = 'A''1' AND unit = 'bar' AND time > (SELECT max(time) FROM hart.events WHERE kind = 'EVENT_KIND_GATEWAY_STARTED') "+
		"AND (SELECT count(*) FROM hart.events WHERE kind = 'EVENT_KIND_GATEWAY_STARTED') = 2")
	for _, attempt := range []struct {
		token  string
		status int
	}{{"", http.StatusUnauthorized}, {"secret", http.StatusOK}} {
		p.token = attempt.token
		status, body := p.call(http.MethodPatch, "/v1/devices/A'1/parameters", `{"values": {"pv_damping": 4}, "reason": "noisy"}`)
		Equal(t, body, status, attempt.status)
	}
	const kilopascal = 12
	wire.Do(func() {
		pv.Unit = kilopascal
		pv.Signal = sim.Steady(200)
	})
	awaitRow(t, url, "hart.readings WHERE unit = 'kPa'")
	wire.Do(func() {
		pv.Status = 0
		pv.Signal = sim.Steady(999)
	})
	fault, err := sim.ParseFault("maintenance")
	Must(t, err)
	_, err = wire.Inject(fault)
	Must(t, err)
	awaitRow(t, url, "hart.readings WHERE value = 999 AND quality = 'QUALITY_BAD'")
	awaitRow(t, url, "hart.devices WHERE tag = 'A''1' AND health <> 'HEALTH_OK' AND diagnostics <> '[]'")
	awaitRow(t, url, "hart.events WHERE kind = 'EVENT_KIND_DEVICE_OFFLINE'")
	awaitRow(t, url, "hart.events WHERE code = 'no_devices' AND loop = 'line2'")
	g := newGrafana(t, url)
	g.checkReadOnly()
	running := g.open(5 * time.Minute)
	for _, c := range []struct{ panel, columns, want string }{
		{"plant/Online", "count", "1"},
		{"plant/Offline, or gateway quiet", "count", "1"},
		{"plant/Gateways", "Gateway State", "plant-a|reporting"},
		{"plant/Devices", "Tag State", "PT-001|offline, A'1|online"},
	} {
		Equal(t, c.panel+" while the gateway runs", cells(running[c.panel], strings.Fields(c.columns)...), c.want)
	}
	p.terminate()

	// With the fine interval each sample has a point of its own; with the coarse one they share.
	fine := g.open(time.Millisecond)
	coarse := g.open(5 * time.Minute)
	for name, rows := range coarse {
		Equal(t, name+" has rows", len(rows) > 0 && len(fine[name]) > 0, true)
	}
	for _, c := range []struct{ panel, columns, want string }{
		{"plant/Online", "count", "0"},
		{"plant/Offline, or gateway quiet", "count", "2"},
		{"plant/Gateways", "Gateway State", "plant-a|gateway quiet"},
		{"plant/Devices", "State Health", "gateway quiet|<nil>"},
		{"loops/Open faults", "Loop Fault", "line2|no_devices, missing|port_unavailable"},
		{"audit/Applied", "count", "1"},
		{"audit/Rejected or denied", "count", "1"},
		// Each start of the gateway is a gap, and so are another unit and bad samples.
		{"device/sv in °C", "mean", "<nil>, 20, <nil>, 20"},
		{"device/pv in bar", "mean", "<nil>, 2, <nil>, 2, <nil>"},
		{"device/pv in kPa", "mean", "<nil>, 200, <nil>"},
	} {
		Equal(t, c.panel, cells(fine[c.panel], strings.Fields(c.columns)...), c.want)
	}
	for panel, want := range map[string]string{"device/pv in bar": "2|2|2", "device/pv in kPa": "200|200|200"} {
		drawn := slices.DeleteFunc(coarse[panel], func(row grafanaRow) bool { return row["mean"] == nil })
		Equal(t, panel, cells(drawn, "min", "mean", "max"), want)
	}
	Contains(t, cells(fine["device/Latest values"], "Variable", "Value", "Unit", "Quality"), "pv|<nil>|kPa|bad", "sv|20|°C|good")
	Contains(t, cells(fine["audit/Parameter changes"], "Actor", "Parameter", "After", "Outcome", "Reason"), "mes|pv_damping|4 s|applied|noisy")
}

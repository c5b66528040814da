package postgres

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hartgate/hartgate/internal/store"
)

const (
	// samplesPerRow is how many samples a row of readings holds.
	samplesPerRow = 4
	// freeLayouts is how many layouts a device may get for whichever series are read together. Beyond that, a row holds only
	// series of neighbouring IDs, so that deadbands and many variables cannot make new layouts without end.
	freeLayouts = 64
)

type seriesKey struct {
	device, variable, loop string
	unit                   store.Unit
}

// layout lists the series whose samples a row of readings holds, in order of ID, with zero in the unused places.
type layout [samplesPerRow]int32

// catalog finds or makes the partitions, series and layouts that rows need, and remembers them. It is thrown away after a failure, which may have undone some.
type catalog struct {
	conn    *pgx.Conn
	gateway string
	series  map[seriesKey]int32
	layouts map[string]map[layout]int32 // by device
	months  map[int64]bool              // by start
	month   store.Range                 // the one that was needed last
}

func newCatalog(conn *pgx.Conn, gateway string) *catalog {
	return &catalog{conn: conn, gateway: gateway, series: map[seriesKey]int32{}, layouts: map[string]map[layout]int32{}, months: map[int64]bool{}}
}

func monthOf(t time.Time) time.Time {
	year, month, _ := t.UTC().Date()
	return time.Date(year, month, 1, 0, 0, 0, 0, time.UTC)
}

// wholeMonth takes a month's start in any zone.
func wholeMonth(start time.Time) store.Span {
	return store.Span{Start: start, End: start.UTC().AddDate(0, 1, 0)}
}

// partition names a table's part for a month.
func partition(table string, month time.Time) string {
	return fmt.Sprintf("hart_data.%s_%s", table, month.UTC().Format("200601"))
}

func (c *catalog) ensurePartition(ctx context.Context, micros int64) error {
	if c.month.Has(micros) {
		return nil
	}
	month := monthOf(time.UnixMicro(micros))
	if !c.months[month.UnixMicro()] {
		// Looking first keeps inserts from waiting for the lock of whoever makes another partition.
		_, err := c.conn.Exec(ctx, `SELECT hart_data.add_partition($1) WHERE to_regclass($2) IS NULL`, month, partition("readings", month))
		if err != nil {
			return err
		}
	}
	c.months[month.UnixMicro()] = true
	c.month = wholeMonth(month).Range()
	return nil
}

func (c *catalog) seriesID(ctx context.Context, key seriesKey) (int32, error) {
	id, known := c.series[key]
	if known {
		return id, nil
	}
	// Looking first keeps each reconnection from using up an ID for every series.
	err := c.conn.QueryRow(ctx, `
		WITH old AS (
			SELECT id FROM hart_data.series
			WHERE (device_id, variable, unit, unit_code, ucum, gateway, loop) = ($1, $2, $3, $4::integer, $5, $6, $7)
		), new AS (
			INSERT INTO hart_data.series (device_id, variable, unit, unit_code, ucum, gateway, loop)
			SELECT $1, $2, $3, $4, $5, $6, $7 WHERE NOT EXISTS (SELECT FROM old) RETURNING id
		) SELECT id FROM old UNION ALL SELECT id FROM new`,
		text(key.device), text(key.variable), text(key.unit.Symbol), key.unit.Code, text(key.unit.UCUM), c.gateway, text(key.loop)).Scan(&id)
	if err == nil {
		c.series[key] = id
	}
	return id, err
}

func (c *catalog) layoutsOf(ctx context.Context, device string) (map[layout]int32, error) {
	known := c.layouts[device]
	if known != nil {
		return known, nil
	}
	known, err := readLayouts(ctx, c.conn, `SELECT id, series FROM hart_data.layouts WHERE device_id = $1`, text(device))
	if err != nil {
		return nil, err
	}
	c.layouts[device] = known
	return known, nil
}

// readLayouts runs a query for IDs and their series.
func readLayouts(ctx context.Context, conn *pgx.Conn, query string, args ...any) (map[layout]int32, error) {
	ids := map[layout]int32{}
	var id int32
	var series []int32
	err := scanRows(ctx, conn, query, args, []any{&id, &series}, func() {
		var l layout
		copy(l[:], series)
		ids[l] = id
	})
	return ids, err
}

var errLayoutsLost = errors.New("the database has lost what it had committed, as after a failover")

// confirmLayouts fails unless the database has every layout that the catalog remembers. The conversion commits layouts before their rows,
// and behind a pooler a failover can lose them without breaking the connection. No view would show those rows.
func (c *catalog) confirmLayouts(ctx context.Context, tx pgx.Tx) error {
	stored, err := readLayouts(ctx, tx.Conn(), `SELECT id, series FROM hart_data.layouts`)
	if err != nil {
		return err
	}
	for _, known := range c.layouts {
		for l, id := range known {
			if stored[l] != id {
				return errLayoutsLost
			}
		}
	}
	return nil
}

// nextRow chooses how many of a reading's samples, which are in order of series, go into its next row, and gives that row's layout.
func (c *catalog) nextRow(ctx context.Context, device string, samples []sample) (count int, id int32, err error) {
	known, err := c.layoutsOf(ctx, device)
	if err != nil {
		return 0, 0, err
	}
	count = min(len(samples), samplesPerRow)
	id, isKnown := known[layoutOf(samples[:count])]
	if !isKnown && len(known) >= freeLayouts {
		for samples[count-1].series/samplesPerRow != samples[0].series/samplesPerRow {
			count--
		}
		id, isKnown = known[layoutOf(samples[:count])]
	}
	if isKnown {
		return count, id, nil
	}
	l := layoutOf(samples[:count])
	id, err = c.addLayout(ctx, device, l[:count])
	if err == nil {
		known[l] = id
	}
	return count, id, err
}

func layoutOf(samples []sample) (l layout) {
	for place, s := range samples {
		l[place] = s.series
	}
	return l
}

// addLayout returns the existing ID if a conversion has just made the same layout.
func (c *catalog) addLayout(ctx context.Context, device string, series []int32) (id int32, err error) {
	err = c.conn.QueryRow(ctx, `
		WITH layout AS (
			INSERT INTO hart_data.layouts (device_id, series) VALUES ($1, $2)
			ON CONFLICT (device_id, series) DO UPDATE SET series = excluded.series RETURNING id
		), placed AS (
			INSERT INTO hart_data.places (series, layout, place)
			SELECT p.series, layout.id, p.number - 1 FROM layout, unnest($2::integer[]) WITH ORDINALITY AS p (series, number)
			ON CONFLICT DO NOTHING
		) SELECT id FROM layout`, text(device), series).Scan(&id)
	return id, err
}

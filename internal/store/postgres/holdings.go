package postgres

import (
	"context"
	"time"
)

// Holdings says whose history a database has.
type Holdings struct {
	// Until is a time that none of the named gateway's records is after. It is zero if there are none.
	Until time.Time
	// HasOthers says that other gateways have written to it.
	HasOthers bool
}

// HoldingsOf asks a database about one gateway. It changes nothing, and sets up no schema.
func HoldingsOf(ctx context.Context, url, gateway string) (h Holdings, err error) {
	conn, err := connectTo(ctx, url)
	if err != nil {
		return h, err
	}
	defer func() { _ = conn.Close(ctx) }()
	var isSetUp bool
	err = conn.QueryRow(ctx, `SELECT to_regclass('hart_data.cursors') IS NOT NULL`).Scan(&isSetUp)
	if err != nil || !isSetUp {
		return h, err
	}
	// A gateway that was killed has stored records since it was last heard, for less than two heartbeats. One that was never heard may be running now.
	var until *time.Time
	err = conn.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM hart_data.cursors WHERE gateway != $1),
			(SELECT coalesce(g.heard + CASE WHEN g.stopped THEN 0 ELSE $2::float8 END * interval '1 second', now())
			 FROM hart_data.cursors c LEFT JOIN hart_data.gateways g ON g.name = c.gateway WHERE c.gateway = $1 LIMIT 1)`,
		gateway, (2*heartbeatEvery).Seconds()).Scan(&h.HasOthers, &until)
	if until != nil {
		h.Until = *until
	}
	return h, err
}

package postgres

import (
	"context"
	"encoding/json"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

// writer writes batches on one connection. It is thrown away after any error,
// and with it all that it has cached of the database.
type writer struct {
	conn    *pgx.Conn
	gateway string
	cursor  int64
	audited int64 // the last entry of the audit trail that the database has
	series  map[seriesKey]int32
	weeks   map[time.Time]bool // partitions known to exist
}

type seriesKey struct {
	device, variable, unit, ucum, loop string
	unitCode                           uint32
}

// write stores entries of one run and moves its cursor, all or nothing.
func (w *writer) write(ctx context.Context, run store.Run, entries []store.Entry, through int64) error {
	var samples [][]any
	others := new(pgx.Batch)
	for _, e := range entries {
		switch entry := e.GetEntry().(type) {
		case *pb.Record_Reading:
			rows, err := w.sampleRows(ctx, e.Sequence, entry.Reading)
			if err != nil {
				return err
			}
			samples = append(samples, rows...)
		case *pb.Record_Event:
			queueEvent(others, e.Sequence, entry.Event)
		case *pb.Record_Device:
			w.queueDevice(others, entry.Device)
		}
	}
	err := pgx.BeginFunc(ctx, w.conn, func(tx pgx.Tx) error {
		if err := w.moveCursor(ctx, tx, run, through); err != nil {
			return err
		}
		columns := []string{"time", "sequence", "value", "series", "quality", "limit_state"}
		if _, err := tx.CopyFrom(ctx, pgx.Identifier{"hart_data", "samples"}, columns, pgx.CopyFromRows(samples)); err != nil {
			return err
		}
		return tx.SendBatch(ctx, others).Close()
	})
	if err == nil {
		w.cursor = through
	}
	return err
}

// moveCursor comes first and checks the old value. It thus waits for, and then
// notices, a transaction of an earlier connection whose outcome was never heard.
func (w *writer) moveCursor(ctx context.Context, tx pgx.Tx, run store.Run, through int64) error {
	query, args := `UPDATE hart_data.cursors SET sequence = $2 WHERE run = $1 AND sequence = $3`, []any{run.ID, through, w.cursor}
	if w.cursor < run.First {
		query, args[2] = `INSERT INTO hart_data.cursors (run, sequence, gateway) VALUES ($1, $2, $3) ON CONFLICT DO NOTHING`, w.gateway
	}
	tag, err := tx.Exec(ctx, query, args...)
	if err == nil && tag.RowsAffected() == 0 {
		return errCursorMoved
	}
	return err
}

func (w *writer) sampleRows(ctx context.Context, sequence int64, reading *pb.Reading) ([][]any, error) {
	at := reading.GetTime().AsTime()
	if err := w.ensurePartition(ctx, at); err != nil {
		return nil, err
	}
	rows := make([][]any, len(reading.GetVariables()))
	for i, v := range reading.GetVariables() {
		series, err := w.seriesID(ctx, seriesKey{reading.GetDeviceId(), v.GetName(), v.GetUnit(), v.GetUcum(), reading.GetLoop(), v.GetUnitCode()})
		if err != nil {
			return nil, err
		}
		rows[i] = []any{at, sequence, v.Value, series, int16(v.GetQuality()), int16(v.GetLimit())}
	}
	return rows, nil
}

const week = 7 * 24 * time.Hour

func (w *writer) ensurePartition(ctx context.Context, at time.Time) error {
	monday := at.Truncate(week) // Go's zero time is a Monday in UTC
	if w.weeks[monday] {
		return nil
	}
	_, err := w.conn.Exec(ctx, `SELECT hart_data.add_partition($1)`, monday)
	w.weeks[monday] = err == nil
	return err
}

func (w *writer) seriesID(ctx context.Context, key seriesKey) (int32, error) {
	id, known := w.series[key]
	if known {
		return id, nil
	}
	// Looking first keeps each reconnection from using up an ID for every series.
	err := w.conn.QueryRow(ctx, `
		WITH old AS (
			SELECT id FROM hart_data.series
			WHERE (device_id, variable, unit, unit_code, ucum, gateway, loop) = ($1, $2, $3, $4::integer, $5, $6, $7)
		), new AS (
			INSERT INTO hart_data.series (device_id, variable, unit, unit_code, ucum, gateway, loop)
			SELECT $1, $2, $3, $4, $5, $6, $7 WHERE NOT EXISTS (SELECT FROM old) RETURNING id
		) SELECT id FROM old UNION ALL SELECT id FROM new`,
		text(key.device), text(key.variable), text(key.unit), key.unitCode, text(key.ucum), w.gateway, text(key.loop)).Scan(&id)
	if err == nil {
		w.series[key] = id
	}
	return id, err
}

func queueEvent(batch *pgx.Batch, sequence int64, e *pb.Event) {
	batch.Queue(`
		INSERT INTO hart_data.events (time, sequence, gateway, loop, device_id, kind, code, text, category)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)`,
		e.GetTime().AsTime(), sequence, text(e.GetGateway()), text(e.GetLoop()), text(e.GetDeviceId()),
		e.GetKind().String(), text(e.GetCode()), text(e.GetText()), e.GetCategory().String())
}

// queueDevice lets the gateway that saw a device last describe it, whichever's backlog arrives first.
func (w *writer) queueDevice(batch *pgx.Batch, d *pb.Device) {
	diagnostics := []map[string]string{}
	for _, diagnostic := range d.GetDiagnostics() {
		diagnostics = append(diagnostics, map[string]string{
			"code": text(diagnostic.GetCode()), "text": text(diagnostic.GetText()), "category": diagnostic.GetCategory().String(),
		})
	}
	encoded, _ := json.Marshal(diagnostics) // maps of strings always encode
	batch.Queue(`
		INSERT INTO hart_data.devices AS old (id, gateway, loop, poll_address, tag, long_tag, description,
			manufacturer, model, hart_revision, online, retired, health, diagnostics, seen)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)
		ON CONFLICT (id) DO UPDATE SET (gateway, loop, poll_address, tag, long_tag, description,
			manufacturer, model, hart_revision, online, retired, health, diagnostics, seen)
			= ($2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13, $14, $15)
		WHERE old.gateway = excluded.gateway OR old.seen <= excluded.seen`,
		text(d.GetId()), w.gateway, text(d.GetLoop()), d.PollAddress, text(d.GetTag()), text(d.GetLongTag()), text(d.GetDescription()),
		text(d.GetManufacturer()), text(d.GetModel()), d.GetIdentity().GetHartRevision(), d.GetOnline(), d.GetRetired(),
		d.GetHealth().String(), encoded, d.GetLastSeenTime().AsTime())
}

// text replaces the one character that PostgreSQL cannot store.
func text(s string) string { return strings.ReplaceAll(s, "\x00", "\uFFFD") }

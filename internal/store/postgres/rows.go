package postgres

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

type seriesKey struct {
	device, variable, unit, ucum, loop string
	unitCode                           uint32
}

// copyData is samples in the binary format of COPY. Writing it directly is
// several times quicker than having the driver find an encoder for each value.
type copyData []byte

const copySamples = `COPY hart_data.samples (time, sequence, value, series, quality, limit_state) FROM STDIN BINARY`

func newCopyData() copyData { return append(copyData("PGCOPY\n\xff\r\n\x00"), make([]byte, 8)...) }

func (c copyData) ended() copyData { return append(c, 0xFF, 0xFF) }

var postgresEpoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()

func (c copyData) with(at time.Time, sequence int64, series int32, v *pb.Variable) copyData {
	const columns, null = 6, math.MaxUint32
	be := binary.BigEndian
	c = be.AppendUint16(c, columns)
	c = be.AppendUint64(be.AppendUint32(c, 8), uint64(at.UnixMicro()-postgresEpoch))
	c = be.AppendUint64(be.AppendUint32(c, 8), uint64(sequence))
	if v.Value == nil {
		c = be.AppendUint32(c, null)
	} else {
		c = be.AppendUint64(be.AppendUint32(c, 8), math.Float64bits(v.GetValue()))
	}
	c = be.AppendUint32(be.AppendUint32(c, 4), uint32(series))
	c = be.AppendUint16(be.AppendUint32(c, 2), uint16(v.GetQuality()))
	return be.AppendUint16(be.AppendUint32(c, 2), uint16(v.GetLimit()))
}

func (w *writer) addSamples(ctx context.Context, data copyData, sequence int64, reading *pb.Reading) (copyData, error) {
	at := reading.GetTime().AsTime()
	if err := w.ensurePartition(ctx, at); err != nil {
		return nil, err
	}
	for _, v := range reading.GetVariables() {
		if !w.passes(reading, v, at) {
			continue
		}
		series, err := w.seriesID(ctx, seriesKey{reading.GetDeviceId(), v.GetName(), v.GetUnit(), v.GetUcum(), reading.GetLoop(), v.GetUnitCode()})
		if err != nil {
			return nil, err
		}
		data = data.with(at, sequence, series, v)
	}
	return data, nil
}

func (w *writer) ensurePartition(ctx context.Context, at time.Time) error {
	year, month, _ := at.UTC().Date()
	key := 100*year + int(month)
	if w.months[key] {
		return nil
	}
	// Looking first keeps inserts from waiting for the lock of whoever makes another partition.
	_, err := w.conn.Exec(ctx, `SELECT hart_data.add_partition($1) WHERE to_regclass($2) IS NULL`, at, fmt.Sprintf("hart_data.samples_%06d", key))
	w.months[key] = err == nil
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
		text(key.device), text(key.variable), text(key.unit), key.unitCode, text(key.ucum), w.options.Gateway, text(key.loop)).Scan(&id)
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
		text(d.GetId()), w.options.Gateway, text(d.GetLoop()), d.PollAddress, text(d.GetTag()), text(d.GetLongTag()), text(d.GetDescription()),
		text(d.GetManufacturer()), text(d.GetModel()), d.GetIdentity().GetHartRevision(), d.GetOnline(), d.GetRetired(),
		d.GetHealth().String(), encoded, d.GetLastSeenTime().AsTime())
}

// text replaces the one character that PostgreSQL cannot store.
func text(s string) string { return strings.ReplaceAll(s, "\x00", "\uFFFD") }

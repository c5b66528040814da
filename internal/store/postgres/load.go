package postgres

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/hartgate/hartgate/internal/store"
)

// sample is a point of a series.
type sample struct {
	series int32
	store.Point
}

// origin is where a reading is from.
type origin struct{ gateway, loop, device string }

// load is readings on their way into the database, with all that is worked out from them.
type load struct {
	catalog *catalog
	rows    []byte // in the binary format of COPY, which is several times quicker to write directly than through the driver
	series  map[int32]*[]store.Point
	loops   loopTallies
	// isOld says that the readings are from before all that is stored already, and come in order of time.
	isOld bool
}

const copyHeader, copyTrailer = "PGCOPY\n\xff\r\n\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00", "\xff\xff"

func newLoad(c *catalog) *load {
	return &load{catalog: c, rows: []byte(copyHeader), series: map[int32]*[]store.Point{}, loops: loopTallies{}}
}

// add takes the samples of one reading, and sorts them.
func (l *load) add(ctx context.Context, from origin, samples []sample) error {
	if len(samples) == 0 {
		return nil
	}
	err := l.catalog.ensurePartition(ctx, samples[0].Micros)
	if err != nil {
		return err
	}
	l.loops.add(from, samples)
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.series, b.series) })
	for _, s := range samples {
		points := l.series[s.series]
		if points == nil {
			points = new([]store.Point)
			l.series[s.series] = points
		}
		*points = append(*points, s.Point)
	}
	for len(samples) > 0 {
		count, layout, err := l.catalog.nextRow(ctx, from.device, samples)
		if err != nil {
			return err
		}
		l.addRow(layout, samples[:count])
		samples = samples[count:]
	}
	return nil
}

var postgresEpoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).UnixMicro()

func (l *load) addRow(layout int32, samples []sample) {
	const columns, null = 4 + places, math.MaxUint32
	var states int32
	for place, s := range samples {
		states |= int32(s.State()) << (8 * place)
	}
	be := binary.BigEndian
	row := be.AppendUint16(l.rows, columns)
	row = be.AppendUint64(be.AppendUint32(row, 8), uint64(samples[0].Micros-postgresEpoch))
	row = be.AppendUint64(be.AppendUint32(row, 8), uint64(samples[0].Sequence))
	row = be.AppendUint32(be.AppendUint32(row, 4), uint32(layout))
	row = be.AppendUint32(be.AppendUint32(row, 4), uint32(states))
	for place := range places {
		if place < len(samples) && samples[place].HasValue {
			row = be.AppendUint64(be.AppendUint32(row, 8), math.Float64bits(samples[place].Value))
		} else {
			row = be.AppendUint32(row, null)
		}
	}
	l.rows = row
}

// copyRows writes the readings that have been added since it was last called.
func (l *load) copyRows(ctx context.Context, tx pgx.Tx) error {
	const statement = `COPY hart_data.readings (time, sequence, layout, states, value0, value1, value2, value3) FROM STDIN BINARY`
	if len(l.rows) == len(copyHeader) {
		return nil
	}
	_, err := tx.Conn().PgConn().CopyFrom(ctx, bytes.NewReader(append(l.rows, copyTrailer...)), statement)
	l.rows = l.rows[:len(copyHeader)]
	return err
}

// store writes the rest of the readings, and merges the summaries of all. Every load takes its tables and rows in one order, so that two cannot deadlock.
func (l *load) store(ctx context.Context, tx pgx.Tx) error {
	err := l.copyRows(ctx, tx)
	if err != nil || len(l.series) == 0 {
		return err
	}
	var fine, coarse summaryRows
	var latest latestRows
	for _, id := range slices.Sorted(maps.Keys(l.series)) {
		points := *l.series[id]
		latest.add(id, points[len(points)-1])
		cells := store.Summarise(points)
		fine.add(id, store.Finest, cells[0])
		for level := 1; level < len(cells); level++ {
			coarse.add(id, store.Steps[level], cells[level])
		}
	}
	batch := new(pgx.Batch)
	fine.queue(batch, mergeFine)
	coarse.queue(batch, mergeCoarse)
	l.loops.queue(batch)
	latest.queue(batch, l.isOld)
	return tx.SendBatch(ctx, batch).Close()
}

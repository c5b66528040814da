package journal

import (
	"context"
	"database/sql"
	"fmt"
	"math"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// Descriptions and backups are state, which must outlive its records. So the tables devices and backups hold copies of
// them. While a record and its copy both exist, either can replace the other if that is damaged.

// BackupsKept is how many versions of each device the journal keeps, so that a setting that is written every minute cannot fill it.
const BackupsKept = 100

// stateTable is the table devices or the table backups.
type stateTable struct {
	name, deviceColumn string
	kind               kind
	noun               string
}

var (
	devicesTable = stateTable{name: "devices", deviceColumn: "id", kind: kindDevice, noun: "description"}
	backupsTable = stateTable{name: "backups", deviceColumn: "device", kind: kindBackup, noun: "backup"}
)

// copyState copies a record that is state into its table.
func copyState(ctx context.Context, tx *sql.Tx, sequence int64, r row) error {
	switch r.kind {
	case kindDevice:
		_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO devices (id, body) VALUES (?, ?)`, r.device, r.body)
		return err
	case kindBackup:
		return copyBackup(ctx, tx, sequence, r)
	default:
		return nil
	}
}

func copyBackup(ctx context.Context, tx *sql.Tx, sequence int64, r row) error {
	_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO backups (sequence, device, body) VALUES (?, ?, ?)`, sequence, r.device, r.body)
	if err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, `
		DELETE FROM backups WHERE sequence IN (SELECT sequence FROM backups WHERE device = ? ORDER BY sequence DESC LIMIT -1 OFFSET ?)`,
		r.device, BackupsKept)
	return err
}

// stateRow is a row of a stateTable. The rowid of a backup is its record's sequence number.
type stateRow struct {
	rowid     int64
	device    string
	body      []byte
	record    *pb.Record
	condition condition
}

// read passes on the rows that an SQL clause selects, for as long as take wants more.
func (t stateTable) read(ctx context.Context, db querier, clause string, args []any, take func(stateRow) (more bool)) error {
	query := fmt.Sprintf(`SELECT rowid, %s, body FROM %s %s`, t.deviceColumn, t.name, clause)
	return eachRow(ctx, db, query, args, func(rows *sql.Rows) (bool, error) {
		var c stateRow
		err := rows.Scan(&c.rowid, &c.device, &c.body)
		if err != nil {
			return false, fmt.Errorf("%w: %w", errBadRow, err)
		}
		record, hasChecksum := decode(c.body)
		own := columnsOf(record, time.Time{})
		switch {
		case own.kind == t.kind && own.device == c.device:
			c.record = record
		case own.kind == t.kind && hasChecksum:
			c.record, c.condition = record, wrongColumns
		default:
			c.condition = damaged
		}
		return take(c), nil
	})
}

// readState returns up to limit intact records of a table. It first mends the faulty rows, where it can.
func (j *Journal) readState(ctx context.Context, t stateTable, limit int, clause string, args ...any) (records []*pb.Record, err error) {
	var faulty []int64
	list := func(db *sql.DB) error {
		records, faulty = nil, nil
		return t.read(ctx, db, clause, args, func(c stateRow) bool {
			if c.condition == intact {
				records = append(records, c.record)
			} else {
				faulty = append(faulty, c.rowid)
			}
			return len(records) < limit
		})
	}
	err = j.read(ctx, list)
	if err != nil || faulty == nil {
		return records, err
	}
	for _, rowid := range faulty {
		j.mend(ctx, func(ctx context.Context, m *mendTx) error { return m.mendCopy(ctx, t, rowid) })
	}
	err = j.read(ctx, list)
	return records, err
}

// mendCopy replaces a faulty copy by its record. Only if that has gone too is there a loss to report.
func (m *mendTx) mendCopy(ctx context.Context, t stateTable, rowid int64) error {
	var found stateRow
	err := t.read(ctx, m.tx, `WHERE rowid = ?`, []any{rowid}, func(c stateRow) bool {
		found = c
		return false
	})
	if err != nil || found.condition == intact {
		return err
	}
	_, err = m.tx.ExecContext(ctx, `DELETE FROM `+t.name+` WHERE rowid = ?`, rowid)
	if err != nil {
		return err
	}
	original := found.record
	if original == nil {
		original, err = m.originalOf(ctx, t, found)
	}
	if err != nil {
		return err
	}
	if original == nil {
		return m.reportGap(ctx, 1, fmt.Sprintf("a %s of device %+q is lost", t.noun, found.device))
	}
	r, err := rowOf(original)
	if err != nil {
		return err
	}
	return copyState(ctx, m.tx, rowid, r)
}

// originalOf finds the intact record that a copy was made of, or nil.
func (m *mendTx) originalOf(ctx context.Context, t stateTable, c stateRow) (original *pb.Record, err error) {
	which, args := `sequence = ?2`, []any{int64(t.kind), c.rowid}
	if t.kind == kindDevice {
		// The copy's ID may be what is damaged, so this asks for whichever device has no copy now.
		which, args = `device NOT IN (SELECT id FROM devices)`, args[:1]
	}
	query := `SELECT ` + recordColumns + ` FROM records WHERE kind = ?1 AND ` + which + ` ORDER BY sequence DESC`
	err = eachRow(ctx, m.tx, query, args, func(rows *sql.Rows) (bool, error) {
		found, err := scanRecord(rows)
		if err == nil && found.condition == intact {
			original = found.Record
		}
		return original == nil, err
	})
	return original, err
}

// repeatState appends the descriptions and backups again that lost records may have held, for the followers that have not had them. If
// a description may be lost, it repeats every device's, since a damaged record does not show whose it was.
func (m *mendTx) repeatState(ctx context.Context, gone []int64) (err error) {
	var copies []stateRow
	take := func(c stateRow) bool {
		if c.record != nil {
			copies = append(copies, c)
		}
		return true
	}
	if m.hasLostDescription {
		err = devicesTable.read(ctx, m.tx, ``, nil, take)
	}
	for i := 0; i < len(gone) && err == nil; i++ {
		err = backupsTable.read(ctx, m.tx, `WHERE sequence = ?`, []any{gone[i]}, take)
	}
	if err != nil {
		return err
	}
	for _, c := range copies {
		r := columnsOf(c.record, time.Now())
		r.body = c.body
		err := m.add(ctx, r)
		if err != nil {
			return err
		}
	}
	return nil
}

// Devices returns the latest description of every device that the journal has seen.
func (j *Journal) Devices(ctx context.Context) (devices []*pb.Device, err error) {
	const inOrder = `ORDER BY id`
	if j.isOpen() {
		records, err := j.readState(ctx, devicesTable, math.MaxInt, inOrder)
		for _, record := range records {
			devices = append(devices, record.GetDevice())
		}
		return devices, err
	}
	// Reading the file as it lies takes no space. Devices that this misses are found by the first scan.
	db, err := openDatabase(j.path(), "mode=ro&immutable=1")
	if err != nil {
		return nil, err
	}
	_ = devicesTable.read(ctx, db, inOrder, nil, func(c stateRow) bool {
		if c.condition == intact {
			devices = append(devices, c.record.GetDevice())
		}
		return true
	})
	return devices, db.Close()
}

// Backups implements store.RecentBackups.
func (j *Journal) Backups(ctx context.Context, deviceID string, limit int) (backups []*pb.Backup, err error) {
	records, err := j.readState(ctx, backupsTable, limit, `WHERE device = ? ORDER BY sequence DESC`, deviceID)
	for _, record := range records {
		backup := record.GetBackup()
		backup.Gateway = j.options.Gateway
		backups = append(backups, backup)
	}
	return backups, err
}

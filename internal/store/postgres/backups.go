package postgres

import (
	"context"
	"fmt"
	"math"
	"time"

	"github.com/jackc/pgx/v5"
	"google.golang.org/protobuf/encoding/protojson"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

func (w *writer) queueBackup(batch *pgx.Batch, b *pb.Backup) {
	batch.Queue(`
		INSERT INTO hart_data.backups (device_id, version, time, gateway, backup) VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`,
		text(b.GetDeviceId()), b.GetVersion(), b.GetTime().AsTime(), w.options.Gateway, recordJSON(b))
}

// makeUpBackups copies the backups whose records had left the journal before the database got them.
func (a *Archive) makeUpBackups(ctx context.Context, w *writer) error {
	for len(w.backupsDue) > 0 {
		err := a.beside(ctx, w, "older backups are not being copied", func(ctx context.Context) error { return w.copyBackups(ctx, w.backupsDue[0]) })
		if err != nil {
			return err
		}
		w.backupsDue = w.backupsDue[1:]
	}
	return nil
}

// noteBackupsDue has makeUpBackups go through the devices that have any.
func (w *writer) noteBackupsDue(devices []*pb.Device) {
	w.backupsDue = nil
	for _, d := range devices {
		if d.GetBackupTime() != nil {
			w.backupsDue = append(w.backupsDue, d.GetId())
		}
	}
}

// findBackupsDue finds the devices whose newest backup the database lacks, as after a stop in the middle of makeUpBackups.
func (w *writer) findBackupsDue(ctx context.Context) error {
	devices, err := w.journal.Devices(ctx)
	if err != nil {
		return fmt.Errorf("%w: %w", errJournal, err)
	}
	var ids []string
	var times []time.Time
	for _, d := range devices {
		if d.GetBackupTime() != nil {
			ids = append(ids, d.GetId())
			times = append(times, d.GetBackupTime().AsTime())
		}
	}
	rows, err := w.conn.Query(ctx, `
		SELECT id FROM unnest($1::text[], $2::timestamptz[]) AS newest (id, time)
		WHERE NOT EXISTS (SELECT FROM hart_data.backups b WHERE b.device_id = newest.id AND b.time = newest.time)`, ids, times)
	if err != nil {
		return err
	}
	w.backupsDue, err = pgx.CollectRows(rows, pgx.RowTo[string])
	return err
}

func (w *writer) copyBackups(ctx context.Context, device string) error {
	backups, err := w.journal.Backups(ctx, store.BackupQuery{DeviceID: device, Limit: math.MaxInt})
	if err != nil {
		return fmt.Errorf("%w: %w", errJournal, err)
	}
	batch := new(pgx.Batch)
	for _, b := range backups {
		w.queueBackup(batch, b)
	}
	return transactOnSchema(ctx, w.conn, func(tx pgx.Tx) error { return tx.SendBatch(ctx, batch).Close() })
}

// Backups implements store.BackupShelf. Of two with one version, it gives the later.
func (a *Archive) Backups(ctx context.Context, q store.BackupQuery) ([]*pb.Backup, error) {
	err := a.awaitStart(ctx)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	rows, err := a.queries.Query(ctx, `
		SELECT backup::text FROM (
			SELECT DISTINCT ON (version) time, version, backup FROM hart_data.backups
			WHERE device_id = $1 AND ($2::bigint = 0 OR version <= $2) ORDER BY version, time DESC
		) b ORDER BY time DESC, version DESC LIMIT $3`, text(q.DeviceID), q.Through, q.Limit)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, scanBackup)
}

func scanBackup(row pgx.CollectableRow) (*pb.Backup, error) {
	var encoded string
	err := row.Scan(&encoded)
	if err != nil {
		return nil, err
	}
	backup := new(pb.Backup)
	return backup, protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal([]byte(encoded), backup)
}

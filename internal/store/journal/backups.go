package journal

import (
	"context"
	"database/sql"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
)

// BackupsKept is how many versions of each device the journal keeps, so that a setting that is written every minute cannot fill it.
const BackupsKept = 100

func keepBackup(ctx context.Context, tx *sql.Tx, sequence int64, r row) error {
	_, err := tx.ExecContext(ctx, `INSERT OR REPLACE INTO backups (sequence, device, body) VALUES (?, ?, ?)`, sequence, r.device, r.body)
	if err != nil {
		return err
	}
	_, err = tx.ExecContext(ctx, `
		DELETE FROM backups WHERE sequence IN (SELECT sequence FROM backups WHERE device = ? ORDER BY sequence DESC LIMIT -1 OFFSET ?)`,
		r.device, BackupsKept)
	return err
}

// Backups returns a device's kept backups, newest first.
func (j *Journal) Backups(ctx context.Context, q store.BackupQuery) (backups []*pb.Backup, err error) {
	const query = `SELECT sequence, body FROM backups WHERE device = ? ORDER BY sequence DESC`
	err = j.read(ctx, func(db *sql.DB) error {
		backups = nil
		return each(ctx, db, query, []any{q.DeviceID}, func(rows *sql.Rows) (bool, error) {
			entry, err := scanEntry(rows)
			backup := entry.GetBackup()
			if backup != nil && q.Admits(backup.GetVersion()) {
				backups = append(backups, backup)
			}
			return len(backups) < q.Limit, err
		})
	})
	return backups, err
}

package store

import (
	"context"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
)

// BackupQuery selects the kept backups of one device, newest first.
type BackupQuery struct {
	DeviceID string
	Through  uint32 // the newest version that is wanted, or zero for all
	Limit    int
}

// Admits reports whether the query wants a version.
func (q BackupQuery) Admits(version uint32) bool { return q.Through == 0 || version <= q.Through }

// BackupShelf keeps backups.
type BackupShelf interface {
	Backups(context.Context, BackupQuery) ([]*pb.Backup, error)
}

// Backups asks the journal. The archive answers where that has none, as for a version that it has let go, or after it was lost.
func (c Combined) Backups(ctx context.Context, q BackupQuery) (backups []*pb.Backup, partial bool, err error) {
	backups, err = c.Journal.Backups(ctx, q)
	if err != nil || len(backups) == q.Limit || c.Archive == nil {
		return backups, false, err
	}
	if len(backups) > 0 {
		oldest := backups[len(backups)-1].GetVersion()
		if oldest == 1 {
			return backups, false, nil
		}
		q.Through = oldest - 1
		q.Limit -= len(backups)
	}
	older, unreachable := c.Archive.Backups(ctx, q)
	return append(backups, older...), unreachable != nil, nil
}

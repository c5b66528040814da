package store_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
)

func TestABackupsIDIsItsVersionAndItsTimeToTheMicrosecond(t *testing.T) {
	for clock, id := range map[string]string{"8h": "3-20260314T080000Z", "8h0.25s": "3-20260314T080000.25Z", "8h1999ns": "3-20260314T080000.000001Z"} {
		key := store.KeyOf(&pb.Backup{Version: 3, Time: timestamppb.New(at(clock))})
		Equal(t, "the ID at "+clock, key.String(), id)
		parsed, err := store.ParseBackupID(id)
		Must(t, err)
		Equal(t, "the key of "+id, parsed, key)
	}
	for _, id := range []string{"", "3", "3-", "-20260314T080000Z", "4294967296-20260314T080000Z", "3-20260230T080000Z", "3-2026-03-14T08:00:00Z"} {
		_, err := store.ParseBackupID(id)
		Fails(t, err, fmt.Sprintf("%q is not a backup's ID", id))
	}
}

// keyOf is the key of a version that was taken at the hour of its number.
func keyOf(version uint32) *store.BackupKey {
	return &store.BackupKey{Version: version, Time: at("0h").Add(time.Duration(version) * time.Hour)}
}

func backupOf(version uint32) *pb.Backup {
	return &pb.Backup{Version: version, Time: timestamppb.New(keyOf(version).Time)}
}

// journalOf is a journal with some versions, newest first.
type journalOf struct {
	store.Recent
	versions []uint32
}

func (j journalOf) Backups(context.Context, string, int) (backups []*pb.Backup, err error) {
	for _, version := range j.versions {
		backups = append(backups, backupOf(version))
	}
	return backups, nil
}

// archiveOf is an archive with some versions, newest first. Without any it is down.
type archiveOf struct {
	store.Archive
	versions []uint32
}

func (a archiveOf) Backups(_ context.Context, q store.BackupQuery, _ store.Scope, except []store.BackupKey) (backups []*pb.Backup, err error) {
	if a.versions == nil {
		return nil, errDown
	}
	for _, version := range a.versions {
		isAskedFor := q.Version == 0 || q.Version == version
		isOnPage := (q.After == nil || version < q.After.Version) && len(backups) < q.Limit
		isLateEnough := q.LaterThan == nil || version > q.LaterThan.Version
		if isAskedFor && isOnPage && isLateEnough && !slices.Contains(except, *keyOf(version)) {
			backups = append(backups, backupOf(version))
		}
	}
	return backups, nil
}

func TestBackupsOfBothStoresComeOnceEachNewestFirst(t *testing.T) {
	recent, archived := []uint32{5, 4}, []uint32{4, 3, 2, 1}
	for _, c := range []struct {
		name             string
		journal, archive []uint32
		query            store.BackupQuery
		want             string
	}{
		{"all", recent, archived, store.BackupQuery{Limit: 9}, "[5 4 3 2 1] partial=false"},
		{"a page across both stores", recent, archived, store.BackupQuery{After: keyOf(5), Limit: 2}, "[4 3] partial=false"},
		{"a page in the archive", recent, archived, store.BackupQuery{After: keyOf(3), Limit: 9}, "[2 1] partial=false"},
		{"an archived version", recent, archived, store.BackupQuery{Version: 2, Limit: 1}, "[2] partial=false"},
		{"a journal that was set back", []uint32{5, 2}, archived, store.BackupQuery{Limit: 9}, "[5 4 3 2 1] partial=false"},
		{"all, while the archive is down", recent, nil, store.BackupQuery{Limit: 9}, "[5 4] partial=true"},
		{"a recent one, while the archive is down", recent, nil, store.BackupQuery{Key: keyOf(4), Limit: 1}, "[4] partial=false"},
		{"an old one, while the archive is down", recent, nil, store.BackupQuery{Version: 2, Limit: 1}, "[] partial=true"},
	} {
		both := store.Combined{Journal: journalOf{versions: c.journal}, Archive: archiveOf{versions: c.archive}}
		backups, partial, err := both.Backups(t.Context(), c.query)
		Must(t, err)
		var versions []uint32
		for _, b := range backups {
			versions = append(versions, b.GetVersion())
			Equal(t, "the ID", b.GetBackupId(), fmt.Sprintf("%d-20260314T%02[1]d0000Z", b.GetVersion()))
		}
		Equal(t, c.name, fmt.Sprint(versions, " partial=", partial), c.want)
	}
}

package postgres_test

import (
	"context"
	"fmt"
	"os"
	"strings"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control/backup"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// taken is a backup that its tag tells from all others.
func taken(version uint32, at float64, tag string) *pb.Record {
	return &pb.Record{Entry: &pb.Record_Backup{Backup: &pb.Backup{DeviceId: "a", Tag: tag, Version: version, Time: second(at)}}}
}

func (g *gateway) keptBackups(scope store.Scope) backup.Kept {
	both := store.Combined{Journal: g.journal, Archive: g.archive, CallerScope: func(context.Context) store.Scope { return scope }}
	return backup.Kept{Shelf: both, DeviceID: "a"}
}

// listed goes through pages of two, and checks that each backup is found by its ID.
func listed(t *testing.T, kept backup.Kept) string {
	t.Helper()
	var all []string
	var after *store.BackupKey
	for {
		page, partial, err := kept.List(t.Context(), after, 2)
		Must(t, err)
		Equal(t, "partial", partial, false)
		if len(page) == 0 {
			return strings.Join(all, " ")
		}
		for _, b := range page {
			Equal(t, "by its ID", found(t, kept, backup.Name{ID: b.GetBackupId()}), b.GetTag())
			all = append(all, fmt.Sprint(b.GetTag(), "@", b.GetGateway(), map[bool]string{true: "?"}[b.GetMaybeOtherDevice()]))
			after = new(store.KeyOf(b))
		}
	}
}

func found(t *testing.T, kept backup.Kept, name backup.Name) string {
	t.Helper()
	b, err := kept.Find(t.Context(), name)
	Must(t, err)
	return b.GetTag()
}

func TestEveryBackupStaysListedAndCanBeNamed(t *testing.T) {
	server := pgtest.Start(t)

	t.Run("after a move and a lost disk, with numbers that repeat", func(t *testing.T) {
		url := server.Database(t)
		start(t, url, "south", t.TempDir()).append(taken(1, 1, "s1"), taken(2, 2, "s2"), taken(3, 3, "s3")).drain().stop()
		start(t, url, "north", t.TempDir()).append(taken(1, 4.25, "old1"), taken(2, 5, "old2")).drain().stop()
		g := start(t, url, "north", t.TempDir()).append(taken(1, 6, "new1")).drain()
		kept := g.keptBackups(store.AllGateways)
		Equal(t, "the list", listed(t, kept), "new1@north old2@north old1@north s3@south s2@south s1@south")
		Equal(t, "without a token", listed(t, g.keptBackups(store.OwnGateway)), "new1@north old2@north old1@north")
		for version, tag := range []string{"new1", "new1", "old2", "s3"} {
			Equal(t, fmt.Sprint("version ", version), found(t, kept, backup.Name{Version: uint32(version)}), tag)
		}
		Equal(t, "an ID", found(t, kept, backup.Name{ID: "1-20261130T235954.25Z"}), "old1")
		_, err := g.keptBackups(store.OwnGateway).Find(t.Context(), backup.Name{ID: "3-20261130T235953Z"})
		Fails(t, err, "has no backup 3-20261130T235953Z")
		_, err = kept.Find(t.Context(), backup.Name{ID: "3"})
		Fails(t, err, "not a backup's ID")
		Equal(t, "the highest", kept.Shelf.HighestArchivedVersion(t.Context(), "a"), 3)
	})

	t.Run("after the journal has been set back, and the clock too", func(t *testing.T) {
		url, dir, older := server.Database(t), t.TempDir(), t.TempDir()
		start(t, url, "north", dir).append(taken(1, 10, "v1"), taken(2, 20, "v2")).drain().stop()
		Must(t, os.CopyFS(older, os.DirFS(dir)))
		start(t, url, "north", dir).append(taken(3, 30, "v3"), taken(4, 40, "v4")).drain().stop()
		g := start(t, url, "north", older).drain()
		kept := g.keptBackups(store.AllGateways)
		Equal(t, "the newest", found(t, kept, backup.Name{}), "v4")
		g.append(taken(5, 5, "v5")).drain()
		Equal(t, "the list", listed(t, kept), "v5@north v4@north v3@north v2@north v1@north")
	})

	t.Run("what another gateway took while this one had the ID needs its own ID", func(t *testing.T) {
		url := server.Database(t)
		start(t, url, "south", t.TempDir()).append(taken(1, 20, "twin")).drain().stop()
		g := start(t, url, "north", t.TempDir()).drain()
		kept := g.keptBackups(store.AllGateways)
		kept.Present = store.Span{Start: storetest.At(10), End: store.Always.End}
		Equal(t, "the list", listed(t, kept), "twin@south?")
		for _, name := range []backup.Name{{}, {Version: 1}} {
			_, err := kept.Find(t.Context(), name)
			Fails(t, err, "1-20261201T000010Z", "may be of another device")
		}
		kept.Present.Start = storetest.At(30)
		Equal(t, "after a move", found(t, kept, backup.Name{}), "twin")
	})

	t.Run("through a pooler", func(t *testing.T) {
		url := server.Database(t)
		start(t, url, "north", t.TempDir()).append(taken(1, 1, "old")).drain().stop()
		g := start(t, strings.Replace(url, server.Address(), server.Pooler(), 1), "north", t.TempDir()).append(taken(1, 2, "new")).drain()
		Equal(t, "the list", listed(t, g.keptBackups(store.AllGateways)), "new@north old@north")
	})
}

package journal_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
)

func TestAVolumeSmallerThanTheLimitIsNeverFilled(t *testing.T) {
	t.Parallel()
	OnVolume(t, 3<<20, func(dir string) {
		synctest.Test(t, func(t *testing.T) {
			options := journal.Options{Dir: dir, Limits: journal.DefaultLimits, Followers: []string{"PostgreSQL"}}
			j := openWith(t, options)
			Must(t, j.AppendAudit(t.Context(), &pb.AuditRecord{Id: "kept"}))
			for range 60 { // twice the volume
				appendNumbered(t, j, 100, 1000)
				time.Sleep(5 * time.Second)
			}
			Contains(t, warnings(t, j), "journal.max_size is 2147 MB", "has room for only")
			Contains(t, gaps(t, j), "dropped before PostgreSQL had them")
			Must(t, j.Close())

			j = openWith(t, options)
			appendNumbered(t, j, 100, 1000)
			Must(t, j.AppendAudit(t.Context(), &pb.AuditRecord{Id: "new"}))
			Equal(t, "audit records", auditCount(t, j), 2)
			Must(t, j.Close())
		})
	})
}

func TestTheReserveLetsAJournalStartAndGoOnWhenOthersFillItsVolume(t *testing.T) {
	t.Parallel()
	OnVolume(t, 8<<20, func(dir string) {
		synctest.Test(t, func(t *testing.T) {
			options := journal.Options{Dir: dir, Limits: journal.DefaultLimits}
			j := openWith(t, options)
			for range 40 {
				appendNumbered(t, j, 50, 1000)
			}
			Must(t, j.Close())
			FillVolume(t, dir)

			j = openWith(t, options)
			for range 40 {
				appendNumbered(t, j, 20, 1000)
				time.Sleep(5 * time.Second)
			}
			Must(t, j.AppendAudit(t.Context(), &pb.AuditRecord{Id: "new"}))
			Equal(t, "old records have made room", j.Oldest() > 1, true)
			Must(t, j.Close())
		})
	})
}

func TestOnAFullVolumeRecordsWaitUntilThereIsRoom(t *testing.T) {
	t.Parallel()
	OnVolume(t, 4<<20, func(dir string) {
		synctest.Test(t, func(t *testing.T) {
			free := FillVolume(t, dir)
			j := openWith(t, journal.Options{Dir: dir})
			j.Append(numbered(7, 0))
			time.Sleep(time.Minute)
			Fails(t, j.Err(), "is full", "free some space")
			Fails(t, j.AppendAudit(t.Context(), &pb.AuditRecord{Id: "refused"}), "not available")

			free()
			time.Sleep(time.Minute)
			Must(t, j.Err())
			Equal(t, "values", fmt.Sprint(values(t, j)), "[7]")
			Equal(t, "warnings", warnings(t, j), "")
			Must(t, j.Close())
		})
	})
}

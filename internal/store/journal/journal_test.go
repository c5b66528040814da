package journal_test

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

func TestConformance(t *testing.T) {
	t.Parallel()
	j := open(t, filepath.Join(t.TempDir(), "a dir?with#odd%names"), storetest.Records()...)
	defer func() { Must(t, j.Close()) }()
	Must(t, j.Sync(t.Context()))
	t.Run("short", func(t *testing.T) { storetest.Run(t, j.NotIn(store.Archived{})) })
	for range 5001 {
		j.Append(storetest.Reading("other", storetest.Epoch))
	}
	Must(t, j.Sync(t.Context()))
	t.Run("by index", func(t *testing.T) { storetest.Run(t, j.NotIn(store.Archived{})) })
	Must(t, j.Summarise(t.Context()))
	t.Run("summarised", func(t *testing.T) { storetest.Run(t, j.NotIn(store.Archived{})) })
}

func TestCloseFlushesAndSequenceNumbersAreNeverReused(t *testing.T) {
	t.Parallel()
	dir, reading := t.TempDir(), storetest.Reading("a", storetest.Epoch)
	device := func(tag string) *pb.Record {
		return &pb.Record{Entry: &pb.Record_Device{Device: &pb.Device{Id: "a", Tag: tag}}}
	}
	Must(t, open(t, dir, device("OLD"), device("NEW"), reading).Close())
	Must(t, open(t, dir).Close())
	tamper(t, dir, "DELETE FROM records")

	j := open(t, dir, reading)
	defer func() { Must(t, j.Close()) }()
	Must(t, j.Sync(t.Context()))
	entries, err := j.Read(t.Context(), 0, 100, 100)
	Must(t, err)
	Equal(t, "sequence", entries[0].Sequence, 4)
	var spans [][2]int64
	for _, run := range j.Runs() {
		spans = append(spans, [2]int64{run.First, run.Last})
	}
	Equal(t, "runs", [3][2]int64(spans), [3][2]int64{{1, 3}, {4, 3}, {4, 4}})
	devices, err := j.Devices(t.Context())
	Must(t, err)
	Equal(t, "remembered tag", devices[0].GetTag(), "NEW")
}

func TestADirectoryServesOneGateway(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	j := open(t, dir)
	defer func() { Must(t, j.Close()) }()
	_, err := journal.Open(t.Context(), journal.Options{Dir: dir, Gateway: "test", Log: Log(t)})
	Fails(t, err, "another hartgate", dir)
}

func TestANewerJournalIsRefused(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	Must(t, open(t, dir).Close())
	tamper(t, dir, "INSERT INTO migrations (version_id, is_applied) VALUES (999, 1)")
	_, err := journal.Open(t.Context(), journal.Options{Dir: dir, Gateway: "test", Log: Log(t)})
	Equal(t, "refused as newer", errors.Is(err, store.ErrNewerSchema), true)
}

func TestTheCursorOfAnOlderJournalHoldsUntilAnotherIsSaved(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	Must(t, open(t, dir).Close())
	db := asOtherProgram(t, dir)
	_, err := db.ExecContext(t.Context(), `DELETE FROM followers; UPDATE state SET forwarded = 7`)
	Must(t, errors.Join(err, db.Close()))
	for _, want := range []int64{7, 3} {
		j := open(t, dir)
		Equal(t, "the cursor", j.Cursor("PostgreSQL"), want)
		j.SetCursor("PostgreSQL", 3)
		Must(t, j.Close())
	}
}

func TestOldRecordsExpireOnlyOnceForwarded(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		j, err := journal.Open(t.Context(), journal.Options{Dir: t.TempDir(), Limits: journal.Limits{MaxAge: time.Minute}, Followers: []string{"archive"}, Log: Log(t)})
		Must(t, err)
		defer func() { Must(t, j.Close()) }()
		Must(t, j.AppendAudit(t.Context(), &pb.AuditRecord{Id: "kept"}))
		for _, at := range []time.Duration{0, 100 * 24 * time.Hour, 0, 0, 3 * time.Minute} { // the second is from a clock gone wrong
			j.Append(storetest.Reading("a", time.Now().Add(at)))
		}
		time.Sleep(2 * time.Minute)
		Equal(t, "oldest before forwarding", j.Oldest(), 1)
		for forwarded, want := range []int64{1, 2, 2, 4, 5, 5} {
			j.SetCursor("archive", int64(forwarded))
			time.Sleep(10 * time.Second)
			Equal(t, fmt.Sprint("oldest with ", forwarded, " forwarded"), j.Oldest(), want)
		}
		status, err := j.Status(t.Context())
		Must(t, err)
		Equal(t, "lost", status.Lost, 0)
		record, err := j.AuditRecord(t.Context(), "kept")
		Must(t, err)
		Equal(t, "the audit record", record.GetId(), "kept")
	})
}

func TestRecordsBeyondTheQueueAreCountedAndTheGapRecorded(t *testing.T) {
	t.Parallel()
	j := open(t, t.TempDir())
	defer func() { Must(t, j.Close()) }()
	j.Append(storetest.Reading(strings.Repeat("x", 33<<20), storetest.Epoch))
	var events []store.Event
	Eventually(t, "there is an event", func() bool {
		events, _ = j.NotIn(store.Archived{}).Events(t.Context(), store.EventQuery{Span: store.Always, Page: store.Page{Limit: 1}})
		return len(events) > 0
	})
	Contains(t, events[0].GetText(), "1 records since", "were lost")
}

package journal_test

import (
	"database/sql"
	"errors"
	"path/filepath"
	"testing"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/storetest"
	. "github.com/hartgate/hartgate/internal/testkit"
)

func open(t *testing.T, dir string, records ...*pb.Record) *journal.Journal {
	t.Helper()
	j, err := journal.Open(t.Context(), journal.Options{Dir: dir, Gateway: "test", Log: Log(t)})
	Must(t, err)
	for _, record := range records {
		j.Append(record)
	}
	return j
}

func tamper(t *testing.T, dir, statement string) {
	t.Helper()
	db, err := sql.Open("sqlite", filepath.Join(dir, journal.FileName)+"?_pragma=busy_timeout(60000)")
	Must(t, err)
	_, err = db.ExecContext(t.Context(), statement)
	Must(t, errors.Join(err, db.Close()))
}

func TestConformance(t *testing.T) {
	j := open(t, filepath.Join(t.TempDir(), "a dir?with#odd%names"), storetest.Records()...)
	defer func() { Must(t, j.Close()) }()
	Must(t, j.Sync(t.Context()))
	t.Run("short", func(t *testing.T) { storetest.Run(t, j.Since(0)) })
	for range 5001 {
		j.Append(storetest.Reading("other", storetest.Epoch))
	}
	Must(t, j.Sync(t.Context()))
	t.Run("by index", func(t *testing.T) { storetest.Run(t, j.Since(0)) })
}

func TestCloseFlushesAndSequenceNumbersAreNeverReused(t *testing.T) {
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
	dir := t.TempDir()
	j := open(t, dir)
	defer func() { Must(t, j.Close()) }()
	_, err := journal.Open(t.Context(), journal.Options{Dir: dir, Gateway: "test", Log: Log(t)})
	Fails(t, err, "another hartgate", dir)
}

func TestANewerJournalIsRefused(t *testing.T) {
	dir := t.TempDir()
	Must(t, open(t, dir).Close())
	tamper(t, dir, "INSERT INTO migrations (version_id, is_applied) VALUES (999, 1)")
	_, err := journal.Open(t.Context(), journal.Options{Dir: dir, Gateway: "test", Log: Log(t)})
	Equal(t, "refused as newer", errors.Is(err, store.ErrNewerSchema), true)
}

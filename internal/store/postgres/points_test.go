package postgres_test

import (
	"fmt"
	"testing"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/structpb"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

func second(n float64) *timestamppb.Timestamp { return timestamppb.New(storetest.At(n)) }

func described(d *pb.Device) *pb.Record { return &pb.Record{Entry: &pb.Record_Device{Device: d}} }

func backupOf(version uint32) *pb.Record {
	return &pb.Record{Entry: &pb.Record_Backup{Backup: &pb.Backup{
		DeviceId: "a", Tag: "AT-1", Version: version, Time: second(float64(version)),
		Values: map[string]*structpb.Value{"damping": structpb.NewNumberValue(0.1 * float64(version)), "tag": structpb.NewStringValue("'; --")},
	}}}
}

func TestBackupsAndPoints(t *testing.T) {
	server := pgtest.Start(t)
	rows := func(t *testing.T, url, sql string) string { return fmt.Sprint(pgtest.Column[string](t, url, sql)) }

	t.Run("the database keeps the versions that the journal lets go", func(t *testing.T) {
		url := server.Database(t)
		g := start(t, url, "test", t.TempDir())
		const last = journal.BackupsKept + 2
		for version := range uint32(last) {
			g.journal.Append(backupOf(version + 1))
		}
		g.append().drain()
		Equal(t, "the view", rows(t, url, `SELECT concat_ws(' ', device_id, tag, settings->>'damping', settings->>'tag') FROM hart.backups WHERE version = 2`), "[a AT-1 0.2 '; --]")
		own, err := g.journal.Backups(t.Context(), "a", 2*last)
		Must(t, err)
		Equal(t, "in the journal", len(own), journal.BackupsKept)
		both, partial, err := store.Combined{Journal: g.journal, Archive: g.archive}.Backups(t.Context(), store.BackupQuery{DeviceID: "a", After: new(store.KeyOf(backupOf(5).GetBackup())), Limit: 3})
		Must(t, err)
		Equal(t, "partial", partial, false)
		for i, version := range []uint32{4, 3, 2} {
			want := backupOf(version).GetBackup()
			want.Gateway = "test"
			want.BackupId = store.KeyOf(want).String()
			Equal(t, fmt.Sprint("version ", version), proto.Equal(both[i], want), true)
		}
	})

	t.Run("a database that comes after the records have gone gets the backups", func(t *testing.T) {
		url := server.Database(t)
		dir := t.TempDir()
		j, err := journal.Open(t.Context(), journal.Options{Dir: dir, Log: Log(t), Limits: journal.Limits{MaxBytes: 1}})
		Must(t, err)
		for _, record := range []*pb.Record{backupOf(1), backupOf(2), described(&pb.Device{Id: "a", BackupTime: second(2)})} {
			j.Append(record)
		}
		for i := range 300 {
			j.Append(storetest.Reading("a", storetest.At(float64(i)), storetest.Celsius("t", 1)))
		}
		Must(t, j.Close())
		j, err = journal.Open(t.Context(), journal.Options{Dir: dir, Log: Log(t), Limits: journal.Limits{MaxBytes: 1}})
		Must(t, err)
		Eventually(t, "the records are gone", func() bool { return j.Oldest() > 3 })
		Must(t, j.Close())
		start(t, url, "test", dir).drain()
		Eventually(t, "both are copied", func() bool { return rows(t, url, `SELECT version::text FROM hart.backups ORDER BY 1`) == "[1 2]" })
	})

	t.Run("a point has each device's readings of its tenure", func(t *testing.T) {
		url := server.Database(t)
		g := start(t, url, "test", t.TempDir())
		for n := range 4 {
			g.append(storetest.Reading("old", storetest.At(float64(n)), storetest.Celsius("t", float64(n))))
			g.append(storetest.Reading("new", storetest.At(float64(n)), storetest.Celsius("t", float64(10+n))))
		}
		tenures := []*pb.Tenure{{DeviceId: "new", StartTime: second(2)}, {DeviceId: "old", EndTime: second(2)}}
		g.append(described(&pb.Device{Id: "old", Tag: "AT-1", Successor: "new"}), described(&pb.Device{Id: "new", Tag: "AT-1", Predecessor: "old", Tenures: tenures})).drain()
		const point = `SELECT device_id || value FROM hart.point_readings WHERE point_tag = 'AT-1' ORDER BY time`
		Equal(t, "the point", rows(t, url, point), "[old0 old1 new12 new13]")
		Equal(t, "the devices", rows(t, url, `SELECT concat(predecessor, '>', device_id, '>', successor) FROM hart.devices ORDER BY device_id`), "[old>new> >old>new]")

		g.append(described(&pb.Device{Id: "old", Tag: "AT-9"}), described(&pb.Device{Id: "new", Tag: "AT-1"})).drain()
		Equal(t, "after the link is taken back", rows(t, url, point), "[new10 new11 new12 new13]")
	})
}

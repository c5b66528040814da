package pgtest

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/postgres"
)

// Forward has a gateway's forwarder store a whole journal, and returns its archive, which is no longer forwarding.
func Forward(tb testing.TB, o postgres.Options, j postgres.Journal) *postgres.Archive {
	tb.Helper()
	o.Log = testkit.Log(tb)
	archive, err := postgres.New(o, j)
	testkit.Must(tb, err)
	tb.Cleanup(archive.Close)
	ctx, cancel := context.WithCancel(tb.Context())
	var forwarder sync.WaitGroup
	forwarder.Go(func() { archive.Forward(ctx) })
	defer forwarder.Wait()
	defer cancel()
	head, _ := j.Head()
	for forwarded, movedAt := int64(0), time.Now(); forwarded < head; time.Sleep(5 * time.Millisecond) {
		progress := archive.Progress()
		if progress.Forwarded > forwarded {
			forwarded = progress.Forwarded
			movedAt = time.Now()
		}
		if time.Since(movedAt) > time.Minute {
			tb.Fatalf("forwarding stands still at %d of %d: %v", forwarded, head, progress.Err)
		}
	}
	return archive
}

// Settle does what autovacuum would have done by now. Unlike a plain ANALYZE, that leaves partitioned tables without statistics of their own.
func Settle(tb testing.TB, url string) {
	tb.Helper()
	tables := Column[string](tb, url, `SELECT oid::regclass::text FROM pg_class WHERE relkind = 'r' AND relnamespace = 'hart_data'::regnamespace`)
	Exec(tb, url, "VACUUM ANALYZE "+strings.Join(tables, ", "))
}

package journal

import (
	"sync"
	"testing"
	"testing/synctest"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// hang starts more questions than there are readers. Each keeps its reader until finish is called.
func hang(t *testing.T, j *Journal, what recordQuery) (finish func()) {
	t.Helper()
	var questions sync.WaitGroup
	over := make(chan struct{})
	for range 2 * maxReaders {
		questions.Go(func() {
			Must(t, history{journal: j}.scan(t.Context(), what, func(store.Entry) bool { <-over; return false }))
		})
	}
	synctest.Wait()
	return func() { close(over); questions.Wait() }
}

func TestSlowQuestionsStarveNoOtherKindAndEndInTime(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		j, err := Open(t.Context(), Options{Dir: t.TempDir(), Log: Log(t)})
		Must(t, err)
		for _, record := range storetest.Records() {
			j.Append(record)
		}
		Must(t, j.Sync(t.Context()))
		history := store.Combined{Journal: j}
		page := store.Page{Limit: 1}

		finishTrends := hang(t, j, recordQuery{kind: kindReading, device: "a", Span: store.Always})
		events, _, err := history.Events(t.Context(), store.EventQuery{Span: store.Always, Page: page})
		Must(t, err)
		Equal(t, "events behind the trends", len(events), 1)

		finishEvents := hang(t, j, recordQuery{kind: kindEvent, Span: store.Always})
		Equal(t, "readers in use", j.files.readers.Stats().InUse, maxHeavy+maxLight)
		entries, err := j.Read(t.Context(), 0, 1, 1)
		Must(t, err)
		Equal(t, "records for a stream", len(entries), 1)

		_, _, err = history.Samples(t.Context(), store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Always, Page: page})
		Fails(t, err, "has taken over 1m0s")
		_, err = j.AuditRecords(t.Context(), store.AuditQuery{Span: store.Always, Limit: 1})
		Fails(t, err, "has taken over 1m0s")
		finishTrends()
		finishEvents()
		Must(t, j.Close())
	})
}

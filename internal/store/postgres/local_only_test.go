package postgres_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/postgres"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// virtualStart is where the clock of testing/synctest begins.
var virtualStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// liveAlone runs a journal without a database in virtual time. It keeps records for 90 minutes, and their summaries for ever.
func liveAlone(t *testing.T, dir string, live func(*journal.Journal)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		limits := journal.Limits{MaxAge: 90 * time.Minute, SummaryAge: store.Forever}
		j, err := journal.Open(t.Context(), journal.Options{Dir: dir, Limits: limits, Log: Log(t)})
		Must(t, err)
		live(j)
		Must(t, j.Close())
	})
}

// countsOf shows buckets as "0s:6* 1h0m0s:3 ". A star marks one that has outlived samples.
func countsOf(t *testing.T, h store.History, step time.Duration) (text string) {
	t.Helper()
	buckets, err := h.Buckets(t.Context(), store.BucketQuery{DeviceID: "a", Variable: "pv", Origin: virtualStart, Step: step, Span: store.Always})
	Must(t, err)
	for _, b := range store.Merge(buckets) {
		text += fmt.Sprintf("%s:%d%s ", b.Start.Sub(virtualStart), b.Count, map[bool]string{true: "*"}[b.HasExpired])
	}
	return text
}

func TestADatabaseThatIsAddedLaterNeitherHidesNorDoublesTheJournalsSummaries(t *testing.T) {
	t.Parallel()
	url, dir := pgtest.Start(t).Database(t), t.TempDir()
	liveAlone(t, dir, func(j *journal.Journal) {
		j.Append(storetest.Reading("a", time.Now(), storetest.Celsius("gone", 1)))
		for i := range 18 {
			time.Sleep(time.Until(virtualStart.Add(time.Duration(i) * 10 * time.Minute)))
			j.Append(storetest.Reading("a", time.Now(), storetest.Celsius("pv", 1)))
		}
		time.Sleep(5 * time.Minute)
	})
	check := func(when string, oldest int64) {
		options := journal.Options{Dir: dir, Limits: journal.Limits{SummaryAge: store.Forever}}
		g := startWith(t, postgres.Options{URL: url, Gateway: "test"}, options).drain()
		defer g.stop()
		Equal(t, "the journal's oldest record "+when, g.journal.Oldest(), oldest)
		h := combined{g.history()}
		Equal(t, "half hours "+when, countsOf(t, h, 30*time.Minute), "0s:6* 1h30m0s:3 2h0m0s:3 2h30m0s:3 ")
		Equal(t, "the day "+when, countsOf(t, h, store.Day), "0s:15* ")
		hours, err := h.ExpiredHours(t.Context(), store.SampleQuery{DeviceID: "a", Variable: "pv", Span: store.Always, Page: store.Page{Limit: 9}})
		Must(t, err)
		Equal(t, "expired hours "+when, len(hours) == 1 && hours[0].Equal(virtualStart), true)
		names, err := h.Variables(t.Context(), "a", store.Always)
		Must(t, err)
		Equal(t, "variables "+when, fmt.Sprint(names), "[gone pv]")
	}
	check("at first", 11)
	liveAlone(t, dir, func(*journal.Journal) { time.Sleep(5 * time.Hour) })
	check("once the forwarded records have expired too", 20)
}

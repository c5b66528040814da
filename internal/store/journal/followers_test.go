package journal_test

import (
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
)

func TestAnOutletKeepsItsPlaceAndHoldsUpExpiryOnlyWhileItIsThere(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		options := journal.Options{Dir: t.TempDir(), Limits: journal.Limits{MaxAge: time.Minute}}
		j := openWith(t, options)
		appendNumbered(t, j, 3, 0)
		Must(t, j.SetOutlets(t.Context(), map[string]journal.Start{"now": journal.FromNow, "all": journal.FromOldest}))
		appendNumbered(t, j, 3, 0)
		time.Sleep(5 * time.Minute)
		Equal(t, "cursors, and the oldest record", [3]int64{j.Cursor("now"), j.Cursor("all"), j.Oldest()}, [3]int64{3, 0, 1})
		Must(t, j.SetOutlets(t.Context(), map[string]journal.Start{"now": journal.FromNow}))
		time.Sleep(time.Minute)
		Equal(t, "the oldest record, once the slowest has left", j.Oldest(), 4)
		Must(t, j.Close())

		options.Outlets = map[string]journal.Start{"now": journal.FromOldest, "new": journal.FromNow}
		j = openWith(t, options)
		Equal(t, "cursors after a restart", [2]int64{j.Cursor("now"), j.Cursor("new")}, [2]int64{3, 6})
		Must(t, j.Close())
	})
}

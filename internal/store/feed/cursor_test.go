package feed_test

import (
	"errors"
	"testing"
	"testing/synctest"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/feed"
)

func ready(t *testing.T, j *journal) *feed.Feed {
	t.Helper()
	f := feed.New(j)
	Equal(t, "ready", f.Ready(), true)
	return f
}

func TestACursorNamesItsRunAndLeadsBackToItsPosition(t *testing.T) {
	f := ready(t, opened(
		store.Run{ID: "a", First: 1, Last: 10}, store.Run{ID: "empty", First: 11, Last: 10},
		store.Run{ID: "b", First: 11, Last: 20}, store.Run{ID: "c", First: 21, Last: 30},
	))
	for position, want := range map[int64]string{0: "a.0", 10: "a.10", 11: "b.11", 19: "b.19", 20: "c.20", 30: "c.30"} {
		Equal(t, "the cursor", f.Cursor(position), want)
		parsed, err := f.Parse(want)
		Must(t, err)
		Equal(t, "the position of "+want, parsed, position)
	}
}

func TestACursorIsTakenOnlyIfAllThatFollowsItIsThere(t *testing.T) {
	j := opened(store.Run{ID: "a", First: 1, Last: 10}, store.Run{ID: "b", First: 11, Last: 20})
	j.oldest = 5
	f := ready(t, j)
	for _, c := range []struct {
		what, cursor string
		want         error
	}{
		{"just before the oldest record", "a.4", nil},
		{"at the end of an earlier run", "a.10", nil},
		{"at the head", "b.20", nil},
		{"before a record that has expired", "a.3", feed.ErrExpired},
		{"of another gateway, or of a wiped journal", "z.15", feed.ErrExpired},
		{"past the end of its run, as after a backup was restored", "a.11", feed.ErrExpired},
		{"before the start of its run", "b.9", feed.ErrExpired},
		{"past the head", "b.21", feed.ErrExpired},
		{"that is empty", "", feed.ErrBadCursor},
		{"without a run", "15", feed.ErrBadCursor},
		{"without a number", "b.x", feed.ErrBadCursor},
		{"with more after its number", "b.15.1", feed.ErrBadCursor},
	} {
		_, err := f.Parse(c.cursor)
		if !errors.Is(err, c.want) {
			t.Errorf("a cursor %s gives %v, want %v", c.what, err, c.want)
		}
	}
	_, err := f.Parse("z.15")
	Fails(t, err, "from another gateway")
}

func TestASubscriberResumesByCursorAlsoAfterARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(0)
		before := running(t, j)
		j.commit(5)
		cursor := before.Cursor(3)
		restarted := opened(store.Run{ID: "a", First: 1, Last: 5}, store.Run{ID: "b", First: 6, Last: 7})
		for f, want := range map[*feed.Feed][]int64{before: {4, 5}, running(t, restarted): {4, 5, 6, 7}} {
			position, err := f.Parse(cursor)
			Must(t, err)
			new(subscriber).follow(t.Context(), f, position).has(t, want...)
		}
	})
}

package feed_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/feed"
)

func TestAFeedIsReadyOnceItsJournalIsOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := unopened(store.Run{ID: "a", First: 1, Last: 5})
		f := running(t, j)
		Equal(t, "ready before", f.Ready(), false)
		close(j.opened)
		Equal(t, "ready afterwards", f.Ready(), true)
		s := new(subscriber).follow(t.Context(), f, 5)
		j.commit(1)
		s.has(t, 6)
	})
}

func TestWhatFollowsAPositionComesOnceAndInOrder(t *testing.T) {
	for where, position := range map[string]int64{"from the start": 0, "from far behind": 7, "from just behind": many - 1, "from the head": many} {
		t.Run(where, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				j := holding(many)
				s := new(subscriber).follow(t.Context(), running(t, j), position)
				s.has(t, sequences(position+1, many)...)
				j.commit(1)
				j.commit(many)
				s.has(t, sequences(position+1, 2*many+1)...)
			})
		})
	}
}

func TestASubscriberThatJoinsAheadOfTheFeedGetsNothingFromBeforeItsPosition(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(0)
		f := feed.New(j)
		Equal(t, "ready", f.Ready(), true)
		j.commit(5)
		s := new(subscriber).follow(t.Context(), f, 3)
		go f.Run(t.Context())
		synctest.Wait()
		s.has(t, 4, 5)
	})
}

func TestASubscriberGetsOnlyWhatItWantsFromJournalAndMemoryAlike(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(5)
		s := &subscriber{wants: func(sequence int64) bool { return sequence%2 == 0 }}
		s.follow(t.Context(), running(t, j), 0)
		j.commit(5)
		s.has(t, 2, 4, 6, 8, 10)
	})
}

func TestSubscribersThatKeepUpShareOneReadOfTheJournal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(0)
		f := running(t, j)
		var all []*subscriber
		for range 20 {
			all = append(all, new(subscriber).follow(t.Context(), f, 0))
		}
		j.commit(3)
		for _, s := range all {
			s.has(t, 1, 2, 3)
		}
		j.do(func() { Equal(t, "reads", j.reads, 1) })
	})
}

func TestASlowSubscriberDelaysNoOtherAndCatchesUpFromTheJournal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(0)
		f := running(t, j)
		slow := &subscriber{stalled: make(chan struct{})}
		slow.follow(t.Context(), f, 0)
		quick := new(subscriber).follow(t.Context(), f, 0)
		j.trickle(many)
		quick.has(t, sequences(1, many)...)
		slow.has(t)

		slow.resume()
		slow.has(t, sequences(1, many)...)
		j.commit(1)
		slow.has(t, sequences(1, many+1)...)
	})
}

func TestACrowdThatStallsWhileCatchingUpKeepsNoOtherFromTheJournal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := running(t, holding(many))
		for range 100 {
			stalled := &subscriber{stalled: make(chan struct{})}
			stalled.follow(t.Context(), f, 0)
		}
		new(subscriber).follow(t.Context(), f, 0).has(t, sequences(1, many)...)
	})
}

func TestASubscriberThatRetentionOvertakesIsToldSoAndSkipsNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(0)
		slow := &subscriber{stalled: make(chan struct{})}
		slow.follow(t.Context(), running(t, j), 0)
		j.trickle(many)
		j.do(func() { j.oldest = many - 10 })
		slow.resume()
		Equal(t, "it has expired", errors.Is(slow.ended(), feed.ErrExpired), true)
		got := slow.records()
		Equal(t, "what it got before has no gap", slices.Equal(got, sequences(1, int64(len(got)))), true)
	})
}

func TestRecordsThatDamageHasDestroyedArePassedOver(t *testing.T) {
	for where, holes := range map[string][]int64{
		"at the start": {1, 2}, "in the middle": {4, 6}, "at the end": {9, 10}, "everywhere": sequences(1, 10),
	} {
		t.Run(where, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				j := holding(0)
				j.holes = holes
				f := running(t, j)
				live := new(subscriber).follow(t.Context(), f, 0)
				j.commit(10)
				late := new(subscriber).follow(t.Context(), f, 0)
				j.commit(1)
				want := slices.DeleteFunc(sequences(1, 11), func(sequence int64) bool { return slices.Contains(holes, sequence) })
				live.has(t, want...)
				late.has(t, want...)
			})
		})
	}
}

func TestAJournalThatCannotBeReadEndsSubscriptionsButNotTheFeed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(0)
		f := running(t, j)
		s := new(subscriber).follow(t.Context(), f, 0)
		j.do(func() { j.failure = errors.New("the disk is gone") })
		j.commit(2)
		Fails(t, s.ended(), "the disk is gone")

		j.do(func() { j.failure = nil })
		again := new(subscriber).follow(t.Context(), f, 0)
		j.commit(1)
		again.has(t, 1, 2, 3)
	})
}

func TestAnIdleSubscriberIsToldHowFarItHasComePastWhatItDoesNotWant(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(2)
		s := &subscriber{wants: func(sequence int64) bool { return sequence == 8 }}
		s.follow(t.Context(), running(t, j), 2)
		positions := func() string { return fmt.Sprint(s.idlePositions()) }
		pass(idleAfter)
		Equal(t, "with no records", positions(), "[2]")

		pass(idleAfter - time.Second)
		j.commit(5)
		pass(time.Second)
		Equal(t, "after records that it does not want", positions(), "[2 7]")

		pass(idleAfter - time.Second)
		j.commit(3)
		pass(idleAfter - time.Second)
		Equal(t, "soon after a record that it wants", positions(), "[2 7]")
		pass(time.Second)
		Equal(t, "a whole wait after that record", positions(), "[2 7 10]")
		s.has(t, 8)
	})
}

func TestASubscriptionEndsWithItsHandlersFirstError(t *testing.T) {
	for when, c := range map[string]struct {
		position, added int64
		records, idle   string
	}{
		"while it catches up": {0, 0, "[1]", "[]"},
		"while it keeps up":   {5, 3, "[6]", "[]"},
		"while it is idle":    {5, 0, "[]", "[5]"},
	} {
		t.Run(when, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				j := holding(5)
				s := &subscriber{failure: errors.New("the client has gone")}
				s.follow(t.Context(), running(t, j), c.position)
				j.commit(c.added)
				pass(3 * idleAfter)
				Fails(t, s.ended(), "the client has gone")
				Equal(t, "records", fmt.Sprint(s.records()), c.records)
				Equal(t, "idle positions", fmt.Sprint(s.idlePositions()), c.idle)
			})
		})
	}
}

func TestASubscriptionEndsWithItsContextAndLeavesNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := holding(0)
		ctx, cancel := context.WithCancel(t.Context())
		s := &subscriber{wants: func(sequence int64) bool {
			t.Errorf("it is asked about record %d after its end", sequence)
			return false
		}}
		s.follow(ctx, running(t, j), 0)
		cancel()
		synctest.Wait()
		Equal(t, "it is cancelled", errors.Is(s.ended(), context.Canceled), true)
		j.commit(1)
	})
}

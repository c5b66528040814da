package feed_test

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/feed"
)

const (
	idleAfter = 15 * time.Second
	// many is far more records than a subscriber holds in memory.
	many = 3000
)

// journal is a journal in memory, whose records are nothing but their sequence numbers.
type journal struct {
	opened chan struct{}

	mu      sync.Mutex
	runs    []store.Run
	oldest  int64
	holes   []int64
	failure error
	grown   chan struct{}
	reads   int
}

// unopened makes a journal of some runs, of which the last is the one that grows.
func unopened(runs ...store.Run) *journal {
	return &journal{opened: make(chan struct{}), runs: runs, oldest: runs[0].First, grown: make(chan struct{})}
}

func opened(runs ...store.Run) *journal {
	j := unopened(runs...)
	close(j.opened)
	return j
}

// holding makes an open journal of one run, with the records from 1 to last.
func holding(last int64) *journal { return opened(store.Run{ID: "a", First: 1, Last: last}) }

func (j *journal) Opened() <-chan struct{} { return j.opened }

func (j *journal) Runs() []store.Run {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.runs)
}

func (j *journal) Oldest() int64 {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.oldest
}

func (j *journal) Head() (int64, <-chan struct{}) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.runs[len(j.runs)-1].Last, j.grown
}

func (j *journal) Read(ctx context.Context, after, through int64, limit int) ([]store.Entry, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.reads++
	if j.failure != nil {
		return nil, j.failure
	}
	var entries []store.Entry
	for sequence := max(after+1, j.oldest); sequence <= through && len(entries) < limit; sequence++ {
		if !slices.Contains(j.holes, sequence) {
			entries = append(entries, store.Entry{Sequence: sequence})
		}
	}
	return entries, ctx.Err()
}

// do runs a function with the journal locked.
func (j *journal) do(f func()) {
	j.mu.Lock()
	defer j.mu.Unlock()
	f()
}

// commit adds some records at once, and waits until the feed and its subscribers have done all that they can.
func (j *journal) commit(count int64) {
	j.do(func() {
		j.runs[len(j.runs)-1].Last += count
		close(j.grown)
		j.grown = make(chan struct{})
	})
	synctest.Wait()
}

// trickle adds records in commits so small that a subscriber that takes them keeps up.
func (j *journal) trickle(count int64) {
	for range count / 10 {
		j.commit(10)
	}
}

// running runs a feed until the test ends.
func running(t *testing.T, j *journal) *feed.Feed {
	f := feed.New(j)
	go f.Run(t.Context())
	synctest.Wait()
	return f
}

// subscriber notes what a subscription brings. Its settings are made before it follows.
type subscriber struct {
	wants   func(sequence int64) bool // nil for all
	stalled chan struct{}             // if not nil, it takes nothing until this is closed
	failure error                     // what it answers to a record, and to being idle

	mu    sync.Mutex
	taken []int64
	idle  []int64
	err   error
}

// follow subscribes until the test ends, and waits until the subscriber has done all that it can.
func (s *subscriber) follow(ctx context.Context, f *feed.Feed, position int64) *subscriber {
	note := func(list *[]int64, sequence int64) error {
		s.mu.Lock()
		defer s.mu.Unlock()
		*list = append(*list, sequence)
		return s.failure
	}
	go func() {
		err := f.Follow(ctx, position, feed.Handler{
			Wants: func(e store.Entry) bool { return s.wants == nil || s.wants(e.Sequence) },
			Take: func(e store.Entry) error {
				s.stall(ctx)
				return note(&s.taken, e.Sequence)
			},
			Idle:      func(position int64) error { return note(&s.idle, position) },
			IdleAfter: idleAfter,
		})
		s.mu.Lock()
		defer s.mu.Unlock()
		s.err = err
	}()
	synctest.Wait()
	return s
}

func (s *subscriber) stall(ctx context.Context) {
	if s.stalled == nil {
		return
	}
	select {
	case <-s.stalled:
	case <-ctx.Done():
	}
}

func (s *subscriber) resume() {
	close(s.stalled)
	synctest.Wait()
}

// ended returns what the subscription has ended with, or nil while it goes on.
func (s *subscriber) ended() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.err
}

func (s *subscriber) records() []int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.taken)
}

func (s *subscriber) idlePositions() []int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.idle)
}

// has checks that the subscription goes on, and has brought exactly these records in this order.
func (s *subscriber) has(t *testing.T, want ...int64) {
	t.Helper()
	Must(t, s.ended())
	got := s.records()
	for i := range min(len(got), len(want)) {
		if got[i] != want[i] {
			t.Fatalf("after %d records comes %d, want %d", i, got[i], want[i])
		}
	}
	Equal(t, "the number of records", len(got), len(want))
}

// sequences counts from first to last.
func sequences(first, last int64) (all []int64) {
	for sequence := first; sequence <= last; sequence++ {
		all = append(all, sequence)
	}
	return all
}

// pass lets virtual time go by.
func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

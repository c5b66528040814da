package store_test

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
)

var errDown = errors.New("connection refused")

// records is a history with one sample for each sequence number, a minute apart.
type records struct {
	store.ArchiveView
	sequences []int64
}

func (r records) Samples(context.Context, store.SampleQuery) (samples []store.Sample, err error) {
	for _, sequence := range r.sequences {
		samples = append(samples, store.Sample{Position: store.Position{Time: at(fmt.Sprint(sequence, "m")), Sequence: sequence}})
	}
	return samples, nil
}

// fakeJournal holds the records 3 to 6.
type fakeJournal struct{ store.Recent }

func (fakeJournal) KeepsSummaries() bool { return false }

func (fakeJournal) NotIn(archived store.Archived) store.History {
	return records{sequences: slices.DeleteFunc([]int64{3, 4, 5, 6}, func(sequence int64) bool { return sequence <= archived.Through })}
}

// fakeArchive holds the records 1 to through. It returns err after each read, and notes the scopes that it is asked for.
type fakeArchive struct {
	store.Archive
	through int64
	err     error
	scopes  []store.Scope
}

func (a *fakeArchive) Read(ctx context.Context, _ store.Weight, scope store.Scope, read func(context.Context, store.ArchiveView, int64) error) error {
	a.scopes = append(a.scopes, scope)
	return errors.Join(read(ctx, records{sequences: []int64{1, 2, 3, 4, 5, 6}[:a.through]}, a.through), a.err)
}

func TestEachRecordCountsOnceAndAnAnswerSaysWhenSomeMayBeMissing(t *testing.T) {
	all := store.SampleQuery{Page: store.Page{Limit: 10}}
	for _, c := range []struct {
		name    string
		archive store.Archive
		query   store.SampleQuery
		want    string
	}{
		{"no archive", nil, all, "[3 4 5 6] partial=false"},
		{"both stores", &fakeArchive{through: 4}, all, "[1 2 3 4 5 6] partial=false"},
		{"a page", &fakeArchive{through: 2}, store.SampleQuery{Page: store.Page{Limit: 3}}, "[1 2 3] partial=false"},
		{"a page of the newest", &fakeArchive{through: 4}, store.SampleQuery{NewestFirst: true, Page: store.Page{Limit: 3}}, "[6 5 4] partial=false"},
		{"an archive that fails after it has answered", &fakeArchive{through: 4, err: errDown}, all, "[3 4 5 6] partial=true"},
		{"a standby that lags", &fakeArchive{through: 1, err: store.ErrBehind}, all, "[1 3 4 5 6] partial=true"},
	} {
		samples, partial, err := store.Combined{Journal: fakeJournal{}, Archive: c.archive}.Samples(t.Context(), c.query)
		Must(t, err)
		var sequences []int64
		for _, s := range samples {
			sequences = append(sequences, s.Position.Sequence)
		}
		Equal(t, c.name, fmt.Sprint(sequences, " partial=", partial), c.want)
	}
}

func TestOneAnswerWaitsForAFailingArchiveOnlyOnce(t *testing.T) {
	archive := &fakeArchive{err: errDown}
	history := store.Combined{Journal: fakeJournal{}, Archive: archive}
	for answers := 1; answers <= 2; answers++ {
		ctx := store.ForOneAnswer(t.Context())
		for range 3 {
			_, partial, err := history.Samples(store.ForOneAnswer(ctx), store.SampleQuery{})
			Must(t, err)
			Equal(t, "partial", partial, true)
		}
		Equal(t, "reads of the archive", len(archive.scopes), answers)
	}
}

func TestTheArchiveIsAskedWithinTheCallersScope(t *testing.T) {
	archive := new(fakeArchive)
	history := store.Combined{Journal: fakeJournal{}, Archive: archive, CallerScope: func(context.Context) store.Scope { return store.OwnGateway }}
	_, _, err := history.Samples(t.Context(), store.SampleQuery{})
	Must(t, err)
	Equal(t, "the scope", archive.scopes[0], store.OwnGateway)
}

func TestAQueryEndsAfterAMinuteAndSaysWhatToDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		err := store.WithQueryTimeout(t.Context(), func(ctx context.Context) error {
			<-ctx.Done()
			return errors.New("interrupted")
		})
		Equal(t, "the wait", time.Since(began), time.Minute)
		Fails(t, err, "ask for a shorter time")
		Equal(t, "it counts as a deadline", errors.Is(err, context.DeadlineExceeded), true)
	})
}

package demo

import (
	"context"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/pgtest"
	"github.com/hartgate/hartgate/internal/store/postgres"
)

// ranBefore leaves a gateway's journal in a new directory, and in the database if one is given.
func ranBefore(t *testing.T, gateway, url string) (dir string) {
	t.Helper()
	dir = t.TempDir()
	j, err := journal.Open(t.Context(), journal.Options{Dir: dir, Gateway: gateway, Log: Log(t)})
	Must(t, err)
	j.Append(&pb.Record{Entry: &pb.Record_Event{Event: &pb.Event{Time: timestamppb.Now(), Kind: pb.EventKind_EVENT_KIND_GATEWAY_STOPPED, Gateway: gateway}}})
	Must(t, j.Sync(t.Context()))
	if url != "" {
		archive, err := postgres.New(postgres.Options{URL: url, Gateway: gateway, Log: Log(t)}, j)
		Must(t, err)
		forward(t, archive, j)
	}
	Must(t, j.Close())
	return dir
}

func TestARealGatewaysJournalIsRefusedUntouched(t *testing.T) {
	t.Parallel()
	dir := ranBefore(t, "plant-a", "")
	read := func() string {
		contents, err := os.ReadFile(filepath.Join(dir, journal.FileName))
		Must(t, err)
		return string(contents)
	}
	before := read()
	for _, calm := range []bool{false, true} {
		_, _, err := Open(t.Context(), Options{Calm: calm, DataDir: dir, Log: Log(t)})
		Fails(t, err, `"plant-a"`, "a --data-dir of its own")
	}
	Equal(t, "the journal is as it was", read() == before, true)
}

func TestAnEarlierDemosJournalGetsNoPast(t *testing.T) {
	t.Parallel()
	dir := ranBefore(t, Gateway, "")
	p, history, err := Open(t.Context(), Options{DataDir: dir, Log: Log(t)})
	Must(t, err)
	Contains(t, history, "goes on from its last run")
	Equal(t, "exchanges, of devices that the journal never knew", p.progress.Exchanges, 0)

	Must(t, os.WriteFile(filepath.Join(dir, plantFile), []byte("{"), 0o600))
	_, _, err = Open(t.Context(), Options{DataDir: dir, Log: Log(t)})
	Fails(t, err, plantFile, "begin afresh")
}

func TestPostgreSQLGetsNoPastTwiceAndNoneBesideRealHistory(t *testing.T) {
	t.Parallel()
	server := pgtest.Start(t)
	own, shared := server.Database(t), server.Database(t)
	lengthWith := func(url string) (time.Duration, string) { return lengthOfPast(t.Context(), Options{Postgres: url}) }
	length, _ := lengthWith(own)
	Equal(t, "with an empty database", length, fullPast)

	dir := ranBefore(t, Gateway, own)
	pgtest.Exec(t, own, `UPDATE hart_data.gateways SET heard = now() - interval '3 hours', stopped = true`)
	length, _ = lengthWith(own)
	Equal(t, "after an earlier run", length.Truncate(time.Hour), 3*time.Hour)

	ranBefore(t, "plant-a", shared)
	length, words := lengthWith(shared)
	Equal(t, "beside a real gateway", length, leastPast)
	Contains(t, words, "other gateways")
	_, _, err := Open(t.Context(), Options{DataDir: dir, Postgres: shared, Log: Log(t)})
	Fails(t, err, "a database of its own")

	// Even the least past leaves a replacement to be made.
	server.Kill()
	dir = t.TempDir()
	_, words, err = Open(t.Context(), Options{DataDir: dir, Postgres: own, Log: Log(t)})
	Must(t, err)
	Contains(t, words, "PostgreSQL cannot be asked")
	j, err := journal.Open(t.Context(), journal.Options{Dir: dir, Log: Log(t)})
	Must(t, err)
	defer func() { Must(t, j.Close()) }()
	devices, err := j.Devices(t.Context())
	Must(t, err)
	Equal(t, "the spare's offer", devices[len(devices)-1].GetNextSteps()[0].GetKind(), pb.NextStepKind_NEXT_STEP_KIND_RESTORE)
	end, err := j.SimulatedUntil(t.Context())
	Must(t, err)
	status, err := j.Status(t.Context())
	Must(t, err)
	Equal(t, "the past", end.Sub(status.Oldest), leastPast)
}

// forward returns once the database has all of the journal, and has been left.
func forward(t *testing.T, archive *postgres.Archive, j *journal.Journal) {
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	var forwarding sync.WaitGroup
	forwarding.Go(func() { archive.Forward(ctx) })
	defer func() {
		stop()
		forwarding.Wait()
		archive.Close()
	}()
	head, _ := j.Head()
	Eventually(t, "the database has the journal", func() bool { return j.Cursor(postgres.Follower) == head })
}

package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"time"

	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/postgres"
)

// This file decides how much history may be made up: none twice, and none beside a real plant's.

const (
	// fullPast holds all of yesterday in every time zone, also on the day after the clocks have gone back.
	fullPast = 50 * time.Hour
	// leastPast is just enough for the gateway to have met the device that has failed, and to have its backup.
	leastPast = 2 * time.Second
	// databaseTimeout is how long the start waits to learn what PostgreSQL holds.
	databaseTimeout = 3 * time.Second
)

// Options say which plant to make, and where its gateway keeps history.
type Options struct {
	Calm     bool
	DataDir  string
	Postgres string // empty without a database
	Log      *slog.Logger
}

// Open makes the plant, and gives a new journal its past. It also returns a sentence on what history there is.
// The gateway must not have opened the journal yet.
func Open(ctx context.Context, o Options) (p *Plant, history string, err error) {
	origin, err := journal.OriginOf(ctx, o.DataDir)
	if err != nil {
		return nil, "", err
	}
	if origin.Gateway != "" && origin.Gateway != Gateway {
		return nil, "", fmt.Errorf("%s holds the history of the gateway %q, and simulated values must not mix with that; give the demo a --data-dir of its own", o.DataDir, origin.Gateway)
	}
	err = checkDatabase(ctx, o, origin)
	if err != nil {
		return nil, "", err
	}
	if o.Calm {
		p, err = Calm()
		return p, "", err
	}
	file := filepath.Join(o.DataDir, plantFile)
	if origin.HasRecords {
		p, err = resume(file, time.Now())
		history = "It goes on from its last run in " + o.DataDir + ". All history there is simulated."
	} else {
		p, history, err = begin(ctx, o)
	}
	if err != nil {
		return nil, "", err
	}
	p.file = file
	_ = p.keep() // the journal reports a disk that cannot be written
	return p, history, nil
}

// checkDatabase refuses to hand an earlier run's journal, with its past, to a database that has had only real history so far.
func checkDatabase(ctx context.Context, o Options, origin journal.Origin) error {
	if !origin.HasRecords || o.Postgres == "" {
		return nil
	}
	held, _ := holdings(ctx, o.Postgres) // a database that is away is most likely the last run's
	if held.HasOthers && held.Until.IsZero() {
		return fmt.Errorf("PostgreSQL holds the history of other gateways, and would get the simulated history in %s; give the demo a database of its own, or a new --data-dir", o.DataDir)
	}
	return nil
}

func holdings(ctx context.Context, url string) (postgres.Holdings, error) {
	ctx, cancel := context.WithTimeout(ctx, databaseTimeout)
	defer cancel()
	return postgres.HoldingsOf(ctx, url, Gateway)
}

// begin makes a new plant, and writes its past as a run of its own. Brokers begin after that run, so they get none of it.
func begin(ctx context.Context, o Options) (p *Plant, history string, err error) {
	length, history := lengthOfPast(ctx, o)
	end := time.Now().Truncate(time.Millisecond)
	// A day ago is yesterday in every zone, and no zone's midnight is within a quarter of an hour.
	p, err = newPlant(end.Add(-24 * time.Hour).Truncate(15 * time.Minute))
	if err != nil {
		return nil, "", err
	}
	j, err := journal.Open(ctx, journal.Options{Dir: o.DataDir, Gateway: Gateway, Log: o.Log})
	if err != nil {
		return nil, "", err
	}
	err = p.writePast(ctx, j, end.Add(-length), end)
	err = errors.Join(err, j.Close())
	if err != nil {
		return nil, "", fmt.Errorf("the simulated history cannot be written to %s: %w", o.DataDir, err)
	}
	return p, history, nil
}

// lengthOfPast leaves out what PostgreSQL has already, since it gets all that is in the journal.
func lengthOfPast(ctx context.Context, o Options) (length time.Duration, inWords string) {
	const whole = "Its two days of history are simulated too."
	if o.Postgres == "" {
		return fullPast, whole
	}
	held, err := holdings(ctx, o.Postgres)
	switch {
	case err != nil:
		return leastPast, "It has no past, since PostgreSQL cannot be asked whether it has one already."
	case held.HasOthers:
		return leastPast, "It has no past, since PostgreSQL holds the history of other gateways."
	case time.Since(held.Until) < fullPast:
		return max(time.Since(held.Until), leastPast), "Its simulated history goes on from what an earlier run has left in PostgreSQL."
	}
	return fullPast, whole
}

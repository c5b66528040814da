package follow_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/follow"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

var errDown = errors.New("it is down")

// destination is a follower of a real journal that keeps the sequence numbers that it gets.
type destination struct {
	*follow.Follower
	journal *journal.Journal
	stop    func()
	log     bytes.Buffer

	mu       sync.Mutex
	isDown   bool
	hangs    bool
	connects int
	got      []int64
}

func open(t *testing.T, dir string, followers ...string) *journal.Journal {
	t.Helper()
	j, err := journal.Open(t.Context(), journal.Options{Dir: dir, Limits: journal.Limits{MaxAge: time.Minute}, Followers: followers, Log: Log(t)})
	Must(t, err)
	return j
}

func write(t *testing.T, j *journal.Journal, count int) {
	t.Helper()
	for range count {
		j.Append(storetest.Reading("a", time.Now()))
	}
	Must(t, j.Sync(t.Context()))
}

func start(t *testing.T, j *journal.Journal, name string, isDown bool) *destination {
	d := &destination{journal: j, isDown: isDown}
	d.Follower = follow.New(j, follow.Options{Name: name, Spacing: time.Second, Heartbeat: time.Minute, Log: slog.New(slog.NewTextHandler(&d.log, nil))})
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { d.Run(ctx, d.connect) })
	d.stop = func() {
		cancel()
		running.Wait()
	}
	return d
}

func (d *destination) locked(f func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	f()
}

func (d *destination) connect(context.Context) (follow.Connection, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.connects++
	if d.isDown {
		return nil, errDown
	}
	return d, nil
}

func (d *destination) Deliver(ctx context.Context, head int64, _ bool) error {
	var hangs bool
	d.locked(func() { hangs = d.hangs })
	if hangs {
		<-ctx.Done()
		return ctx.Err()
	}
	for d.Cursor() < head {
		batch, err := follow.Read(ctx, d.journal, d.Cursor(), head, 2)
		if err != nil {
			return err
		}
		for _, e := range batch.Entries {
			d.got = append(d.got, e.Sequence)
		}
		d.Advance(batch.Through)
	}
	return nil
}

func (*destination) Close(context.Context) {}

func TestAnOutageShowsAsBacklogAndLagAndLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := open(t, t.TempDir(), "broker")
		d := start(t, j, "broker", true)
		write(t, j, 3)
		time.Sleep(10 * time.Minute)
		backlog, lag, err := d.Behind(t.Context())
		Must(t, err)
		Equal(t, "the error", d.Err(), errDown)
		Equal(t, "the backlog", backlog, 3)
		Equal(t, "the lag", lag.Truncate(time.Second), 10*time.Minute)
		d.locked(func() {
			Equal(t, "it has tried every 2.5 to 5 s", d.connects >= 120 && d.connects <= 245, true)
			d.isDown = false
		})
		time.Sleep(5 * time.Second)
		d.stop()
		backlog, lag, err = d.Behind(t.Context())
		Equal(t, "afterwards", fmt.Sprint(d.got, backlog, lag, d.Err(), err), "[1 2 3] 0 0s <nil> <nil>")
		Equal(t, "warnings in the log", strings.Count(d.log.String(), "history is not reaching broker"), 1)
		Must(t, j.Close())
	})
}

func TestRetentionWaitsForTheSlowestFollower(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := open(t, t.TempDir(), "quick", "slow")
		quick := start(t, j, "quick", false)
		slow := start(t, j, "slow", true)
		write(t, j, 3)
		time.Sleep(10 * time.Minute)
		Equal(t, "the quick one's cursor", quick.Cursor(), 3)
		Equal(t, "the oldest record", j.Oldest(), 1)
		slow.locked(func() { slow.isDown = false })
		time.Sleep(time.Minute)
		Equal(t, "once both have it all", j.Oldest(), 4)
		quick.stop()
		slow.stop()
		Must(t, j.Close())
	})
}

func TestAStopDeliversTheRestAndTheCursorOutlastsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		j := open(t, dir, "broker")
		d := start(t, j, "broker", false)
		write(t, j, 3)
		d.stop()
		Equal(t, "delivered", fmt.Sprint(d.got), "[1 2 3]")
		Must(t, j.Close())

		j = open(t, dir, "broker")
		d = start(t, j, "broker", false)
		write(t, j, 1)
		d.stop()
		Equal(t, "delivered after a restart", fmt.Sprint(d.got), "[4]")
		Must(t, j.Close())
	})
}

func TestADestinationThatHangsHoldsUpAStopForThreeSeconds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := open(t, t.TempDir(), "broker")
		d := start(t, j, "broker", false)
		d.locked(func() { d.hangs = true })
		write(t, j, 1)
		began := time.Now()
		d.stop()
		Equal(t, "the wait", time.Since(began), 3*time.Second)
		Must(t, j.Close())
	})
}

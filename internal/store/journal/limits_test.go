package journal_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
)

const day = 24 * time.Hour

func TestAClockThatIsAheadAtTheStartExpiresNothing(t *testing.T) {
	t.Parallel()
	options := journal.Options{Dir: t.TempDir(), Limits: journal.Limits{MaxAge: time.Hour}}
	// Every bubble's clock starts at the same time, so each run sets its own.
	runAt := func(clock time.Duration, work func(*testing.T, *journal.Journal)) {
		synctest.Test(t, func(t *testing.T) {
			time.Sleep(clock)
			j := openWith(t, options)
			work(t, j)
			Must(t, j.Close())
		})
	}
	runAt(0, func(t *testing.T, j *journal.Journal) { appendNumbered(t, j, 10, 0) })
	for _, clock := range []time.Duration{40 * day, 40*day + time.Minute, 400 * day, time.Minute} {
		runAt(clock, func(t *testing.T, j *journal.Journal) {
			appendNumbered(t, j, 1, 0)
			time.Sleep(30 * time.Second)
			Equal(t, "oldest with the clock at "+clock.String(), j.Oldest(), 1)
			if clock == 40*day {
				Contains(t, warnings(t, j), "the clock is 960h0m0s ahead")
			}
		})
	}
	runAt(2*time.Minute, func(t *testing.T, j *journal.Journal) {
		appendNumbered(t, j, 1, 0)
		time.Sleep(55 * time.Minute)
		Equal(t, "oldest within max_age", j.Oldest(), 1)
		time.Sleep(10 * time.Minute)
		Equal(t, "records left once max_age has really passed", len(values(t, j)), 0)
	})
}

func sizeOfAll(t *testing.T, pattern string) (bytes int64) {
	t.Helper()
	paths, err := filepath.Glob(pattern)
	Must(t, err)
	for _, path := range paths {
		info, err := os.Stat(path)
		Must(t, err)
		bytes += info.Size()
	}
	return bytes
}

func TestMaxSizeCoversEveryFile(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const limit = 4 << 20
		dir := t.TempDir()
		j := openWith(t, journal.Options{Dir: dir, Limits: journal.Limits{MaxBytes: limit}})
		for range 150 {
			appendNumbered(t, j, 40, 1000)
			time.Sleep(5 * time.Second)
		}
		size := sizeOfAll(t, filepath.Join(dir, "*"))
		Equal(t, "most of the limit is used, and no more", size > limit*3/4 && size < limit*21/20, true)
		Must(t, j.Close())
	})
}

func TestAReaderThatNeverLeavesCannotGrowTheLogWithoutEnd(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const limit, rounds, each = 2 << 20, 8, 100
		dir := t.TempDir()
		j := openWith(t, journal.Options{Dir: dir, Limits: journal.Limits{MaxBytes: limit}})
		other := asOtherProgram(t, dir)
		reading, err := other.BeginTx(t.Context(), nil)
		Must(t, err)
		var count int
		Must(t, reading.QueryRowContext(t.Context(), "SELECT count(*) FROM records").Scan(&count))
		for i := range int64(rounds * each) {
			j.Append(numbered(i, 1000))
			if i%each == 0 {
				time.Sleep(time.Second)
			}
		}
		time.Sleep(time.Second)
		Fails(t, j.Err(), "another program has been reading", "end that program")
		Equal(t, "the log is bounded", sizeOfAll(t, filepath.Join(dir, "*-wal")) < limit/3, true)

		Must(t, errors.Join(reading.Rollback(), other.Close()))
		time.Sleep(5 * time.Second)
		Must(t, j.Err())
		Equal(t, "records", len(values(t, j)), rounds*each)
		Must(t, j.Close())
	})
}

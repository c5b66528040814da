package telemetry_test

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hartgate/hartgate/internal/gateway/telemetry"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestTheLogHasOneLineForEachMessageAtItsLevelOrAbove(t *testing.T) {
	for _, c := range []struct {
		json bool
		want string
	}{
		{false, ` level=WARN msg=offline tag="PT\n101"` + "\n"},
		{true, `,"level":"WARN","msg":"offline","tag":"PT\n101"}` + "\n"},
	} {
		synctest.Test(t, func(t *testing.T) {
			var out strings.Builder
			log, flush := telemetry.NewLog(&out, c.json, slog.LevelWarn)
			log.Info("found")
			log.Warn("offline", "tag", "PT\n101")
			flush()
			Contains(t, out.String(), c.want)
			Equal(t, "lines", strings.Count(out.String(), "\n"), 1)
		})
	}
}

// fullPipe takes no line until it is drained.
type fullPipe struct {
	drained chan struct{}
	text    strings.Builder
}

func (p *fullPipe) Write(line []byte) (int, error) {
	<-p.drained
	return p.text.Write(line)
}

func TestALogThatNobodyReadsHoldsUpNobodyAndCountsWhatItDrops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pipe := &fullPipe{drained: make(chan struct{})}
		log, flush := telemetry.NewLog(pipe, false, slog.LevelInfo)
		log.Info("stuck")
		synctest.Wait()
		for range 4096 + 10 {
			log.Info("queued")
		}
		close(pipe.drained)
		flush()
		Equal(t, "lines kept", strings.Count(pipe.text.String(), "msg=queued"), 4096)
		Equal(t, "reports of ten dropped lines", strings.Count(pipe.text.String(), "lines_dropped=10\n"), 1)
	})
}

func TestALogThatNobodyReadsDelaysTheExitByASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pipe := &fullPipe{drained: make(chan struct{})}
		defer close(pipe.drained)
		log, flush := telemetry.NewLog(pipe, false, slog.LevelInfo)
		log.Info("stuck")
		began := time.Now()
		flush()
		Equal(t, "the delay", time.Since(began), time.Second)
	})
}

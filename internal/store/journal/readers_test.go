package journal

import (
	"sync"
	"testing"
	"testing/synctest"

	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/storetest"
	. "github.com/hartgate/hartgate/internal/testkit"
)

func TestSlowQuestionsLeaveReadersForStreams(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j, err := Open(t.Context(), Options{Dir: t.TempDir(), Log: Log(t)})
		Must(t, err)
		j.Append(storetest.Reading("a", storetest.Epoch))
		Must(t, j.Sync(t.Context()))
		var questions sync.WaitGroup
		finish := make(chan struct{})
		for range 2 * maxReaders {
			questions.Go(func() {
				Must(t, history{journal: j}.scan(t.Context(), scanning{kind: kindReading, device: "a", Span: store.Always}, func(store.Entry) bool { <-finish; return false }))
			})
		}
		synctest.Wait()
		Equal(t, "readers in use", j.files.readers.Stats().InUse, maxQuestions)
		close(finish)
		questions.Wait()
		Must(t, j.Close())
	})
}

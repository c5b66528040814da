package journal_test

import (
	"database/sql"
	"errors"
	"path/filepath"
	"strings"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

func openWith(t *testing.T, o journal.Options) *journal.Journal {
	t.Helper()
	o.Gateway, o.Log = "test", Log(t)
	j, err := journal.Open(t.Context(), o)
	Must(t, err)
	return j
}

func open(t *testing.T, dir string, records ...*pb.Record) *journal.Journal {
	t.Helper()
	j := openWith(t, journal.Options{Dir: dir})
	for _, record := range records {
		j.Append(record)
	}
	return j
}

// asOtherProgram opens the journal's file as a tool of the operator's would.
func asOtherProgram(t testing.TB, dir string) *sql.DB {
	t.Helper()
	db, err := sql.Open("sqlite", filepath.Join(dir, journal.FileName)+"?_pragma=busy_timeout(60000)")
	Must(t, err)
	return db
}

func tamper(t *testing.T, dir, statement string) {
	t.Helper()
	db := asOtherProgram(t, dir)
	_, err := db.ExecContext(t.Context(), statement)
	Must(t, errors.Join(err, db.Close()))
}

// numbered is a reading of now, with a number for its value and padding of some bytes.
func numbered(number int64, padding int) *pb.Record {
	v := storetest.Celsius("pv", float64(number))
	v.Ucum = strings.Repeat("x", padding)
	return storetest.Reading("a", time.Now(), v)
}

// appendNumbered commits readings. Each has its sequence number for its value, unless an event comes between.
func appendNumbered(t *testing.T, j *journal.Journal, count int64, padding int) {
	t.Helper()
	head, _ := j.Head()
	for i := range count {
		j.Append(numbered(head+1+i, padding))
	}
	Must(t, j.Sync(t.Context()))
}

// values follows the journal from its start, as forwarding does.
func values(t *testing.T, j *journal.Journal) (all []int64) {
	t.Helper()
	for after := int64(0); ; {
		entries, err := j.Read(t.Context(), after, 1<<60, 500)
		Must(t, err)
		if len(entries) == 0 {
			return all
		}
		for _, e := range entries {
			after = e.Sequence
			for _, v := range e.GetReading().GetVariables() {
				all = append(all, int64(v.GetValue()))
			}
		}
	}
}

func gaps(t *testing.T, j *journal.Journal) string {
	t.Helper()
	Must(t, j.Sync(t.Context()))
	events, err := j.NotIn(store.Archived{}).Events(t.Context(), store.EventQuery{
		Span: store.Always, Kinds: []pb.EventKind{pb.EventKind_EVENT_KIND_HISTORY_GAP}, Page: store.Page{Limit: 100},
	})
	Must(t, err)
	var texts []string
	for _, e := range events {
		texts = append(texts, e.GetText())
	}
	return strings.Join(texts, "\n")
}

func warnings(t *testing.T, j *journal.Journal) string {
	t.Helper()
	status, err := j.Status(t.Context())
	Must(t, err)
	return strings.Join(status.Warnings, "\n")
}

func auditCount(t *testing.T, j *journal.Journal) int {
	t.Helper()
	entries, err := j.AuditEntries(t.Context(), 0, 1000)
	Must(t, err)
	return len(entries)
}

package postgres_test

import (
	"os"
	"regexp"
	"strings"
	"testing"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/pgtest"
)

func TestTheManualsSQLRunsAndItsAuditQueryHasEveryRecord(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	g := start(t, url, "test", t.TempDir())
	for id, changes := range map[string][]*pb.Change{"an action": nil, "a write": {{Name: "tag"}, {Name: "message"}}} {
		Must(t, g.journal.AppendAudit(t.Context(), &pb.AuditRecord{Id: id, Time: timestamppb.Now(), Reason: id, Changes: changes}))
	}
	g.append(&pb.Record{Entry: &pb.Record_Event{Event: &pb.Event{Time: timestamppb.Now(), Kind: pb.EventKind_EVENT_KIND_GATEWAY_STARTED}}}).drain()
	Eventually(t, "the trail is forwarded", func() bool { return len(pgtest.Column[string](t, url, "SELECT id FROM hart.audit")) == 2 })

	manual, err := os.ReadFile("../../../docs/history.md")
	Must(t, err)
	var reasons []string
	for _, example := range regexp.MustCompile("(?s)```sql\n(.*?)```").FindAllStringSubmatch(string(manual), -1) {
		pgtest.Exec(t, url, example[1])
		for statement := range strings.SplitSeq(example[1], ";\n") {
			if strings.Contains(statement, "hart.audit") {
				reasons = pgtest.Column[string](t, url, "SELECT reason FROM ("+statement+") rows ORDER BY 1")
			}
		}
	}
	Equal(t, "the audit query's rows", strings.Join(reasons, ", "), "a write, a write, an action")
}

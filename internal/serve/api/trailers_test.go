package api

import (
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestAnErrorWithItsRecordFitsTheTrailersOfAnyClient(t *testing.T) {
	for _, c := range []struct {
		changes, commands int
		text              string
		want              string
	}{
		{3, 3, "refused", "whole, 3 changes"},
		{3, 500, "refused", "abridged, 3 changes"},
		{800, 500, "refused", "abridged, 0 changes"},
		{3, 3, strings.Repeat("\U0001F527", 1000), "abridged, 3 changes"},
	} {
		record := &pb.AuditRecord{Id: "the-id", Outcome: pb.Outcome_OUTCOME_PARTIAL, StatusCode: uint32(codes.Aborted), Reason: c.text, Detail: c.text}
		for range c.changes {
			record.Changes = append(record.Changes, &pb.Change{Name: "status_map.entry"})
		}
		for range c.commands {
			record.Commands = append(record.Commands, &pb.SentCommand{Command: 524, Request: "000102030405060708090a"})
		}
		s := status.Convert(fitTrailers(withStatus(&control.NotApplied{Record: record})))
		// At worst each byte of the message is escaped as three, and base64 makes four of three.
		Equal(t, "within 8 KiB", 3*len(s.Message())+proto.Size(s.Proto())*4/3 < 8192-500, true)
		sent, _ := s.Details()[0].(*pb.AuditRecord)
		Equal(t, "the verdict", fmt.Sprintf("%v %s %v", s.Code(), sent.GetId(), sent.GetOutcome()), "Aborted the-id OUTCOME_PARTIAL")
		Equal(t, "the record", fmt.Sprintf("%s, %d changes", map[bool]string{false: "whole", true: "abridged"}[sent.GetAbridged()], len(sent.GetChanges())), c.want)
		Equal(t, "changes in the record itself", len(record.GetChanges()), c.changes)
	}
}

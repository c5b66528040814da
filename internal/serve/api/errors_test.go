package api

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/control"
	"github.com/hartgate/hartgate/internal/control/failure"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/plant/parameters"
)

func TestRecordsKeepTheStatusCodesThatWereReleased(t *testing.T) {
	for kind, code := range map[failure.Kind]uint32{
		failure.None: 0, failure.Invalid: 3, failure.Uncertain: 4, failure.Missing: 5, failure.Reused: 6, failure.Denied: 7,
		failure.Crowded: 8, failure.WrongState: 9, failure.Interrupted: 10, failure.Unsupported: 12, failure.Unavailable: 14, failure.Unauthenticated: 16,
	} {
		Equal(t, fmt.Sprint("the code of kind ", kind), StatusCode(kind), code)
	}
}

func TestEachErrorHasItsStatus(t *testing.T) {
	const damping, trimZero, commandSpecific = 34, 45, 9
	for err, want := range map[error]codes.Code{
		failure.Reused.Errorf("again"): codes.AlreadyExists,
		loop.ErrQueueFull:              codes.ResourceExhausted,
		loop.ErrUnfinished:             codes.Unavailable,
		errors.New("unforeseen"):       codes.Internal,
		parameters.Refusal{Command: damping, Code: hart.NotImplemented}: codes.Unimplemented,
		parameters.Refusal{Command: damping, Code: hart.Busy}:           codes.Unavailable,
		parameters.Refusal{Command: damping, Code: hart.WriteProtected}: codes.FailedPrecondition,
		parameters.Refusal{Command: damping, Code: commandSpecific}:     codes.InvalidArgument,
		parameters.Refusal{Command: trimZero, Code: commandSpecific}:    codes.FailedPrecondition,
	} {
		Equal(t, err.Error(), status.Code(withStatus(fmt.Errorf("wrapped: %w", err))), want)
	}
}

func TestAChangeThatWasNotAppliedAnswersAsItsRecordSays(t *testing.T) {
	for want, record := range map[codes.Code]*pb.AuditRecord{
		codes.Aborted:          {Id: "a", Outcome: pb.Outcome_OUTCOME_PARTIAL, StatusCode: 10},
		codes.DeadlineExceeded: {Id: "a", Outcome: pb.Outcome_OUTCOME_PENDING},
	} {
		s := status.Convert(withStatus(&control.NotApplied{Record: record}))
		Equal(t, "the status", s.Code(), want)
		Equal(t, "the record in its details", s.Details()[0].(*pb.AuditRecord).GetId(), "a")
	}
}

func TestALongErrorIsCutToValidText(t *testing.T) {
	message := status.Convert(withStatus(errors.New("x" + strings.Repeat("ä", maxMessage)))).Message()
	Equal(t, "short and valid", len(message) < maxMessage+10 && utf8.ValidString(message), true)
}

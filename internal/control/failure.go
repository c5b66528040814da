package control

import (
	"errors"
	"fmt"

	"google.golang.org/grpc/codes"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/parameters"
)

// Failure is why a change was not applied. The code is stored in the record, so that a repeat gets the same.
type Failure struct {
	Code   codes.Code
	Text   string
	Record *pb.AuditRecord // nil if it never came to one
}

func (f *Failure) Error() string { return f.Text }

func failure(code codes.Code, format string, args ...any) error {
	return &Failure{Code: code, Text: fmt.Sprintf(format, args...)}
}

func invalid(format string, args ...any) error {
	return failure(codes.InvalidArgument, format, args...)
}

// unknownCode is not Unavailable, on which clients repeat a call by themselves.
const unknownCode = codes.DeadlineExceeded

// verdict is the error that goes with a record, if any does.
func verdict(record *pb.AuditRecord) error {
	switch {
	case record == nil || record.GetOutcome() == pb.Outcome_OUTCOME_APPLIED:
		return nil
	case record.GetOutcome() == pb.Outcome_OUTCOME_PENDING:
		return &Failure{unknownCode, "its outcome has not been recorded yet", record}
	}
	return &Failure{codes.Code(record.GetStatusCode()), record.GetDetail(), record}
}

// RefusalCode is the status that fits a device's error code.
func RefusalCode(r parameters.Refusal) codes.Code {
	const lockDevice, fixCurrent, trimZero, trimGain, setUpper, setLower, trimPV = 71, 40, 45, 46, 36, 37, 43
	switch r.Code {
	case hart.NotImplemented:
		return codes.Unimplemented
	case hart.Busy, hart.DelayStarted, hart.DelayRunning, hart.DelayDead, hart.DelayConflict:
		return codes.Unavailable
	case hart.DeviceError, hart.WriteProtected, hart.AccessRestricted:
		return codes.FailedPrecondition
	case hart.InvalidSelection, hart.ValueTooLarge, hart.ValueTooSmall, hart.TooFewBytes:
		return codes.InvalidArgument
	default:
	}
	// With these, the command-specific codes are about the state of the device or the process.
	switch r.Command {
	case lockDevice, fixCurrent, trimZero, trimGain, setUpper, setLower, trimPV:
		return codes.FailedPrecondition
	default:
		return codes.InvalidArgument
	}
}

// codeOf is the status of an error that has stopped a change after its intent.
func codeOf(err error) codes.Code {
	if f, ok := errors.AsType[*Failure](err); ok {
		return f.Code
	}
	if refusal, ok := errors.AsType[parameters.Refusal](err); ok {
		return RefusalCode(refusal)
	}
	return codes.Unavailable
}

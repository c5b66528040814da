package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/lib/pace"
)

// ChangeBody is the request of a change.
type ChangeBody interface {
	proto.Message
	GetRequestId() string
}

// Outcome is the answer to a change: its audit record, or the operation that will have one.
type Outcome interface {
	proto.Message
	GetId() string
}

// Change sends a change, and repeats the same bytes until the gateway says what has become of it. The request ID
// keeps a repeat from writing again. An APIError is the gateway's verdict, and a NoAnswer means that nothing was
// sent. Once the change may have arrived, every failure that settles nothing is an Unsettled.
func (c *Client) Change(ctx context.Context, method, path string, body ChangeBody, into Outcome) (json.RawMessage, error) {
	r := Request{Method: method, Path: path, Body: body, IsSlow: true}
	answer, err := c.exchangeOutcome(ctx, r, into)
	if !leavesDoubt(err) {
		return answer, err
	}
	return c.settle(ctx, r, body.GetRequestId(), into, err)
}

// settle repeats a request about a change that may have been made.
func (c *Client) settle(ctx context.Context, r Request, requestID string, into Outcome, doubt error) (json.RawMessage, error) {
	if ctx.Err() == nil {
		c.notify(doubt.Error() + "; asking again, which changes nothing twice")
	}
	patience := cmp.Or(c.timeout, DefaultTimeout)
	limit := time.Now().Add(patience)
	pauses := retryPauses()
	for time.Now().Before(limit) && pace.Sleep(ctx, pauses.Next()) {
		answer, err := c.exchangeOutcome(ctx, r, into)
		if isVerdict(err) {
			return answer, err
		}
		doubt = err
		if refusesCaller(err) {
			break
		}
	}
	if ctx.Err() != nil {
		doubt = c.noAnswer(ctx.Err(), true)
	}
	return nil, &Unsettled{RequestID: requestID, Cause: doubt}
}

// exchangeOutcome does not let any JSON that something on the way may send pass for success.
func (c *Client) exchangeOutcome(ctx context.Context, r Request, into Outcome) (json.RawMessage, error) {
	answer, err := c.exchange(ctx, r, into)
	if err == nil && into.GetId() == "" {
		return nil, c.strangeAnswer()
	}
	return answer, err
}

// refusesCaller reports whether the token has lost its rights, so that no repeat can learn anything.
func refusesCaller(err error) bool {
	refusal, isRefusal := errors.AsType[*APIError](err)
	return isRefusal && (refusal.Code == codes.Unauthenticated || refusal.Code == codes.PermissionDenied)
}

// leavesDoubt reports whether the first attempt at a change may have made it, without saying so.
func leavesDoubt(err error) bool {
	if lost, isLost := errors.AsType[*NoAnswer](err); isLost {
		return lost.MayHaveArrived
	}
	refusal, isRefusal := errors.AsType[*APIError](err)
	if !isRefusal || isVerdict(err) {
		return false
	}
	switch refusal.Code {
	case codes.Unauthenticated, codes.PermissionDenied, codes.ResourceExhausted:
		return false
	case codes.Unavailable:
		return !refusal.hasDetails
	default:
		return true
	}
}

// isVerdict reports whether an answer also speaks for earlier attempts. The gateway looks for their record
// before it validates a request, but after it has checked the caller, its own load and its journal.
func isVerdict(err error) bool {
	refusal, isRefusal := errors.AsType[*APIError](err)
	if !isRefusal {
		return err == nil
	}
	if refusal.Record != nil {
		return refusal.Record.GetOutcome() != pb.Outcome_OUTCOME_PENDING
	}
	switch refusal.Code {
	case codes.InvalidArgument, codes.NotFound, codes.AlreadyExists, codes.FailedPrecondition, codes.Aborted, codes.Unimplemented:
		return true
	default:
		return false
	}
}

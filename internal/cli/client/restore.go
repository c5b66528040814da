package client

import (
	"context"
	"encoding/json"
	"net/http"
	"net/url"
	"time"

	"google.golang.org/grpc/codes"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/lib/pace"
)

// pollWait is how long the gateway holds back an answer that tells of progress.
const pollWait = time.Second

// Restore begins a restore, and follows it to its end. Its errors are those of Change.
func (c *Client) Restore(ctx context.Context, body *pb.RestoreBackupRequest, report func(*pb.Progress)) (*pb.Operation, json.RawMessage, error) {
	begin := Request{Method: http.MethodPost, Path: Path("/v1/devices/%s/backup:restore", body.GetId()), Body: body, IsSlow: true}
	operation := new(pb.Operation)
	answer, err := c.Change(ctx, begin.Method, begin.Path, body, operation)
	for err == nil && !operation.GetDone() {
		report(operation.GetProgress())
		// An operation that a restart has left open is answered at once, whatever the wait.
		pace.Sleep(ctx, pollWait/10)
		poll := Request{Path: Path("/v1/operations/%s", operation.GetId()), Query: url.Values{"wait": {Seconds(pollWait)}}, Wait: pollWait}
		answer, err = c.exchangeOutcome(ctx, poll, operation)
		if err != nil && CodeOf(err) != codes.NotFound {
			answer, err = c.settle(ctx, poll, body.GetRequestId(), operation, err)
		}
		if CodeOf(err) == codes.NotFound {
			// The gateway has restarted while it was still reading the device, which leaves no trace.
			answer, err = c.settle(ctx, begin, body.GetRequestId(), operation, err)
		}
	}
	return operation, answer, err
}

package gateway_test

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func nested(depth int) string {
	return strings.Repeat("[", depth) + "1" + strings.Repeat("]", depth)
}

func many(count int) string { return "[" + strings.Repeat("1,", count) + "1]" }

func TestTheCallerAndTheShapeAreCheckedBeforeABodyIsDecoded(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		for _, c := range []struct {
			token, value string
			status       int
			code         codes.Code
			text         string
		}{
			{"wrong", nested(900), 401, codes.Unauthenticated, "token"},
			{"reader", many(30_000), 403, codes.PermissionDenied, "writer"},
			{"writer", nested(900), 400, codes.InvalidArgument, "nested at most 32 deep"},
			{"writer", many(30_000), 400, codes.InvalidArgument, "at most 20000 names and values"},
			{"writer", `"` + strings.Repeat(`[\",`, 30_000) + `"`, 400, codes.InvalidArgument, "message"},
		} {
			r.token = c.token
			r.fails(patch, values(`"message": `+c.value), c.status, c.text)

			value := new(structpb.Value)
			Must(t, value.UnmarshalJSON([]byte(c.value)))
			ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+c.token)
			_, err := pb.NewControlServiceClient(r.conn).UpdateParameters(ctx, &pb.UpdateParametersRequest{
				Id: "PT-001", Reason: "test", Values: map[string]*structpb.Value{"message": value},
			})
			Equal(t, "gRPC code", status.Code(err), c.code)
			Fails(t, err, c.text)
		}
		r.token = "wrong"
		r.fails(patch, "not JSON", 401)
		Equal(t, "writes", r.writes(), 0)
	})
}

func TestReadersCannotCrowdAWriterOutOfALoop(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		ctx, stop := context.WithCancel(t.Context())
		var readers sync.WaitGroup
		var mu sync.Mutex
		refusals := 0
		for range 60 {
			readers.Go(func() {
				for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
					status, _ := r.call("/v1/devices/PT-001/variables:read", "")
					mu.Lock()
					if status == http.StatusTooManyRequests {
						refusals++
					}
					mu.Unlock()
				}
			})
		}
		time.Sleep(time.Second)
		began := time.Now()
		Equal(t, "write", summary(r.write(patch, values(`"pv_damping": 2`))), "APPLIED pv_damping:0.5>2>2")
		Equal(t, "it has not waited behind the readers", time.Since(began) < 20*time.Second, true)
		stop()
		readers.Wait()
		Equal(t, "the readers' queue was full", refusals > 0, true)
	})
}

func TestEveryRouteRefusesAQueryFieldThatItLacks(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		for _, roleAndRoute := range routes {
			route, _, _ := strings.Cut(roleAndRoute[1], " {")
			separator := "?"
			if strings.Contains(route, "?") {
				separator = "&"
			}
			r.fails(route+separator+"quality=good", "", http.StatusBadRequest)
		}
		const history = "/v1/devices/PT-001/history?"
		for query, want := range map[string]string{
			history + "variables=sv":          `did you mean "variable"`,
			history + "from=2000-01-01":       `did you mean "startTime"`,
			history + "id=PT-002":             `"id" is not a field`,
			history + "variable=sv;step=1s":   "cannot be read",
			"/v1/readings:stream?devices=x":   `did you mean "device"`,
			"/v1/history:export?variables=sv": `did you mean "variable"`,
			patch + "?validateOnly=true":      "in the body",
		} {
			r.fails(query, "", http.StatusBadRequest, want)
		}
		answer := get(r, history+"_=1&_cache=2&variable=sv&page_size=1", new(pb.GetHistoryResponse))
		Equal(t, "variable", answer.GetVariable(), "sv")
		Equal(t, "samples", len(answer.GetSamples()), 1)
	})
}

func TestCallsThatSendNoRequestHoldUpNoOther(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Second)
		defer cancel()
		for range 50 {
			_, err := r.conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true}, pb.DeviceService_ListDevices_FullMethodName)
			Must(t, err)
		}
		time.Sleep(time.Millisecond)
		_, err := pb.NewDeviceServiceClient(r.conn).ListDevices(ctx, new(pb.ListDevicesRequest))
		Must(t, err)
	})
}

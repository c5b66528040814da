package gateway_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestAWriterScansAReadOnlyLoop(t *testing.T) {
	t.Parallel()
	const scan = "POST /v1/loops/a:scan"
	run(t, append(transmitter(7), sim.NewTransmitter(7, 40, 40)), func(t *testing.T, r *rig) {
		r.reload("loops: [{name: a, port: a, read_only: true, " + loopSettings + "}, {name: b, port: b, interval: 1m, " + loopSettings + "}]")
		r.token = "reader"
		r.fails(scan, "", http.StatusForbidden, "writer role")
		r.token = "local"
		r.fails("POST /v1/loops/b:scan", "", http.StatusForbidden, "limited to a")
		r.token = "writer"
		r.fails("POST /v1/loops/c:scan", "", http.StatusNotFound, "no loop")
		r.fails(scan, `{"addresses": [64]}`, http.StatusBadRequest, "addresses: 64 is past the last")

		begun := ask(r, scan, `{"addresses": [1, "39-40"]}`, new(pb.Loop)).GetScan()
		Equal(t, "at first", fmt.Sprint(begun.GetAddresses(), " ", begun.GetDone(), begun.GetTotal(), begun.GetEndTime() != nil), "1,39-40 0 3 false")
		time.Sleep(20 * time.Second)
		ended := get(r, "/v1/loops/a", new(pb.Loop)).GetScan()
		Equal(t, "in the end", fmt.Sprint(ended.GetDone(), len(ended.GetFound()), ended.GetEndTime() != nil), "3 2 true")
		found := ended.GetFound()[0]
		Equal(t, "the first found", fmt.Sprint(found.GetPollAddress(), found.GetNewlyFound()), "40 true")
		Equal(t, "followed", get(r, "/v1/devices/"+found.GetDeviceId(), new(pb.Device)).GetFollowed(), true)

		Equal(t, "without a body", ask(r, scan, "", new(pb.Loop)).GetScan().GetAddresses(), "1-4")
		ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer writer")
		response, err := pb.NewLoopServiceClient(r.conn).ScanLoop(ctx, &pb.ScanLoopRequest{Name: "a", Addresses: structpb.NewStringValue("9")})
		Must(t, err)
		Equal(t, "joined over gRPC", response.GetLoop().GetScan().GetAddresses(), "1-4,9")
		Equal(t, "writes", r.writes(), 0)
	})
}

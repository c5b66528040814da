//go:build linux

package e2e

import (
	"context"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/structpb"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
	"github.com/hartgate/hartgate/internal/store/storetest"
)

// crowd is the clients of one gateway. They go on until the context ends, whatever they are answered.
type crowd struct {
	*process
	sync.WaitGroup
	life   func() context.Context
	device string
}

func (c *crowd) each(count int, client func(ctx context.Context)) {
	for range count {
		c.Go(func() { client(c.life()) })
		time.Sleep(100 * time.Microsecond) // so that the connections do not overflow the listener's backlog
	}
}

// repeatREST sends one request again and again.
func (c *crowd) repeatREST(count int, token, method, path, body string) {
	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: count}}
	c.each(count, func(ctx context.Context) {
		for ctx.Err() == nil {
			request, _ := http.NewRequestWithContext(ctx, method, "http://"+c.http+path, strings.NewReader(body))
			request.Header.Set("Authorization", "Bearer "+token)
			response, err := client.Do(request)
			if err == nil {
				_, _ = io.Copy(io.Discard, response.Body)
				_ = response.Body.Close()
			}
		}
	})
}

// leaveOpen sends some text on each connection, and reads nothing.
func (c *crowd) leaveOpen(count int, text string) {
	c.each(count, func(ctx context.Context) {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", c.http)
		if err != nil {
			return
		}
		defer func() { _ = conn.Close() }()
		_, _ = io.WriteString(conn, text)
		<-ctx.Done()
	})
}

func (c *crowd) getText(path string, padding int) string {
	return fmt.Sprintf("GET %s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nX-Padding: %s\r\n\r\n", path, c.http, adminToken, strings.Repeat("x", padding))
}

// openRPCs makes calls on each of some connections, and reads no answer.
func (c *crowd) openRPCs(connections, calls int, method string, request any, headers ...string) {
	c.each(connections, func(ctx context.Context) {
		conn := c.dial()
		defer func() { _ = conn.Close() }()
		ctx = metadata.AppendToOutgoingContext(ctx, append(headers, "authorization", "Bearer "+adminToken)...)
		for range calls {
			stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ServerStreams: true}, method)
			if err == nil {
				_ = stream.SendMsg(request)
			}
		}
		<-ctx.Done()
	})
}

func (c *crowd) bodies() {
	const path = "/v1/devices/none/parameters"
	list := "[" + strings.Repeat("{},", 9900) + `"` + strings.Repeat("x", 900_000) + `"]`
	c.repeatREST(30, "wrong", http.MethodPatch, path, `{"values": {"a": `+strings.Repeat("[", 9000)+strings.Repeat("]", 9000)+"}}")
	c.repeatREST(50, adminToken, http.MethodPatch, path, `{"values": {"a": `+list+"}}")
	value := new(structpb.Value)
	Must(c.tb, value.UnmarshalJSON([]byte(list)))
	control := pb.NewControlServiceClient(c.dial())
	c.each(50, func(ctx context.Context) {
		ctx = metadata.AppendToOutgoingContext(ctx, "authorization", "Bearer "+adminToken)
		for ctx.Err() == nil {
			_, _ = control.UpdateParameters(ctx, &pb.UpdateParametersRequest{Id: "none", Values: map[string]*structpb.Value{"a": value}})
		}
	})
}

func (c *crowd) fullBatch() string {
	one := fmt.Sprintf(`{"id": %q, "pageSize": 10000}`, c.device)
	return `{"requests": [` + strings.Repeat(one+",", 9) + one + "]}"
}

func (c *crowd) history() {
	c.repeatREST(20, adminToken, http.MethodPost, "/v1/history:batchGet", c.fullBatch())
	c.repeatREST(100, adminToken, http.MethodGet, "/v1/devices/"+c.device+"/history?pageSize=10000", "")
	c.repeatREST(20, adminToken, http.MethodGet, "/v1/history:export", "")
}

// loads each go to a stated limit, or past it.
var loads = map[string]func(*crowd){
	"bodies":  (*crowd).bodies,
	"history": (*crowd).history,
	"unread-answers": func(c *crowd) {
		c.openRPCs(4, 250, pb.HistoryService_GetHistory_FullMethodName, &pb.GetHistoryRequest{Id: c.device, PageSize: 10_000})
	},
	"unread-batches": func(c *crowd) {
		body := c.fullBatch()
		c.leaveOpen(200, fmt.Sprintf("POST /v1/history:batchGet HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s", c.http, adminToken, len(body), body))
	},
	"unread-exports": func(c *crowd) {
		c.leaveOpen(200, c.getText("/v1/history:export", 0))
		c.openRPCs(200, 1, pb.HistoryService_ExportHistory_FullMethodName, new(pb.ExportHistoryRequest))
	},
	"rest-connections": func(c *crowd) { c.leaveOpen(9000, c.getText("/v1/status", 0)) },
	"rest-headers":     func(c *crowd) { c.leaveOpen(9000, strings.TrimSpace(c.getText("/v1/status", 31_000))) },
	"rest-streams":     func(c *crowd) { c.leaveOpen(4500, c.getText("/v1/readings:stream", 31_000)) },
	"rest-subscribers": func(c *crowd) { c.leaveOpen(4500, c.getText("/v1/readings:stream", 0)) },
	"grpc-subscribers": func(c *crowd) {
		c.openRPCs(9, 500, pb.StreamService_StreamReadings_FullMethodName, new(pb.StreamReadingsRequest))
	},
	"grpc-connections": func(c *crowd) {
		c.openRPCs(9000, 1, pb.GatewayService_GetStatus_FullMethodName, new(pb.GetStatusRequest))
	},
	"grpc-streams": func(c *crowd) {
		c.openRPCs(4500, 1, pb.StreamService_StreamReadings_FullMethodName, new(pb.StreamReadingsRequest), "x-padding", strings.Repeat("x", 31_000))
	},
	"mixed": func(c *crowd) {
		c.leaveOpen(2000, c.getText("/v1/readings:stream", 0))
		c.openRPCs(2000, 1, pb.StreamService_StreamReadings_FullMethodName, new(pb.StreamReadingsRequest))
		c.bodies()
		c.history()
	},
}

// BenchmarkMemory measures the peak of a gateway with one loop, under 15 s of each load.
func BenchmarkMemory(b *testing.B) {
	for _, name := range slices.Sorted(maps.Keys(loads)) {
		b.Run(name, func(b *testing.B) {
			const device, samples, window = "0000000001", 12_000, 15 * time.Second
			dir := b.TempDir()
			j, err := journal.Open(b.Context(), journal.Options{Dir: dir, Log: Log(b)})
			Must(b, err)
			for i := range samples {
				j.Append(storetest.Reading(device, time.Now().Add(time.Duration(i-samples)*time.Millisecond), storetest.Celsius("pv", float64(i)/7)))
			}
			Must(b, j.Close())
			p := simulatedPlant(b, 1, 3, adminAuth+"\ndata_dir: "+dir)
			p.token = adminToken
			p.awaitDevices(3)
			Equal(b, "samples", len(get(p, "/v1/devices/"+device+"/history?pageSize=10000", new(pb.GetHistoryResponse)).GetSamples()), 10_000)

			end := time.Now().Add(window)
			ctx, cancel := context.WithDeadline(b.Context(), end)
			defer cancel()
			c := &crowd{process: p, life: func() context.Context { return ctx }, device: device}
			loads[name](c)
			time.Sleep(time.Until(end.Add(-time.Second)))
			files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", p.cmd.Process.Pid))
			Must(b, err)
			b.ReportMetric(float64(len(files)), "open-files")
			c.Wait()
			Eventually(b, "it serves again", func() bool {
				response, err := p.send(http.MethodGet, "/v1/devices/"+device+"/history", "")
				if err != nil {
					return false
				}
				err = response.Body.Close()
				return err == nil && response.StatusCode == http.StatusOK
			})
			b.ReportMetric(0, "ns/op")
			b.ReportMetric(p.peakMB(), "peak-MB")
		})
	}
}

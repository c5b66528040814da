//go:build unix

package e2e

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection/grpc_reflection_v1"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/pgtest"
)

func TestTheDemoServesLiveValuesOnRESTAndGRPC(t *testing.T) {
	t.Parallel()
	p := serving(t, "demo", "--calm")
	first := p.awaitDevices(5)[0]
	Equal(t, "loops", len(get(p, "/v1/loops", new(pb.ListLoopsResponse)).GetLoops()), 2)

	conn := p.dial()
	Eventually(t, "a value moves", func() bool {
		response, err := pb.NewDeviceServiceClient(conn).GetDevice(t.Context(), &pb.GetDeviceRequest{Id: first.GetTag()})
		Must(t, err)
		return response.GetDevice().GetVariables()[0].GetValue() != first.GetVariables()[0].GetValue()
	})
	health, err := grpc_health_v1.NewHealthClient(conn).Check(t.Context(), &grpc_health_v1.HealthCheckRequest{Service: "hartgate.v1.DeviceService"})
	Must(t, err)
	Equal(t, "health", health.GetStatus(), grpc_health_v1.HealthCheckResponse_SERVING)
	stream, err := grpc_reflection_v1.NewServerReflectionClient(conn).ServerReflectionInfo(t.Context())
	Must(t, err)
	Must(t, stream.Send(&grpc_reflection_v1.ServerReflectionRequest{MessageRequest: &grpc_reflection_v1.ServerReflectionRequest_ListServices{}}))
	services, err := stream.Recv()
	Must(t, err)
	Must(t, stream.CloseSend())
	Contains(t, services.String(), "hartgate.v1.HistoryService")
	for path, want := range map[string]string{"/healthz": "ok", "/readyz": "ok", "/openapi.json": `"/v1/devices/{id}/history"`} {
		_, body := p.call(http.MethodGet, path, "")
		Contains(t, body, want)
	}
	p.terminate()
}

func TestEveryReadingReachesPostgreSQLByTheTimeItExits(t *testing.T) {
	t.Parallel()
	url := pgtest.Start(t).Database(t)
	counting := sim.NewTransmitter(7, 1, 1)
	var sampled, lastPolled float64
	counting.Variables[0].Signal = func(time.Time) float64 {
		sampled++
		return sampled
	}
	wire, good := plug(t, "line1", counting, sim.NewTransmitter(6, 2, 2), sim.NewTransmitter(5, 3, 3))
	// Command 1 samples the PV too, but is sent for the unit, and is no reading.
	wire.Do(func() {
		wire.OnExchange = func(e *sim.Exchange) {
			if e.Device == counting && e.Request.Command == hart.ReadVariables {
				lastPolled = sampled
			}
		}
	})
	p := serving(t, "serve", "--config", configFile(t, `
name: plant-a
postgres: {url: %q}
loops: [{%s}, {name: missing, port: /dev/no-such-port}]`, url, good))
	p.awaitDevices(3)
	Contains(t, get(p, "/v1/loops/missing", new(pb.Loop)).GetLastError(), "/dev/no-such-port does not exist")
	Eventually(t, "history has five samples", func() bool {
		history := get(p, "/v1/devices/PT-001/history", new(pb.GetHistoryResponse))
		return len(history.GetSamples()) >= 5
	})
	p.terminate()

	var readings float64
	wire.Do(func() { readings = lastPolled })
	values := pgtest.Column[float64](t, url, `SELECT value FROM hart.readings
		WHERE (gateway, loop, tag, variable, unit, quality) = ('plant-a', 'line1', 'PT-001', 'pv', 'bar', 'QUALITY_GOOD') ORDER BY time`)
	Equal(t, "the last value, from the transaction in flight", values[len(values)-1], readings)
	Equal(t, "values rise", slices.IsSorted(values) && len(slices.Compact(slices.Clone(values))) == len(values), true)
	Equal(t, "last event", pgtest.Column[string](t, url, "SELECT kind FROM hart.events ORDER BY time DESC LIMIT 1")[0], "EVENT_KIND_GATEWAY_STOPPED")
	Equal(t, "writes on the wire", wire.Score().Writes, 0)
}

func TestADeviceLostWhileTheGatewayWasDownEndsInABadSample(t *testing.T) {
	t.Parallel()
	device := sim.NewTransmitter(7, 1, 1)
	wire, settings := plug(t, "line1", device)
	file := configFile(t, "loops: [{%s}]", settings)
	p := serving(t, "serve", "--config", file)
	p.awaitDevices(1)
	p.terminate()

	wire.Do(func() { device.Quirks.Silent = true })
	p = serving(t, "serve", "--config", file)
	Eventually(t, "an event says so", func() bool {
		return len(get(p, "/v1/events?deviceId=PT-001&kinds=EVENT_KIND_DEVICE_OFFLINE", new(pb.ListEventsResponse)).GetEvents()) == 1
	})
	d := get(p, "/v1/devices/pt-001", new(pb.Device))
	Equal(t, "state", fmt.Sprint(d.GetOnline(), d.GetHealth(), d.GetVariables()[0].GetQuality()), "false HEALTH_FAILURE QUALITY_BAD")
	samples := get(p, "/v1/devices/PT-001/history?variable=sv", new(pb.GetHistoryResponse)).GetSamples()
	last := samples[len(samples)-1]
	Equal(t, "last sample", fmt.Sprint(last.Value, " ", last.GetUnit(), " ", last.GetQuality()), "<nil> °C QUALITY_BAD")

	wire.Do(func() { device.Quirks.Silent = false })
	p.awaitDevices(1)
}

package gateway_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// The token "local" is an admin of loop a alone. Loop b is read-only, and has the device B-1.
const slowLoops = `loops:
  - {name: a, port: a, interval: 10s, ` + loopSettings + `}
  - {name: b, port: b, interval: 10s, read_only: true, ` + loopSettings + `}
`

func (r *rig) swapModems() {
	r.stop()
	r.open["a"], r.open["b"] = r.open["b"], r.open["a"]
	r.start()
}

func TestModemsThatExchangeTheirNamesExchangeNoRights(t *testing.T) {
	t.Parallel()
	runWith(t, slowLoops, transmitter(7), func(t *testing.T, r *rig) {
		r.swapModems()
		fault := get(r, "/v1/loops/a", new(pb.Loop)).GetFaults()[0]
		Equal(t, "the fault", fault.GetCode(), "wrong_wire")
		Contains(t, fault.GetText(), "b (port b) answer on the port a", "by-id", "hartgate accept a")

		r.fails("PATCH /v1/devices/B-1/parameters", values(`"message": "X"`), http.StatusForbidden, "read-only")
		r.fails(patch, values(`"message": "X"`), http.StatusBadRequest, "wrong_wire")
		Equal(t, "writes", r.wires["a"].Score().Writes+r.wires["b"].Score().Writes, 0)
		since := time.Now().Add(-30 * time.Second).Format(time.RFC3339)
		samples := get(r, "/v1/devices/B-1/history?startTime="+since, new(pb.GetHistoryResponse)).GetSamples()
		Equal(t, "its history goes on", len(samples) > 1 && samples[0].GetQuality() == pb.Quality_QUALITY_GOOD, true)
		Equal(t, "values read now", len(get(r, "/v1/devices/B-1/variables:read?names=pv", new(pb.ReadVariablesResponse)).GetVariables()), 1)

		r.token = "local"
		r.fails("/v1/devices/B-1", "", http.StatusForbidden)
		r.fails("/v1/loops/a/frames", "", http.StatusForbidden, "another loop's devices")
		r.fails("POST /v1/loops/a:accept", "{}", http.StatusForbidden, "limited to a")
		r.token = "writer"
		r.fails("POST /v1/loops/a:accept", "{}", http.StatusForbidden, "admin role")

		r.token = "admin"
		r.swapModems()
		Equal(t, "faults once it is put right", len(get(r, "/v1/loops/a", new(pb.Loop)).GetFaults()), 0)
		r.write(patch, values(`"message": "X"`))
		r.fails("POST /v1/loops/a:accept", "{}", http.StatusBadRequest, "nothing to accept")
	})
}

func TestAnAdminAcceptsTheDevicesOnALoopForGood(t *testing.T) {
	t.Parallel()
	runWith(t, slowLoops, transmitter(7), func(t *testing.T, r *rig) {
		r.wires["b"].Do(func() { r.wires["b"].Devices = append(r.wires["b"].Devices, sim.NewTransmitter(7, 2, 0xB02)) })
		time.Sleep(2 * time.Minute)
		r.swapModems()
		const body = `{"reason": "Rewired", "requestId": "1"}`
		record := r.write("POST /v1/loops/a:accept", body)
		Equal(t, "the record", summary(record), "APPLIED fb07000b01:b>a>a fb07000b02:b>a>a")
		Equal(t, "a repeat", r.write("POST /v1/loops/a:accept", body).GetId(), record.GetId())
		r.write("PATCH /v1/devices/B-1/parameters", values(`"message": "X"`))

		r.restart()
		var places []string
		for _, d := range r.gateway.Devices() {
			places = append(places, fmt.Sprintf("%s %s/%s", d.GetId(), d.GetLoop(), d.GetAnswersOn()))
		}
		Equal(t, "after a restart", strings.Join(places, ", "), "fb07000001 a/b, fb07000b01 a/, fb07000b02 a/")
		Equal(t, "faults of a", len(get(r, "/v1/loops/a", new(pb.Loop)).GetFaults()), 0)
		Equal(t, "the fault of b", get(r, "/v1/loops/b", new(pb.Loop)).GetFaults()[0].GetCode(), "wrong_wire")
	})
}

func TestARequestJustAfterAReloadWaitsForTheDevicesFirstAnswer(t *testing.T) {
	t.Parallel()
	runWith(t, slowLoops, transmitter(7), func(t *testing.T, r *rig) {
		r.reload(strings.ReplaceAll(slowLoops, "10s", "11s"))
		r.write(patch, values(`"message": "X"`))
		r.reload(slowLoops)
		Equal(t, "its tag", get(r, "/v1/devices/PT-001/parameters?names=tag&refresh=true", new(pb.ListParametersResponse)).GetParameters()[0].GetValue().GetStringValue(), "PT-001")
		r.reload(strings.ReplaceAll(slowLoops, "10s", "12s"))
		Equal(t, "values", len(get(r, "/v1/devices/PT-001/variables:read?names=loop_current", new(pb.ReadVariablesResponse)).GetVariables()), 1)

		r.do(func() { r.wires["a"].Devices[0].Quirks.Silent = true })
		r.reload(strings.ReplaceAll(slowLoops, "10s", "11s"))
		began := time.Now()
		r.fails(patch, values(`"message": "Y"`), http.StatusServiceUnavailable, "offline")
		Equal(t, "a silent one is refused once it has been asked", time.Since(began) < 10*time.Second, true)
	})
}

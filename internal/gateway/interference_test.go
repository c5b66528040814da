package gateway_test

import (
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/store/journal"
)

func TestTwoDevicesCannotMoveToOneAddress(t *testing.T) {
	t.Parallel()
	devices := []*sim.Device{sim.NewTransmitter(7, 1, 1), sim.NewTransmitter(7, 2, 2)}
	run(t, devices, func(t *testing.T, r *rig) {
		var calls sync.WaitGroup
		statuses := make([]int, 2)
		for i, id := range []string{"fb07000001", "fb07000002"} {
			calls.Go(func() { statuses[i], _ = r.call("PATCH /v1/devices/"+id+"/parameters", values(`"poll_address": 3`)) })
		}
		calls.Wait()
		slices.Sort(statuses)
		Equal(t, "statuses", [2]int(statuses), [2]int{http.StatusOK, http.StatusBadRequest})
		Equal(t, "writes", r.writes(), 1)
	})
}

func TestAKeypadChangeDuringAWriteIsNotTheCallers(t *testing.T) {
	t.Parallel()
	devices := transmitter(7)
	run(t, devices, func(t *testing.T, r *rig) {
		r.onExchange(func(e *sim.Exchange) {
			if e.Request.Command == hart.WriteMessage {
				Must(t, devices[0].Set("pv_damping", profile.Number(7)))
				devices[0].Changed()
			}
		})
		r.fails(patch, `{"reason": "x", "values": {"message": "M", "pv_damping": 2}, "expected": {"pv_damping": 0.5}}`, http.StatusConflict, "someone else")
		time.Sleep(time.Minute)
		Contains(t, r.trail(""), "PARTIAL", "pv_damping:7>2>7; OBSERVED pv_damping:0.5>>7")
		Equal(t, "writes", r.writes(), 1)
	})
}

func TestAReloadStopsChangesThatAreWaiting(t *testing.T) {
	t.Parallel()
	for _, settings := range []string{
		"loops: [{name: a, port: a, read_only: true, " + loopSettings + "}]",
		"loops: [{name: a, port: a, " + loopSettings + "}]\nauth: {}",
	} {
		run(t, transmitter(7), func(t *testing.T, r *rig) {
			var calls sync.WaitGroup
			for range 3 {
				calls.Go(func() { r.fails(patch, values(`"message": "M"`), http.StatusForbidden) })
			}
			time.Sleep(100 * time.Millisecond)
			r.reload(settings)
			calls.Wait()
			Equal(t, "writes", r.writes(), 0)
		})
	}
}

func TestWhatADeviceHasBegunIsNeverRejected(t *testing.T) {
	t.Parallel()
	const trim hart.Command = 43
	devices := transmitter(7)
	run(t, devices, func(t *testing.T, r *rig) {
		r.do(func() {
			devices[0].Quirks.Refuses = map[hart.Command]hart.ResponseCode{hart.WriteMessage: hart.DelayRunning}
		})
		r.fails(patch, values(`"message": "M"`), http.StatusGatewayTimeout)
		for _, code := range []hart.ResponseCode{hart.Busy, hart.DelayDead} {
			r.do(func() { devices[0].Quirks.Refuses[trim] = hart.DelayStarted })
			r.onExchange(func(e *sim.Exchange) {
				if e.Request.Command == trim {
					devices[0].Quirks.Refuses[trim] = code
				}
			})
			record := r.fails("POST /v1/devices/PT-001/actions/trim_pv_zero", `{"reason": "x"}`, http.StatusGatewayTimeout)
			Equal(t, "outcome", record.GetOutcome(), pb.Outcome_OUTCOME_UNKNOWN)
			Equal(t, "last code", record.GetCommands()[0].GetResponseCode(), uint32(code))
		}
	})
}

// leaveOpen stops the gateway, and leaves a preview in the journal as a crash leaves an intent.
func (r *rig) leaveOpen(intent *pb.AuditRecord) {
	r.stop()
	j, err := journal.Open(r.t.Context(), journal.Options{Dir: r.load().DataDir, Log: Log(r.t)})
	Must(r.t, err)
	intent.Id, intent.Outcome = "open", pb.Outcome_OUTCOME_PENDING
	Must(r.t, j.AppendAudit(r.t.Context(), intent))
	Must(r.t, j.Close())
}

func TestAValueWrittenWithItsUnitIsRecordedInThatUnit(t *testing.T) {
	t.Parallel()
	const both = `"pv_unit": "mbar", "pv_upper_range": 5000`
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		check := func(what string, record *pb.AuditRecord) {
			change := record.GetChanges()[1]
			Equal(t, what, change.GetName()+" "+change.GetUnitBefore()+">"+change.GetUnit(), "pv_upper_range bar>mbar")
		}
		preview := r.write(patch, `{"validateOnly": true, "values": {`+both+`}}`)
		check("preview", preview)
		check("write", r.write(patch, values(both)))
		preview.Changes[1].Unit, preview.Changes[1].UnitBefore = "bar", ""
		r.leaveOpen(preview)
		r.start()
		check("settled", get(r, "/v1/audit/open", new(pb.AuditRecord)))
	})
}

func TestAKeypadChangeIsNoEffectOfAWriteThatACrashPrevented(t *testing.T) {
	t.Parallel()
	devices := transmitter(7)
	run(t, devices, func(t *testing.T, r *rig) {
		r.leaveOpen(r.write(patch, `{"validateOnly": true, "values": {"pv_damping": 2}}`))
		r.do(func() { Must(t, devices[0].Set("pv_upper_range", profile.Number(8))); devices[0].Changed() })
		r.start()
		Equal(t, "trail", r.trail(""), "REJECTED pv_damping:0.5>2>0.5; OBSERVED pv_upper_range:10>>8")
	})
}

func TestASquawkExplainsNoLaterChange(t *testing.T) {
	t.Parallel()
	device := model(t, "stratos-pro-a211-ph", 1)
	run(t, []*sim.Device{device}, func(t *testing.T, r *rig) {
		r.write("POST /v1/devices/AT-001/actions/squawk", `{"reason": "x"}`)
		time.Sleep(70 * time.Second)
		r.stop()
		r.do(func() { Must(t, device.Set("out2.b.filter_time", profile.Number(5))); device.Changed() })
		r.start()
		Equal(t, "trail", r.trail(""), "APPLIED; OBSERVED")
	})
}

func TestALimitedTokenCanUseATagThatAnotherLoopHasToo(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		r.wires["b"].Do(func() { r.wires["b"].Devices[0].SetTag("PT-001", "") })
		r.settings = twoLoops
		r.restart()
		r.fails("/v1/devices/PT-001", "", http.StatusBadRequest, "several devices")
		r.token = "local"
		Equal(t, "loop", get(r, "/v1/devices/PT-001", new(pb.Device)).GetLoop(), "a")
	})
}

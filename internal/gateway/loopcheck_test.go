package gateway_test

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

const (
	fixCurrent = "POST /v1/devices/PT-001/actions/fixed_current"
	slowLoop   = "loops: [{name: a, port: a, interval: 20s, backups: false, " + loopSettings + "}]"
)

// onAnalogueLoop has a transmitter whose loop current is 8 mA while it follows the PV.
func onAnalogueLoop(t *testing.T, test func(*testing.T, *rig, *sim.Device)) {
	t.Helper()
	t.Parallel()
	d := sim.NewTransmitter(7, 1, 1)
	d.CurrentOn = true
	d.Variable(d.Mapping[0]).Signal = sim.Steady(2.5)
	runWith(t, slowLoop, []*sim.Device{d}, func(t *testing.T, r *rig) { test(t, r, d) })
}

func fixing(arguments string) string {
	return `{"reason": "loop check", "arguments": {` + arguments + `}}`
}

func (r *rig) loopCurrent() string {
	r.t.Helper()
	v := get(r, "/v1/devices/PT-001/variables:read?names=loop_current", new(pb.ReadVariablesResponse)).GetVariables()[0]
	return fmt.Sprint(v.GetValue(), " ", v.GetUnit())
}

func (r *rig) latestOf(record *pb.AuditRecord) *pb.AuditRecord {
	r.t.Helper()
	return get(r, "/v1/audit/"+record.GetId(), new(pb.AuditRecord))
}

func TestAFixedCurrentEndsAfterItsDurationUnderTheSameRecord(t *testing.T) {
	onAnalogueLoop(t, func(t *testing.T, r *rig, _ *sim.Device) {
		for _, duration := range []string{`-5`, `"-5s"`, `"25h"`, `"soon"`, `"NaN"`, `0.1`, `true`} {
			r.fails(fixCurrent, fixing(`"current": 12, "duration": `+duration), http.StatusBadRequest, "duration")
		}
		r.fails("POST /v1/devices/PT-001/actions/self_test", fixing(`"duration": 5`), http.StatusBadRequest, "not an argument")

		record := r.write(fixCurrent, fixing(`"current": 12, "duration": "2m"`))
		Equal(t, "it is due in", time.Until(record.GetDueTime().AsTime()).Round(5*time.Second), 2*time.Minute)
		time.Sleep(110 * time.Second)
		Equal(t, "until then", r.loopCurrent(), "12 mA")
		time.Sleep(15 * time.Second)
		Equal(t, "afterwards", r.loopCurrent(), "8 mA")
		ended := r.latestOf(record)
		Contains(t, ended.GetDetail(), "has ended it")
		Equal(t, "its end", fmt.Sprint(ended.GetOutcome(), ended.GetDueTime() == nil, len(ended.GetCommands())), "OUTCOME_APPLIED true 2")
		r.restart()
		Equal(t, "the trail", r.trail(""), "APPLIED")
		Equal(t, "writes", r.writes(), 2)
	})
}

func TestAFixedCurrentIsEndedAfterARestartAndASilence(t *testing.T) {
	onAnalogueLoop(t, func(t *testing.T, r *rig, d *sim.Device) {
		record := r.write(fixCurrent, fixing(`"current": 20, "duration": 600`))
		r.restart()
		Equal(t, "before its time", r.loopCurrent(), "20 mA")
		r.do(func() { d.Quirks.Silent = true })
		time.Sleep(10 * time.Minute)
		r.restart()
		Equal(t, "it is still due", r.latestOf(record).GetDueTime() != nil, true)
		r.do(func() { d.Quirks.Silent = false })
		time.Sleep(3 * time.Minute)
		Equal(t, "once it answers", r.loopCurrent(), "8 mA")
		Contains(t, r.latestOf(record).GetDetail(), "has ended it")
	})
}

func TestOnlyALaterFixedCurrentThatIsAppliedCallsTheEndOff(t *testing.T) {
	onAnalogueLoop(t, func(t *testing.T, r *rig, d *sim.Device) {
		first := r.write(fixCurrent, fixing(`"current": 4, "duration": 60`))
		second := r.write(fixCurrent, fixing(`"current": 12, "duration": 120`))
		r.do(func() { d.Quirks.Refuses = map[hart.Command]hart.ResponseCode{40: hart.AccessRestricted} })
		refused := r.fails(fixCurrent, fixing(`"current": 20, "duration": 5`), http.StatusBadRequest)
		Equal(t, "a refused one is due", refused.GetDueTime() != nil, false)
		r.do(func() { d.Quirks.Refuses = nil })
		time.Sleep(90 * time.Second)
		Equal(t, "after the first one's time", r.loopCurrent(), "12 mA")
		Contains(t, r.latestOf(first).GetDetail(), second.GetId())
		time.Sleep(time.Minute)
		Equal(t, "after the second one's", r.loopCurrent(), "8 mA")
	})
}

func TestATrimsRecordHasThePVBeforeAndAfter(t *testing.T) {
	onAnalogueLoop(t, func(t *testing.T, r *rig, d *sim.Device) {
		r.onExchange(func(e *sim.Exchange) {
			if e.Request.Command == 43 {
				d.Variable(d.Mapping[0]).Signal = sim.Steady(0)
			}
		})
		record := r.write("POST /v1/devices/PT-001/actions/trim_pv_zero", `{"reason": "vented"}`)
		Equal(t, "the record", summary(record)+" "+record.GetChanges()[0].GetUnit(), "APPLIED pv:2.5>>0 bar")
	})
}

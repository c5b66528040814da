package gateway_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	pb "github.com/hartgate/hartgate/api/hartgate/v1"
	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestAReplacedValueIsToldFromARoundedOne(t *testing.T) {
	t.Parallel()
	run(t, transmitter(7), func(t *testing.T, r *rig) {
		isReplaced := func(damping string) bool {
			return r.write(patch, values(`"pv_damping": `+damping)).GetChanges()[0].GetReplaced()
		}
		Equal(t, "more digits than a float has", isReplaced("1.23456789012"), false)
		Equal(t, "just above the most", isReplaced("100.5"), true)
		Equal(t, "the nearest value is the old one", isReplaced("250"), true)
		r.write(patch, values(`"pv_damping": 1`))
		restored := r.restoreTo("PT-001", partOf(0xFB07, `"pv_damping": 300`, ""))
		Equal(t, "in a restore", fmt.Sprint(summary(restored), " ", restored.GetChanges()[0].GetReplaced()), "PARTIAL pv_damping:1>300>100 true")

		const writeDamping = 34
		r.onExchange(func(e *sim.Exchange) {
			if e.Request.Command == writeDamping {
				Must(t, e.Device.Set("pv_damping", profile.Number(2.0000002)))
			}
		})
		rounded := r.write(patch, values(`"pv_damping": 2`))
		Equal(t, "the last bit differs", fmt.Sprint(summary(rounded), " ", rounded.GetChanges()[0].GetReplaced(), rounded.GetDetail()), "APPLIED pv_damping:100>2>2.0000002 false")
	})
}

func TestALockedDeviceRefusesAWriteUntilItIsUnlocked(t *testing.T) {
	t.Parallel()
	const device = "/v1/devices/AT-001"
	run(t, []*sim.Device{model(t, "memotrans-mt201", 1)}, func(t *testing.T, r *rig) {
		r.write("POST "+device+"/actions/lock", `{"reason": "x", "arguments": {"mode": "all"}}`)
		refused := r.fails("PATCH "+device+"/parameters", values(`"pv_damping": 2`), 400, "access restricted", "it may be locked")
		Equal(t, "while locked", summary(refused), "REJECTED pv_damping:0.5>2>0.5")
		r.write("POST "+device+"/actions/lock", `{"reason": "x", "arguments": {"mode": "unlocked"}}`)
		r.write("PATCH "+device+"/parameters", values(`"pv_damping": 2`))
	})
}

func TestFramesHaveTheUnitsOfTheirDevice(t *testing.T) {
	t.Parallel()
	run(t, []*sim.Device{model(t, "memotrans-mt201", 1)}, func(t *testing.T, r *rig) {
		time.Sleep(time.Minute)
		r.write("POST /v1/devices/AT-001/commands", `{"reason": "x", "command": 3}`)
		var replies string
		for _, frame := range get(r, "/v1/loops/a/frames", new(pb.ListFramesResponse)).GetFrames() {
			decoded := frame.GetDecoded().AsMap()
			if decoded["command"] == 3.0 {
				replies += fmt.Sprint(decoded["variables"])
			}
		}
		Contains(t, replies, "unit:MΩ")
		Equal(t, "a code in "+replies, strings.Contains(replies, "unit:code"), false)
	})
}

func TestNoSimulatedModelShowsACodeInPlaceOfAName(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"memotrans-mt201", "stratos-multi-e401", "stratos-pro-a411-ph", "stratos-pro-a401-condi"} {
		run(t, []*sim.Device{model(t, name, 1)}, func(t *testing.T, r *rig) {
			for _, p := range get(r, "/v1/devices/AT-001/parameters", new(pb.ListParametersResponse)).GetParameters() {
				shown := fmt.Sprint(p.GetValue().GetStringValue(), p.GetUnit(), p.GetChoices())
				if strings.Contains(shown, "code ") {
					t.Errorf("%s of %s shows %s", p.GetName(), name, shown)
				}
			}
		})
	}
}

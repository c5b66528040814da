package sim_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func ask(d *sim.Device, command hart.Command, data ...byte) hart.Reply {
	return d.Answer(hart.Request{Command: command, Data: data}, hart.Primary, time.Now())
}

func TestEveryCommandTellsTheSameLoopCurrent(t *testing.T) {
	t.Parallel()
	// Floats by IEEE 754. Three quarters of the range are 16 mA.
	const mA4, mA8, mA16, percent75 = "40800000", "41000000", "41800000", "42960000"
	devices := map[string]*sim.Device{}
	for _, revision := range []uint8{5, 6, 7} {
		devices[fmt.Sprint("HART ", revision)] = sim.NewTransmitter(revision, 1, 1)
	}
	for _, name := range []string{"memotrans-mt201", "stratos-multi-e401", "stratos-pro-a411-ph", "stratos-pro-a201-condi"} {
		d, err := sim.NewModel(profile.Builtin().Named(name), 1, 1)
		Must(t, err)
		devices[name] = d
	}
	for name, d := range devices {
		upper, _ := d.Get("pv_upper_range").Number()
		d.Measure("pv", sim.Steady(0.75*upper))
		check := func(state, current string, isFixed bool) {
			t.Helper()
			what := name + ", " + state + ": "
			reply := ask(d, 2)
			Equal(t, what+"command 2", fmt.Sprintf("%x", reply.Data), current+percent75)
			Equal(t, what+"the status bit", reply.Status&hart.LoopCurrentFixed != 0, isFixed)
			Equal(t, what+"command 3", fmt.Sprintf("%x", ask(d, 3).Data[:4]), current)
			if d.Identity.Revision == 7 {
				slots := ask(d, 9, 245, 244).Data
				Equal(t, what+"command 9", fmt.Sprintf("%x %x", slots[3:8], slots[11:16]), "27"+current+" 39"+percent75)
			}
			if !d.Get("analog.out1.current").IsAbsent() {
				Equal(t, what+"command 60", fmt.Sprintf("%x", ask(d, 60, 0).Data), "0027"+current+percent75)
			}
		}
		check("in multidrop", mA4, true)
		ask(d, 6, 0, 1)
		check("alone", mA16, false)
		if ask(d, 40, 0x41, 0, 0, 0).Code == hart.Success {
			check("fixed by command 40", mA8, true)
		}
		ask(d, 6, 2, 0)
		check("in multidrop again", mA4, true)
		ask(d, 6, 0, 1)
		check("alone again", mA16, false)
	}
}

func TestTheSecondOutputFollowsItsVariableInMultidrop(t *testing.T) {
	t.Parallel()
	d, err := sim.NewModel(profile.Builtin().Named("stratos-pro-a411-ph"), 1, 1)
	Must(t, err)
	d.Measure("temperature", sim.Steady(50))
	Equal(t, "12 mA and 50 %", fmt.Sprintf("%x", ask(d, 60, 1).Data), "0127"+"41400000"+"42480000")
}

func TestADeviceRecallsItsSettings(t *testing.T) {
	t.Parallel()
	const mbar = 8
	before, after := sim.NewTransmitter(7, 1, 1), sim.NewTransmitter(7, 1, 1)
	before.Measure("pv", sim.Steady(2))
	after.Measure("pv", sim.Steady(2))
	Equal(t, "writing the unit", ask(before, 44, mbar).Code, hart.Success)
	Equal(t, "writing the address", ask(before, 6, 9, 1).Code, hart.Success)
	before.SetTag("PT-9", "MOVED")

	stored, err := json.Marshal(before.Memory())
	Must(t, err)
	var memory sim.Memory
	Must(t, json.Unmarshal(stored, &memory))
	after.Recall(memory)
	for _, command := range []hart.Command{0, 1, 2, 7, 13, 14, 15} {
		Equal(t, fmt.Sprint("command ", command), fmt.Sprintf("%x", ask(after, command).Data), fmt.Sprintf("%x", ask(before, command).Data))
	}
}

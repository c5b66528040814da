package loop_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
)

func (r *rig) diagnostics(d *sim.Device) (codes []string) {
	for _, diagnostic := range r.report(d).Description.Diagnostics {
		codes = append(codes, diagnostic.Code)
	}
	return codes
}

func (r *rig) hasGood(d *sim.Device, name string) func() bool {
	return func() bool {
		series := r.series(d, name)
		return len(series) > 0 && series[len(series)-1].Quality == devices.Good
	}
}

func TestADeviceWithoutValuesSaysSoAndLeavesTheWire(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		fault      string
		revision   uint8
		diagnostic string
		returns    time.Duration
	}{
		{"identity-only", 5, "no_values", 90 * time.Second},
		{"identity-only", 7, "no_values", 90 * time.Second},
		{"short-frames", 4, "short_frames_only", 3 * time.Minute},
		{"short-frames", 7, "no_values", 3 * time.Minute},
		{"busy", 7, "no_values", 40 * time.Second},
		{"no-pv", 5, "no_values", 40 * time.Second},
		{"no-pv", 7, "no_values", 40 * time.Second},
	} {
		t.Run(fmt.Sprint(c.fault, c.revision), func(t *testing.T) {
			odd, other := sim.NewTransmitter(c.revision, 1, 1), sim.NewTransmitter(7, 2, 2)
			odd.Mapping, odd.Identity.LastVariable, odd.Status = odd.Mapping[:1], 0, hart.MoreStatus|hart.ConfigChanged
			run(t, sign(odd, other), func(r *rig) {
				r.config.Addresses = r.config.Addresses[:2]
				end := r.inject(c.fault)
				r.start(30 * time.Second)
				Equal(t, "diagnostics", fmt.Sprint(r.diagnostics(odd)), "["+c.diagnostic+"]")
				Equal(t, "health", devices.Worst(r.report(odd).Description.Diagnostics), devices.Failure)
				Equal(t, "quality of the pv", r.series(odd, "pv")[0].Quality, devices.Bad)

				// A reading of the other device takes 0.732 s, so the whole wire would carry 819.
				r.watch(10 * time.Minute)
				r.between("readings of the other device", len(r.series(other, "pv")), 819*95/100, 820)
				r.locked(func() { Equal(t, "devices gone offline", r.offlines, 0) })

				end()
				r.within(c.returns, "a value", r.hasGood(odd, "pv"))
				Equal(t, "health afterwards", devices.Worst(r.report(odd).Description.Diagnostics), devices.OK)
			})
		})
	}
}

func TestAnIOSystemThatCannotListItsDevicesIsNotHealthy(t *testing.T) {
	t.Parallel()
	plant := transmitters(2)
	run(t, plant, func(r *rig) {
		overHARTIP(r)
		end := r.inject("unlisted")
		r.start(time.Minute)
		server := &sim.Device{Identity: hart.Identity{ID: hart.DeviceID{0xFB, 0x10, 0, 0, 1}}}
		Equal(t, "diagnostics", fmt.Sprint(r.diagnostics(server)), "[sub_devices_unlisted]")
		Contains(t, r.report(server).Description.Diagnostics[0].Text, "command 74 is refused")
		end()
		r.within(3*time.Minute, "a sub-device", r.hasGood(plant[1], "pv"))
		Equal(t, "diagnostics afterwards", len(r.diagnostics(server)), 0)
	})
}

func TestEveryUseOfCommand0CopesWithShortFrames(t *testing.T) {
	t.Parallel()
	plant := transmitters(2)
	odd := plant[0]
	odd.Quirks.ShortIdentity, odd.Quirks.Ignores = true, []hart.Command{hart.ReadLongTag}
	run(t, plant, func(r *rig) {
		r.known = []loop.Known{{ID: odd.Identity.ID, Address: new(odd.Address)}}
		r.start(time.Minute)
		reply, err := r.master.Send(t.Context(), odd.Identity.ID, hart.Request{}, loop.Once)
		Must(t, err)
		Equal(t, "bytes of a caller's reply", len(reply.Data), 22)
		for counter := range uint16(2) {
			r.wire.Do(odd.Changed)
			r.within(time.Minute, "the change", func() bool { return r.report(odd).Description.Identity.ChangeCounter == counter+2 })
		}
		r.wire.Do(func() { odd.Address = 9; odd.Changed() })
		r.within(3*time.Minute, "the new address", r.isAt(odd, 9))
		r.locked(func() { Equal(t, "devices gone offline", r.offlines, 0) })
	})
}

func TestAnotherRevisionIsNoticedWithTheFlagStuck(t *testing.T) {
	t.Parallel()
	plant := sign(sim.NewTransmitter(5, 1, 1), sim.NewTransmitter(7, 2, 2))
	run(t, plant, func(r *rig) {
		for _, d := range plant {
			d.Changed()
		}
		r.start(time.Minute)
		r.inject("revision:1")
		r.inject("revision:2")
		time.Sleep(45 * time.Second)
		r.watch(20 * time.Second)
		r.readsAll(plant)
		Equal(t, "command 3 to what is HART 7 now", r.sent(plant[0], hart.ReadDynamicVariables), 0)
		Equal(t, "command 9 to what is HART 5 now", r.sent(plant[1], hart.ReadVariables), 0)
		Equal(t, "its long tag", r.report(plant[1]).Description.LongTag, "")
	})
}

func TestAReadOnDemandGetsTheValuesThatWaitForTheMapping(t *testing.T) {
	t.Parallel()
	d := sim.NewTransmitter(5, 1, 1)
	d.Variables[1].Unit = d.Variables[0].Unit
	d.Changed()
	run(t, sign(d), func(r *rig) {
		r.start(time.Minute)
		for try := range 20 {
			time.Sleep(time.Duration(try) * 70 * time.Millisecond)
			began := time.Now()
			values, err := r.master.Read(t.Context(), d.Identity.ID, []string{"pv"})
			Must(r.t, err)
			Equal(r.t, "the value", values[0].Value, signature(d.Identity.ID, 0))
			Equal(r.t, "it takes its first turn", time.Since(began) < 3*time.Second, true)
		}
	})
}

func TestOtherDeviceVariablesAreReadOnDemandOrWhenScheduled(t *testing.T) {
	t.Parallel()
	plant := sign(sim.NewTransmitter(6, 1, 1), sim.NewTransmitter(7, 2, 2))
	for _, d := range plant {
		d.Mapping, d.Identity.LastVariable = d.Mapping[:2], 5
	}
	run(t, plant, func(r *rig) {
		r.config.Rates.Variables = map[string]loop.Interval{"variable_2": every(10 * time.Second)}
		r.start(time.Minute)
		r.watch(100 * time.Second)
		for _, d := range plant {
			r.between("scheduled readings", len(r.series(d, "variable_2")), 9, 11)
			Equal(t, "readings that nobody has asked for", len(r.series(d, "variable_3")), 0)
		}
		for _, d := range plant {
			values, err := r.master.Read(t.Context(), d.Identity.ID, []string{"variable_3"})
			Must(t, err)
			Equal(t, "on demand", values[0].Value, signature(d.Identity.ID, 3))
			values, err = r.master.Read(t.Context(), d.Identity.ID, nil)
			Must(t, err)
			Equal(t, "all that it has", len(values), 4)
			_, err = r.master.Read(t.Context(), d.Identity.ID, []string{"variable_5"})
			Fails(t, err, "does not provide")
		}
	})
}

func TestSlotsThatCommand9LeavesOutComeByCommand3(t *testing.T) {
	t.Parallel()
	plant := transmitters(1)
	run(t, plant, func(r *rig) {
		r.inject("fixed-slots")
		r.start(30 * time.Second)
		r.watch(30 * time.Second)
		r.readsAll(plant)
		Equal(t, "the PV has its status", r.series(plant[0], "pv")[0].HasLimit, true)
	})
}

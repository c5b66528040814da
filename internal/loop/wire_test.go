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
	"github.com/hartgate/hartgate/internal/loop/link"
)

func TestEachRevisionIsPolledInItsOwnWay(t *testing.T) {
	t.Parallel()
	plant := transmitters(7)
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		r.watch(30 * time.Second)
		r.readsAll(plant)
		for d, want := range map[*sim.Device]string{plant[0]: "9 f6f7f8f9", plant[4]: "3 ", plant[6]: "9 00010203"} {
			other := r.count(func(e sim.Exchange) bool {
				return e.Device == d && fmt.Sprintf("%d %x", e.Request.Command, e.Request.Data) != want
			})
			Equal(t, "requests other than "+want, other, 0)
		}
		Equal(t, "tag", r.report(plant[6]).Description.Label.Tag, "PT-007")
		Equal(t, "long tag", r.report(plant[6]).Description.LongTag, "PT-007")
		Equal(t, "diagnostics in multidrop", len(r.report(plant[4]).Description.Diagnostics), 0)
		Equal(t, "state", r.loopStatus().State, loop.Polling)
	})
}

func TestValuesFlowBeforeTagsAreRead(t *testing.T) {
	t.Parallel()
	plant := transmitters(3)
	run(t, plant, func(r *rig) {
		r.start(0)
		r.within(2*time.Second, "a first value", func() bool { return len(r.series(plant[0], "pv")) > 0 })
		Equal(t, "tag read already", r.report(plant[0]).Description.Labelled, false)
	})
}

func TestTheWireIsSharedWithoutAFoul(t *testing.T) {
	t.Parallel()
	for _, master := range []hart.Master{hart.Primary, hart.Secondary} {
		for _, faults := range [][]string{
			{},
			{"echo"},
			{"handheld"},
			{"burst:1"},
			{"burst:5"},
			{"noise"},
			{"stray"},
			{"batches"},
			{"burst:1", "handheld"},
			{"burst:1", "noise"},
			{"echo", "noise"},
			{"two-preambles:2"},
			{"many-preambles:2"},
			{"no-preambles:2"},
			{"few-slots:2"},
			{"minimal:2"},
			{"minimal:7"},
			{"delayed:2"},
		} {
			t.Run(fmt.Sprint(master, faults), func(t *testing.T) {
				plant := transmitters(7)
				run(t, plant, func(r *rig) {
					r.config.Link.Master, r.wire.Line.Master = master, master
					for _, fault := range faults {
						r.inject(fault)
					}
					r.start(3 * time.Minute)
					r.watch(time.Minute)
					r.readsAll(plant)
					score := r.wire.Score()
					Equal(t, "collisions", score.Collisions, 0)
					Equal(t, "requests out of turn", score.OutOfTurn, 0)
					r.locked(func() { Equal(t, "devices gone offline", r.offlines, 0) })
					Equal(t, "faults", len(r.loopStatus().Faults), 0)
				})
			})
		}
	}
}

func TestFrameLikeBytesInsideAValue(t *testing.T) {
	t.Parallel()
	plant := transmitters(1)
	run(t, plant, func(r *rig) {
		r.inject("ff-data")
		r.start(30 * time.Second)
		Equal(t, "pv", r.series(plant[0], "pv")[0].Value, 7.999942)
		Equal(t, "damaged replies", r.loopStatus().Counters.Damaged, 0)
	})
}

func TestPollingTakesNearlyAllOfTheWire(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		devices, addresses int
		least              float64
	}{{15, 15, 0.97}, {5, 63, 0.92}} {
		plant := transmitters(c.devices)
		run(t, plant, func(r *rig) {
			r.config.Addresses = loop.NewConfig("", link.Endpoint{}).Addresses[1 : 1+c.addresses]
			r.start(2 * time.Minute)
			const window = 10 * time.Minute
			r.watch(window)
			var useful time.Duration
			for _, d := range plant {
				// Characters in request, reply and link grant, by revision; and the device's turnaround.
				chars := map[uint8]int{5: 14 + 40 + 8, 6: 18 + 49 + 8, 7: 18 + 53 + 8}[d.Identity.Revision]
				useful += time.Duration(len(r.series(d, "pv"))) * (time.Duration(chars)*hart.CharTime(1200) + 8*time.Millisecond)
			}
			if share := float64(useful) / float64(window); share < c.least {
				t.Errorf("%d devices: readings take %.3f of the wire, want %.2f", c.devices, share, c.least)
			}
			r.between("wire use in %", int(100*r.loopStatus().WireUse), 98, 100)
		})
	}
}

func TestABurstingDeviceIsHardlyPolled(t *testing.T) {
	t.Parallel()
	plant := transmitters(5)
	run(t, plant, func(r *rig) {
		end := r.inject("burst:5")
		r.start(3 * time.Minute)
		r.watch(time.Minute)
		Equal(t, "polls", r.sent(plant[4], hart.ReadDynamicVariables), 0)
		r.between("readings", len(r.series(plant[4], "pv")), 60, 120)
		Equal(t, "bursting", r.report(plant[4]).Bursting, true)

		end()
		r.watch(20 * time.Second)
		r.between("polls once it stops", r.sent(plant[4], hart.ReadDynamicVariables), 3, 8)
	})
}

func TestBurstsWithoutStatusDoNotHideABadVariable(t *testing.T) {
	t.Parallel()
	plant := transmitters(1)
	plant[0].Variables[1].Status = 0
	run(t, plant, func(r *rig) {
		r.inject("burst:1")
		r.start(time.Minute)
		r.watch(3 * time.Minute)
		r.between("polls for the status", r.sent(plant[0], hart.ReadVariables), 2, 3)
		for _, v := range r.series(plant[0], "sv") {
			Equal(t, "quality", v.Quality, devices.Bad)
		}
	})
}

func TestARivalMasterAndAJamAreReported(t *testing.T) {
	t.Parallel()
	plant := transmitters(2)
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		end := r.inject("rival")
		r.within(20*time.Second, "the fault", func() bool { return r.fault(loop.DuplicateMaster) != "" })
		Contains(t, r.fault(loop.DuplicateMaster), "another primary master", "secondary")
		end()
		r.within(70*time.Second, "the fault's end", func() bool { return r.fault(loop.DuplicateMaster) == "" })

		end = r.inject("jam")
		r.within(30*time.Second, "offline", r.is(plant[1], loop.Offline))
		r.within(time.Second, "the fault", func() bool { return r.fault(loop.WireBusy) != "" })
		end()
		r.within(20*time.Second, "online", r.is(plant[1], loop.Online))
	})
}

func TestSubDevicesOfAHARTIPServer(t *testing.T) {
	t.Parallel()
	plant := transmitters(7)
	run(t, plant[:6], func(r *rig) {
		r.config = loop.NewConfig("test", link.Endpoint{Medium: link.HARTIPOverTCP})
		r.start(time.Minute)
		r.watch(20 * time.Second)
		r.readsAll(plant[:6])
		Equal(t, "I/O system", r.report(plant[0]).Via.String(), "fb10000001")

		r.wire.Do(func() { r.wire.Devices = append(r.wire.Devices, plant[6]) })
		r.within(3*time.Minute, "a new sub-device", r.is(plant[6], loop.Online))

		end := r.inject("silent:2")
		r.within(20*time.Second, "offline", r.is(plant[1], loop.Offline))
		end()
		r.within(30*time.Second, "online", r.is(plant[1], loop.Online))

		end = r.inject("unplug")
		r.within(2*time.Second, "offline", r.is(plant[3], loop.Offline))
		end()
		r.within(30*time.Second, "online", r.is(plant[3], loop.Online))
	})
}

func TestAnIdleHARTIPSessionIsKeptAlive(t *testing.T) {
	t.Parallel()
	run(t, transmitters(1), func(r *rig) {
		r.config = loop.NewConfig("test", link.Endpoint{Medium: link.HARTIPOverTCP})
		r.config.Addresses, r.config.Rates.Interval = []hart.PollAddress{0}, every(time.Hour)
		r.start(10 * time.Minute)
		Equal(t, "reconnects", r.loopStatus().Reconnects, 0)
		Equal(t, "state", r.loopStatus().State, loop.Polling)
	})
}

package loop_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
)

func TestPortsThatDeliverInBatchesNeedNoSetting(t *testing.T) {
	t.Parallel()
	learnt := map[int]string{
		2: "bytes as they come", 8: "in batches of 8 bytes", 14: "in batches of 14 bytes", 32: "in batches of 32 bytes", 400: "whole frames",
	}
	for batch, summary := range learnt {
		for _, faults := range [][]string{{}, {"slow:1", "slow:2"}, {"handheld"}, {"burst:1"}, {"echo"}, {"stray"}, {"noise"}} {
			t.Run(fmt.Sprint(batch, faults), func(t *testing.T) {
				plant := transmitters(5)
				run(t, plant, func(r *rig) {
					r.wire.Line.Batch = batch
					for _, fault := range faults {
						r.inject(fault)
					}
					r.start(3 * time.Minute)
					r.watch(time.Minute)
					r.readsAll(plant)
					// Another talker can be hit once, before the port has shown it.
					r.between("collisions", r.wire.Score().Collisions, 0, min(len(faults), 1))
					r.locked(func() { Equal(t, "devices gone offline", r.offlines, 0) })
					Contains(t, r.loopStatus().Behaviour.String(), "the port delivers "+summary)
				})
			})
		}
	}
}

func TestABatchingPortIsLearntWhereTheFirstDeviceIsFarUp(t *testing.T) {
	t.Parallel()
	plant := sign(sim.NewTransmitter(7, 40, 1))
	run(t, plant, func(r *rig) {
		r.config = loop.NewConfig("test", link.Endpoint{})
		r.inject("whole-frames")
		r.start(0)
		r.within(40*time.Second, "online", r.is(plant[0], loop.Online))
	})
}

func TestAHandheldThatJoinsABatchingLoopIsSoonLeftItsTurn(t *testing.T) {
	t.Parallel()
	plant := transmitters(3)
	run(t, plant, func(r *rig) {
		r.inject("fifo")
		r.start(2 * time.Minute)
		r.inject("handheld")
		r.watch(time.Minute)
		r.readsAll(plant)
		r.between("collisions", r.wire.Score().Collisions, 0, 1)
	})
}

func TestLateRepliesAreWaitedFor(t *testing.T) {
	t.Parallel()
	plant := transmitters(3)
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		r.inject("late:2")
		time.Sleep(20 * time.Second)
		timeouts := r.loopStatus().Counters.Timeouts
		r.watch(time.Minute)
		r.readsAll(plant)
		Equal(t, "further timeouts", r.loopStatus().Counters.Timeouts-timeouts, 0)
		Contains(t, r.loopStatus().Behaviour.String(), "late, and are waited for")
	})
}

func TestParityErrorsThatCancelInTheChecksumAreCaught(t *testing.T) {
	t.Parallel()
	for _, medium := range []link.Medium{link.Serial, link.SerialOverRFC2217} {
		plant := transmitters(3)
		run(t, plant, func(r *rig) {
			r.config.Endpoint.Medium, r.wire.Line.Telnet = medium, true
			r.inject("parity")
			r.start(time.Minute)
			r.watch(5 * time.Minute)
			r.readsAll(plant)
			r.between("damaged replies", int(r.loopStatus().Counters.Damaged), 40, 100)
		})
	}
}

func TestNoDevicesBlamesTheWiringOnlyInSilence(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		prepare func(*rig)
		want    string
	}{
		"silence":       {func(*rig) {}, "250 Ω"},
		"other traffic": {func(r *rig) { r.inject("burst:20") }, "HART traffic is heard"},
		"damaged bytes": {func(r *rig) { r.wire.Devices[0].Address, r.wire.Line.Noise = 3, 1 }, "only damaged bytes"},
	} {
		run(t, []*sim.Device{sim.NewTransmitter(7, 20, 1)}, func(r *rig) {
			c.prepare(r)
			r.start(2 * time.Minute)
			Contains(t, r.fault(loop.NoDevices), c.want)
			Equal(t, name+" names the resistor", strings.Contains(r.fault(loop.NoDevices), "resistor"), name == "silence")
		})
	}
}

func overHARTIP(r *rig) {
	r.config = loop.NewConfig("test", link.Endpoint{Medium: link.HARTIPOverTCP})
	r.config.Addresses = []hart.PollAddress{0}
}

func TestSilentDevicesBehindALiveServerTurnBadInSeconds(t *testing.T) {
	t.Parallel()
	plant := transmitters(6)
	run(t, plant, func(r *rig) {
		overHARTIP(r)
		r.config.Link.Master = hart.Secondary
		r.inject("strict-server")
		r.start(time.Minute)
		Contains(t, r.loopStatus().Behaviour.String(), "the session is a primary one")
		for _, d := range plant[:5] {
			r.inject(fmt.Sprint("silent:", d.Address))
		}
		time.Sleep(10 * time.Second)
		for _, d := range plant[:5] {
			series := r.series(d, "pv")
			Equal(t, "quality", series[len(series)-1].Quality, devices.Bad)
		}
		r.within(20*time.Second, "offline", r.is(plant[1], loop.Offline))
		Contains(t, r.report(plant[1]).LastError.Text, "its I/O system gets no good reply")
		r.watch(time.Minute)
		r.readsAll(plant[5:])
		Equal(t, "reconnects", r.loopStatus().Reconnects, 0)
	})
}

func TestAReconnectRaisesNoFalseFault(t *testing.T) {
	t.Parallel()
	for _, medium := range []link.Medium{link.Serial, link.HARTIPOverTCP} {
		plant := transmitters(2)
		run(t, plant, func(r *rig) {
			r.config = loop.NewConfig("test", link.Endpoint{Medium: medium})
			r.known = []loop.Known{{ID: hart.DeviceID{1}}} // a device that is gone, and is asked for first
			r.start(2 * time.Minute)
			end := r.inject("unplug")
			time.Sleep(5 * time.Second)
			end()
			r.within(30*time.Second, "online", func() bool {
				Equal(t, "fault", r.fault(loop.NoDevices), "")
				return r.is(plant[1], loop.Online)()
			})
		})
	}
}

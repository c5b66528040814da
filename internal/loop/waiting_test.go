package loop_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/virtual"
)

func (r *rig) searchAllAddresses() {
	r.config.Addresses = loop.NewConfig("", link.Endpoint{}).Addresses
}

func (r *rig) plugIn(devices ...*sim.Device) {
	r.wire.Do(func() { r.wire.Devices = append(r.wire.Devices, devices...) })
}

func (r *rig) haveValues(plant ...*sim.Device) func() bool {
	return func() bool {
		return !slices.ContainsFunc(plant, func(d *sim.Device) bool { return len(r.series(d, "pv")) == 0 })
	}
}

// change stands for a write of so many requests, with a pause for its record after the first. It returns how long it took.
func (r *rig) change(ctx context.Context, d *sim.Device, requests int) time.Duration {
	began := time.Now()
	ctx = loop.ForChange(ctx)
	for i := range requests {
		_, err := r.master.Send(ctx, d.Identity.ID, hart.Request{Command: hart.ReadMessage}, loop.Once)
		if err != nil && ctx.Err() == nil {
			r.t.Error(err)
		}
		if i == 0 {
			time.Sleep(50 * time.Millisecond)
		}
	}
	return time.Since(began)
}

func (r *rig) polls() int {
	return r.count(func(e sim.Exchange) bool { return e.Request.Command == hart.ReadVariables })
}

func TestAFullLoopGivesFirstValuesWritesAndANewDeviceSoon(t *testing.T) {
	t.Parallel()
	plant := transmitters(15)
	run(t, plant, func(r *rig) {
		r.searchAllAddresses()
		r.start(0)
		r.within(27*time.Second, "a first value from each", r.haveValues(plant...))
		for _, d := range plant[:5] {
			r.between("ms for a change during the first scan", int(r.change(r.t.Context(), d, 3).Milliseconds()), 1700, 2900)
		}
		r.within(2*time.Minute, "the end of the first scan", func() bool { return r.loopStatus().Settled })

		added := sign(sim.NewTransmitter(7, 40, 0x140))[0]
		r.plugIn(added)
		Must(t, r.master.Scan(r.t.Context(), nil))
		r.within(30*time.Second, "a value from address 40", r.haveValues(added))
	})
}

func TestADeviceInARowThatNeedsMorePreamblesIsNotPassedOver(t *testing.T) {
	t.Parallel()
	plant := transmitters(4)
	run(t, plant, func(r *rig) {
		r.inject("many-preambles:3")
		r.start(0)
		r.within(13*time.Second, "a first value from each", r.haveValues(plant...))
	})
}

func TestALoopThatIsWiredLateIsScannedAfterItsFirstDevice(t *testing.T) {
	t.Parallel()
	plant := transmitters(8)
	run(t, nil, func(r *rig) {
		r.start(30 * time.Second)
		r.plugIn(plant...)
		r.within(25*time.Second, "a first value from each", r.haveValues(plant...))
	})
}

func TestChangesLeavePollingHalfOfTheWire(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ requests, leastAtFirst int }{
		"a stream of writes": {requests: 3, leastAtFirst: 6},
		"a long restore":     {requests: 1000, leastAtFirst: 15},
	} {
		plant := transmitters(2)
		run(t, plant, func(r *rig) {
			r.config.Addresses = r.config.Addresses[:2]
			r.start(15 * time.Second)
			virtual.Go(r.t, func(ctx context.Context) {
				for ctx.Err() == nil {
					r.change(ctx, plant[0], c.requests)
				}
			})
			r.watch(30 * time.Second)
			r.between(name+": polls in the first 30 s", r.polls(), c.leastAtFirst, 20)
			r.watch(time.Minute)
			r.between(name+": polls in the next minute", r.polls(), 37, 48)
		})
	}
}

func TestADeviceThatStopsAnsweringPollsLeavesEveryOtherOneToTheRest(t *testing.T) {
	t.Parallel()
	plant := transmitters(4)
	run(t, plant, func(r *rig) {
		r.inject("burst:1")
		r.start(time.Minute)
		r.inject("short-frames:4")
		time.Sleep(20 * time.Second)
		r.watch(time.Minute)
		r.readsAll(plant[1:3])
	})
}

func TestAReplacementIsFoundWithinAMinuteUnasked(t *testing.T) {
	t.Parallel()
	for _, address := range []hart.PollAddress{0, 2} {
		for _, after := range []time.Duration{0, 70 * time.Second} {
			plant := transmitters(3)
			run(t, plant, func(r *rig) {
				r.searchAllAddresses()
				r.config.Rates.Interval = every(10 * time.Second)
				r.start(time.Minute)
				r.inject("silent:2")
				r.within(30*time.Second, "offline", r.is(plant[1], loop.Offline))
				time.Sleep(after)
				spare := sign(sim.NewTransmitter(7, address, 0x200))[0]
				r.plugIn(spare)
				r.within(45*time.Second, fmt.Sprint("a value from address ", address), r.haveValues(spare))
			})
		}
	}
}

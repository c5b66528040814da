package loop_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/devices/match"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/virtual"
)

func TestIntervalsAreKeptAndPacked(t *testing.T) {
	t.Parallel()
	plant := transmitters(3)
	run(t, plant, func(r *rig) {
		r.config.Rates = loop.Rates{Interval: every(20 * time.Second), Variables: map[string]loop.Interval{"qv": loop.Off}}
		r.config.Devices = []loop.DeviceRates{
			{Selector: match.Selector{Tag: "pt-001"}, Rates: loop.Rates{Variables: map[string]loop.Interval{"pv": every(2 * time.Second), "sv": every(5 * time.Second)}}},
			{Selector: match.Selector{Address: new(hart.PollAddress(2))}, Rates: loop.Rates{Interval: every(10 * time.Second)}},
		}
		r.start(time.Minute)
		r.watch(200 * time.Second)
		r.between("fast pv", len(r.series(plant[0], "pv")), 99, 101)
		r.between("slower sv", len(r.series(plant[0], "sv")), 39, 41)
		r.between("tv at the loop's interval", len(r.series(plant[0], "tv")), 9, 11)
		r.between("requests for all three", r.sent(plant[0], hart.ReadVariables), 99, 110)
		Equal(t, "qv, which is off", len(r.series(plant[0], "qv")), 0)
		r.between("qv by the device's interval", len(r.series(plant[1], "qv")), 19, 21)
		r.between("third device", r.sent(plant[2], hart.ReadVariables), 9, 11)
		Equal(t, "overload", r.fault(loop.Overloaded), "")
	})
}

func TestOverloadIsMeasuredAndSharedFairly(t *testing.T) {
	t.Parallel()
	plant := transmitters(4)
	run(t, plant, func(r *rig) {
		// A reading takes 0.732 s, so three each second and one in four ask for 238 %.
		r.config.Addresses, r.config.Rates.Interval = r.config.Addresses[:4], every(time.Second)
		r.config.Devices = []loop.DeviceRates{{Selector: match.Selector{ID: plant[3].Identity.ID.String()}, Rates: loop.Rates{Interval: every(4 * time.Second)}}}
		r.start(2 * time.Minute)
		r.watch(238 * time.Second)
		r.between("demand in %", int(100*r.loopStatus().Demand), 233, 243)
		Contains(t, r.fault(loop.Overloaded), "ask for 23")
		for _, d := range plant[:3] {
			r.between("readings at 1 s", len(r.series(d, "pv")), 92, 106)
		}
		r.between("readings at 4 s", len(r.series(plant[3], "pv")), 21, 30)
	})
}

func TestFastVariablesSurviveAnOverload(t *testing.T) {
	t.Parallel()
	plant := transmitters(3)
	run(t, plant, func(r *rig) {
		r.config.Rates.Interval = every(time.Second)
		r.config.Devices = []loop.DeviceRates{{Selector: match.Selector{Tag: "PT-003"}, Rates: loop.Rates{Interval: loop.Fast}}}
		r.start(time.Minute)
		r.watch(100 * time.Second)
		r.between("fast readings", len(r.series(plant[2], "pv")), 20, 32)
	})
}

func TestACallerGoesNext(t *testing.T) {
	t.Parallel()
	plant := transmitters(15)
	run(t, plant, func(r *rig) {
		r.start(2 * time.Minute)
		began := time.Now()
		values, err := r.master.Read(r.t.Context(), plant[8].Identity.ID, []string{"sv"})
		Must(t, err)
		Equal(t, "value", values[0].Value, signature(plant[8].Identity.ID, 1))
		r.between("wait in ms", int(time.Since(began).Milliseconds()), 400, 1300)

		_, err = r.master.Read(r.t.Context(), plant[8].Identity.ID, []string{"ph"})
		Fails(t, err, `"ph" is not one of its variables`)
		_, err = r.master.Send(r.t.Context(), hart.DeviceID{}, hart.Request{}, loop.Retry)
		Equal(t, "unknown device", errors.Is(err, loop.ErrOffline), true)
	})
}

func TestCallersCannotStarvePolling(t *testing.T) {
	t.Parallel()
	plant := transmitters(3)
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		ctx, cancel := context.WithCancel(r.t.Context())
		var refused atomic.Int32
		for range loop.QueueLimit + 5 {
			virtual.Go(r.t, func(context.Context) {
				for ctx.Err() == nil {
					_, err := r.master.Send(ctx, plant[0].Identity.ID, hart.Request{Command: hart.ReadMessage}, loop.Retry)
					if errors.Is(err, loop.ErrQueueFull) {
						refused.Add(1)
						return
					}
				}
			})
		}
		r.watch(100 * time.Second)
		cancel()
		Equal(t, "refused callers", refused.Load(), 5)
		r.between("readings", len(r.series(plant[2], "pv")), 20, 25)
		r.between("callers' requests", r.sent(plant[0], hart.ReadMessage), 70, 90)
	})
}

func TestARequestForOnceIsNeverRepeated(t *testing.T) {
	t.Parallel()
	plant := transmitters(1)
	plant[0].Quirks.Ignores = []hart.Command{42}
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		for repeat, want := range map[loop.Repeat]int{loop.Once: 1, loop.Retry: 4} {
			before := r.wire.Score().Commands[42]
			_, err := r.master.Send(r.t.Context(), plant[0].Identity.ID, hart.Request{Command: 42}, repeat)
			Equal(t, "unanswered", errors.Is(err, loop.ErrUnanswered), true)
			Equal(t, "times sent", r.wire.Score().Commands[42]-before, want)
		}
		time.Sleep(10 * time.Second)
		Equal(t, "presence", r.report(plant[0]).Presence, loop.Online)
	})
}

func TestABusyDeviceStarvesNobodyAndTurnsBad(t *testing.T) {
	t.Parallel()
	plant := transmitters(3)
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		end := r.inject("busy:2")
		r.watch(time.Minute)
		r.between("readings of another", len(r.series(plant[0], "pv")), 30, 42)
		for _, v := range r.series(plant[1], "pv")[1:] {
			Equal(t, "quality", v.Quality, devices.Bad)
		}
		Equal(t, "presence", r.report(plant[1]).Presence, loop.Online)
		end()
		time.Sleep(time.Second)
		r.watch(10 * time.Second)
		r.readsAll(plant)
	})
}

func TestAdditionalStatusIsReadOnChangeAndThenSparingly(t *testing.T) {
	t.Parallel()
	plant := transmitters(2)
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		r.watch(time.Minute)
		Equal(t, "command 48 while all is well", r.sent(plant[0], hart.ReadAdditionalStatus), 0)

		diagnostics := func(n int) func() bool {
			return func() bool { return len(r.report(plant[0]).Description.Diagnostics) == n }
		}
		endFirst := r.inject("more-status:1")
		r.within(4*time.Second, "the diagnostic", diagnostics(1))
		r.watch(2 * time.Minute)
		r.between("command 48 while it stays set", r.sent(plant[0], hart.ReadAdditionalStatus), 3, 4)

		r.wire.Do(func() { plant[0].Additional[1] = 4 })
		r.within(35*time.Second, "a second one behind the same flag", diagnostics(2))
		endFirst()
		r.within(4*time.Second, "their end", diagnostics(0))
	})
}

func TestChangesAreNoticedEvenWithTheFlagStuck(t *testing.T) {
	t.Parallel()
	plant := transmitters(7)
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		for _, d := range []*sim.Device{plant[0], plant[4], plant[6]} {
			for i, limit := range []time.Duration{15 * time.Second, time.Minute} {
				tag := []string{"FIRST", "SECOND"}[i]
				r.wire.Do(func() { d.SetTag(tag, ""); d.Changed() })
				r.within(limit, "tag "+tag, func() bool { return r.report(d).Description.Label.Tag == tag })
				Equal(t, "changes", r.report(d).Description.Changes, uint64(i+1))
			}
		}
		r.wire.Do(func() { plant[1].SetTag("QUIET", ""); plant[1].Restart() })
		r.within(15*time.Second, "a cold start", func() bool { return r.report(plant[1]).Description.Label.Tag == "QUIET" })
	})
}

func TestARemappedPVOfHART6IsFollowed(t *testing.T) {
	t.Parallel()
	plant := sign(sim.NewTransmitter(6, 1, 1))
	run(t, plant, func(r *rig) {
		r.start(time.Minute)
		r.wire.Do(func() { plant[0].Mapping = []hart.VariableCode{1, 0}; plant[0].Changed() })
		time.Sleep(time.Second)
		r.watch(20 * time.Second)
		series := r.series(plant[0], "pv")
		Equal(t, "the old series ends in a bad sample", series[0].Quality == devices.Bad && series[0].Unit.Symbol == "bar", true)
		Equal(t, "unit of the pv", series[1].Unit.Symbol, "°C")
		Equal(t, "variables", len(r.report(plant[0]).Description.Variables), 2)
	})
}

package loop_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/virtual"
)

func (r *rig) scan(addresses ...hart.PollAddress) {
	r.t.Helper()
	Must(r.t, r.master.Scan(r.t.Context(), addresses))
}

// scanned waits for the end of the scan, and returns it as "done/total", with the serial number of each device and a + for a new one.
func (r *rig) scanned(limit time.Duration) string {
	r.t.Helper()
	r.within(limit, "the end of the scan", func() bool { return !r.loopStatus().Scan.Ended.IsZero() })
	scan := r.loopStatus().Scan
	var text strings.Builder
	fmt.Fprintf(&text, "%d/%d", scan.Done, len(scan.Addresses))
	for _, found := range scan.Found {
		fmt.Fprintf(&text, " %x", found.ID[3:])
		if found.IsNew {
			text.WriteString("+")
		}
	}
	return text.String()
}

func TestAScanFollowsADeviceOutsideTheLoopsAddresses(t *testing.T) {
	t.Parallel()
	plant := append(transmitters(1), sign(sim.NewTransmitter(7, 40, 0x140))...)
	run(t, plant, func(r *rig) {
		r.config.Addresses = r.config.Addresses[:2]
		r.start(10 * time.Second)
		Equal(t, "a scan before one is asked for", r.loopStatus().Scan, nil)
		r.scan()
		Equal(t, "its own addresses", r.scanned(10*time.Second), "2/2 0101")
		r.scan(41, 1)
		Equal(t, "done at first", r.loopStatus().Scan.Done, 0)
		r.scan(40, 41)
		Equal(t, "two requests together", r.scanned(15*time.Second), "3/3 0101 0140+")
		Equal(t, "the address found", *r.loopStatus().Scan.Found[1].Address, 40)
		r.watch(10 * time.Second)
		r.readsAll(plant)
		Equal(t, "followed", r.report(plant[1]).Followed, true)
		Fails(t, r.master.Scan(r.t.Context(), []hart.PollAddress{64}), "end at 63")
	})
}

func TestEndlessScansLeavePollingNearlyHalfOfTheWire(t *testing.T) {
	t.Parallel()
	plant := transmitters(1)
	run(t, plant, func(r *rig) {
		r.searchAllAddresses()
		r.start(5 * time.Second)
		virtual.Go(r.t, func(ctx context.Context) {
			for r.master.Scan(ctx, nil) == nil {
				time.Sleep(300 * time.Millisecond)
			}
		})
		r.watch(time.Minute)
		r.between("polls in the first minute", r.polls(), 18, 24)
		r.watch(time.Minute)
		r.watch(time.Minute)
		r.between("polls in the third minute", r.polls(), 35, 41)
		Equal(t, "state", r.loopStatus().State, loop.Polling)
		r.between("addresses done", r.loopStatus().Scan.Done, 0, 2)
	})
}

func TestAScanEndsWhenNothingCanBeSent(t *testing.T) {
	t.Parallel()
	for _, fault := range []string{"jam", "unplug"} {
		run(t, transmitters(1), func(r *rig) {
			r.config.Addresses = r.config.Addresses[:1]
			r.start(5 * time.Second)
			r.scan(20, 21, 22, 23)
			r.inject(fault)
			r.scanned(45 * time.Second)
			Equal(t, fault+": cut short", r.loopStatus().Scan.IsCutShort, true)
			if fault == "unplug" {
				Equal(t, "a new scan", r.master.Scan(r.t.Context(), nil), loop.ErrPortDown)
			}
		})
	}
}

func TestAFaultThatAScanFindsElsewhereEndsByItself(t *testing.T) {
	t.Parallel()
	plant := []*sim.Device{sim.NewTransmitter(7, 1, 1), sim.NewTransmitter(7, 40, 2), sim.NewTransmitter(7, 40, 3)}
	run(t, plant, func(r *rig) {
		r.config.Addresses = r.config.Addresses[:1]
		r.config.Rates.Interval = every(10 * time.Second)
		r.start(5 * time.Second)
		r.scan(40)
		Equal(t, "the scan", r.scanned(20*time.Second), "1/1")
		Contains(t, r.fault(loop.DuplicateAddress), "address 40")
		r.wire.Do(func() { plant[2].Quirks.Silent = true })
		r.within(time.Minute, "the other device", r.is(plant[1], loop.Online))
		r.within(2*time.Second, "the fault's end", func() bool { return r.fault(loop.DuplicateAddress) == "" })
	})
}

func TestAScanReadsAnIOSystemsListAgain(t *testing.T) {
	t.Parallel()
	plant := transmitters(2)
	run(t, plant[:1], func(r *rig) {
		r.config = loop.NewConfig("test", link.Endpoint{Medium: link.HARTIPOverTCP})
		r.config.Addresses = r.config.Addresses[:1]
		r.start(10 * time.Second)
		r.plugIn(plant[1])
		r.scan()
		Equal(t, "the scan", r.scanned(10*time.Second), "1/1 0001 0101 0102+")
	})
}

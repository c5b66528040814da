package discovery_test

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop/discovery"
)

const probeTime = 600 * time.Millisecond

// prober is a loop on which devices answer at the taken addresses, and nothing elsewhere.
type prober struct {
	*discovery.Search
	taken     []hart.PollAddress
	absentees []discovery.OfflineDevice
	probed    []string
}

func newProber(addresses []hart.PollAddress, taken ...hart.PollAddress) *prober {
	return &prober{Search: discovery.NewSearch(addresses), taken: taken}
}

func (p *prober) IsTaken(a hart.PollAddress) bool           { return slices.Contains(p.taken, a) }
func (p *prober) HasOnline() bool                           { return len(p.taken) > 0 }
func (p *prober) OfflineDevices() []discovery.OfflineDevice { return p.absentees }

func (p *prober) ProbeAddress(_ context.Context, a hart.PollAddress) {
	time.Sleep(probeTime)
	p.probed = append(p.probed, fmt.Sprint(a))
	p.NoteProbed(a, time.Now())
	if p.IsTaken(a) {
		p.NoteIdentified(a, time.Now())
	} else {
		p.NoteVacant(a)
	}
}

// scan runs the scan to its end, and returns the addresses that were probed.
func (p *prober) scan(ctx context.Context) string {
	p.probed = nil
	for job := p.ScanJob(p); job != nil; job = p.ScanJob(p) {
		job(ctx)
	}
	return fmt.Sprint(p.probed)
}

// idle gives the probes all the time that they want.
func (p *prober) idle(ctx context.Context, d time.Duration) {
	p.probed = nil
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(10 * time.Millisecond) {
		if job := p.ProbeJob(time.Now(), p); job != nil {
			job(ctx)
		}
	}
}

func (p *prober) count(what string) int {
	return len(slices.DeleteFunc(slices.Clone(p.probed), func(probed string) bool { return probed != what }))
}

func allAddresses() (all []hart.PollAddress) {
	for a := range hart.MaxPollAddress + 1 {
		all = append(all, a)
	}
	return all
}

func TestAScanTriesTheVacantClassicAddressesTwice(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProber([]hart.PollAddress{1, 2, 15, 16}, 2)
		p.StartScan(time.Now())
		Equal(t, "scanned before", p.HasScanned(), false)
		Equal(t, "the scan", p.scan(t.Context()), "[1 2 15 16 1 15]")
		Equal(t, "scanned and current", p.HasScanned() && p.IsCurrent(), true)
		p.NotePortDown(time.Now())
		Equal(t, "current after the port was down", p.IsCurrent(), false)
		p.ProbeSoon(2)
		p.ProbeSoon(2)
		Equal(t, "an address in question", p.scan(t.Context()), "[2]")
	})
}

func TestProbesKeepToTheirShareOfTheWire(t *testing.T) {
	for name, c := range map[string]struct {
		taken []hart.PollAddress
		share float64
	}{"beside polling": {[]hart.PollAddress{1}, 0.06}, "with no device online": {nil, 0.5}} {
		synctest.Test(t, func(t *testing.T) {
			p := newProber(allAddresses(), c.taken...)
			p.idle(t.Context(), time.Hour)
			share := float64(len(p.probed)) * probeTime.Hours()
			if share > c.share*1.01 || share < c.share*0.95 {
				t.Errorf("%s, probes take %.3f of the wire, want %v", name, share, c.share)
			}
			Equal(t, name+", a classic address is probed more often than a high one", p.count("5") > 2*p.count("40"), true)
		})
	}
}

func TestATakenAddressIsProbedEveryFiveMinutes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProber([]hart.PollAddress{1}, 1)
		p.idle(t.Context(), 59*time.Minute)
		Equal(t, "probes", len(p.probed), 12)
	})
}

func TestADeviceThatHasJustGoneIsSoughtByTurnsAtItsAddressAndByItsID(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newProber(nil, 1)
		var absence discovery.Absence
		absence.Begin(time.Now())
		ask := func(context.Context) {
			time.Sleep(probeTime)
			p.probed = append(p.probed, "id")
		}
		p.absentees = []discovery.OfflineDevice{{Absence: &absence, Since: time.Now(), Address: new(hart.PollAddress(7)), Ask: ask}}
		p.idle(t.Context(), 22*time.Second)
		Equal(t, "every five seconds, ahead of the budget", fmt.Sprint(p.probed), "[7 id 7 id]")
	})
}

func TestAnAddressIsSharedOnlyAfterTwoGarbledProbes(t *testing.T) {
	s := discovery.NewSearch([]hart.PollAddress{3})
	s.NoteGarbled(3)
	Equal(t, "after one", s.IsGarbled(3), false)
	Equal(t, "it is asked again", s.ToScan(), 1)
	s.NoteGarbled(3)
	Equal(t, "after two", s.IsGarbled(3), true)
	s.NoteVacant(3)
	Equal(t, "after silence", s.IsGarbled(3), false)
}

func TestABusyAddressIsAskedFiveTimes(t *testing.T) {
	s := discovery.NewSearch([]hart.PollAddress{3})
	for try := 1; try <= 5; try++ {
		Equal(t, fmt.Sprint("asked again after try ", try), s.NoteBusy(3), try < 5)
	}
	s.NoteUnreadable(3, "too old")
	Equal(t, "the reason", s.WhyUnreadable(3), "too old")
	s.NoteIdentified(3, now)
	Equal(t, "once it has been read", s.WhyUnreadable(3), "")
}

func TestOnlyLateRepliesToProbesAreKept(t *testing.T) {
	s := discovery.NewSearch([]hart.PollAddress{3})
	s.NoteLate(hart.Frame{Address: hart.ShortAddress(3)})
	s.NoteLate(hart.Frame{Address: hart.ShortAddress(4)})
	s.NoteLate(hart.Frame{Address: hart.ShortAddress(3), Command: 3})
	s.NoteLate(hart.Frame{Address: hart.LongAddress(hart.DeviceID{1, 2, 3, 4, 3})})
	Equal(t, "kept", len(s.TakeLate()), 1)
	Equal(t, "kept after that", len(s.TakeLate()), 0)
}

package discovery

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/pace"
)

const (
	// probeShare bounds the time spent on vacant addresses and silent devices after a scan.
	probeShare = 0.06
	// idleProbeShare applies while no device is online, and there is no polling to protect.
	idleProbeShare = 0.5
	// A device that has just fallen silent is probed ahead of the budget, which is paid back afterwards.
	recentlyOffline, probeCredit = time.Minute, 30 * time.Second
)

// The least time between two probes of the same thing.
const (
	offlineProbeEvery    = 5 * time.Second
	classicProbeEvery    = 10 * time.Second
	highProbeEvery       = 40 * time.Second
	unreadableProbeEvery = time.Minute
	// Only a short frame shows a second device at an address that is taken. Such probes are also spaced among themselves.
	takenProbeEvery, takenProbeSpacing = 5 * time.Minute, 30 * time.Second
)

// Absentee is a device that is offline.
type Absentee struct {
	Absence *Absence
	Since   time.Time
	Address *hart.PollAddress // nil where it is unknown
	// Ask asks for the device itself, by its long address.
	Ask pace.Job
}

// ProbeJob shares the budget in turn among silent devices, vacant addresses and taken ones.
func (s *Search) ProbeJob(now time.Time, p Prober) pace.Job {
	share := probeShare
	if !p.HasOnline() {
		share = idleProbeShare
		s.budget.Forgive(now.Add(time.Second))
	}
	silent, isRecent := silentProbe(now, p)
	if isRecent && s.budget.Allows(now.Add(probeCredit)) {
		return s.budget.Charge(share, silent)
	}
	if !s.budget.Allows(now) {
		return nil
	}
	groups := [...]pace.Job{silent, s.vacantProbe(now, p), s.takenProbe(now, p)}
	for i := range groups {
		group := (s.group + i) % len(groups)
		probe := groups[group]
		if probe == nil {
			continue
		}
		return s.budget.Charge(share, func(ctx context.Context) {
			s.group = group + 1
			probe(ctx)
		})
	}
	return nil
}

// silentProbe takes the absentee that has waited longest, and asks by turns for whatever is now at its address and for the device.
func silentProbe(now time.Time, p Prober) (probe pace.Job, isRecent bool) {
	var next Absentee
	for _, a := range p.Absentees() {
		isDue := now.Sub(a.Absence.probedAt) >= offlineProbeEvery
		if isDue && (next.Absence == nil || a.Absence.probedAt.Before(next.Absence.probedAt)) {
			next = a
		}
	}
	if next.Absence == nil {
		return nil, false
	}
	probe = func(ctx context.Context) {
		next.Absence.probes++
		next.Absence.NoteProbed(time.Now())
		if next.Address != nil && next.Absence.probes%2 == 1 {
			p.ProbeAddress(ctx, *next.Address)
		} else {
			next.Ask(ctx)
		}
	}
	return probe, now.Sub(next.Since) < recentlyOffline
}

func (s *Search) vacantProbe(now time.Time, p Prober) pace.Job {
	if len(s.scan) > 0 {
		return nil
	}
	address, found := s.mostOverdue(now, func(a hart.PollAddress) time.Duration {
		switch {
		case s.slots[a].garbled > 0:
			return offlineProbeEvery
		case p.IsTaken(a):
			return 0
		case s.slots[a].unreadable != "":
			return unreadableProbeEvery
		case a <= lastClassicAddress:
			return classicProbeEvery
		}
		return highProbeEvery
	})
	if !found {
		return nil
	}
	return func(ctx context.Context) { p.ProbeAddress(ctx, address) }
}

func (s *Search) takenProbe(now time.Time, p Prober) pace.Job {
	if now.Sub(s.takenAt) < takenProbeSpacing {
		return nil
	}
	address, found := s.mostOverdue(now, func(a hart.PollAddress) time.Duration {
		if p.IsTaken(a) {
			return takenProbeEvery
		}
		return 0
	})
	if !found {
		return nil
	}
	return func(ctx context.Context) {
		s.takenAt = now
		p.ProbeAddress(ctx, address)
	}
}

// mostOverdue returns the address that has waited the most periods, if any has waited one. A period of zero leaves an address out.
func (s *Search) mostOverdue(now time.Time, period func(hart.PollAddress) time.Duration) (address hart.PollAddress, found bool) {
	most := 1.0
	for _, a := range s.addresses {
		every := period(a)
		if every == 0 {
			continue
		}
		overdue := float64(now.Sub(s.slots[a].probedAt)) / float64(every)
		if overdue >= most {
			most = overdue
			address, found = a, true
		}
	}
	return address, found
}

package discovery

import (
	"context"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/pace"
)

const (
	// fewAddresses is the most that a caller may name and have each silent one tried twice.
	fewAddresses = 16
	// sweepWeight is a brisk sweep's claim on the wire, where polling has 1.
	sweepWeight = 3
	// Sweeps are brisk for sweepShare of the time. With sweepCredit of that in advance, one covers all addresses.
	sweepShare, sweepCredit = 0.1, 9 * time.Minute
)

// Progress is how far a sweep has come. A sweep is a scan that a caller has asked for.
type Progress struct {
	Addresses    []hart.PollAddress // ascending
	Done         int                // how many of them have been asked
	Found        []Find
	Began, Ended time.Time
	IsCutShort   bool // a request could not be sent
}

// Find is a device that has answered during a sweep.
type Find struct {
	ID    hart.DeviceID
	IsNew bool // it was not online before
}

// sweep is the latest scan that callers have asked for. Its slices are shared with each Progress, so they are replaced and not changed.
type sweep struct {
	Progress

	pending []hart.PollAddress
	twice   [hart.MaxPollAddress + 1]bool // the addresses at which silence is tried again
}

func (w *sweep) isRunning() bool { return !w.Began.IsZero() && w.Ended.IsZero() }

func (w *sweep) covers(address hart.PollAddress) bool { return slices.Contains(w.Addresses, address) }

func (w *sweep) strike(address hart.PollAddress) {
	w.pending = slices.DeleteFunc(w.pending, func(a hart.PollAddress) bool { return a == address })
}

func (w *sweep) cutShort(now time.Time) {
	if w.isRunning() {
		w.IsCutShort = true
		w.Ended = now
	}
}

// Sweep has addresses probed, whether or not the loop searches them by itself, the vacant ones first.
// They join a sweep that is running, in which no address waits twice.
func (s *Search) Sweep(addresses []hart.PollAddress, p Prober, now time.Time) {
	w := &s.sweep
	if !w.isRunning() {
		*w = sweep{Progress: Progress{Began: now}}
	}
	var vacant, taken []hart.PollAddress
	for _, a := range addresses {
		w.twice[a] = w.twice[a] || len(addresses) <= fewAddresses
		switch {
		case slices.Contains(w.pending, a):
		case p.IsTaken(a):
			taken = append(taken, a)
		default:
			vacant = append(vacant, a)
		}
	}
	w.pending = slices.Concat(w.pending, vacant, taken)
	all := slices.Concat(w.Addresses, addresses)
	slices.Sort(all)
	w.Addresses = slices.Compact(all)
}

// sweepJob is the sweep's next probe, or nil.
func (s *Search) sweepJob(p Prober, now time.Time) pace.Job {
	w := &s.sweep
	if !w.isRunning() || len(w.pending) == 0 {
		return nil
	}
	job := func(ctx context.Context) {
		address := w.pending[0]
		s.sweptLast = true
		// This probe stands in for the scan's first try at the address.
		if i := slices.Index(s.scan, address); i >= 0 {
			s.scan = slices.Delete(s.scan, i, i+1)
		}
		s.probeFor(ctx, p, address)
	}
	if s.isSweepBrisk(now) {
		return s.sweepBudget.Charge(sweepShare, job)
	}
	return job
}

func (s *Search) isSweepBrisk(now time.Time) bool {
	return s.sweep.isRunning() && s.sweepBudget.Allows(now.Add(sweepCredit))
}

// noteSwept takes an address off the sweep's list after a probe that began at a given time, unless it is to have another.
func (s *Search) noteSwept(address hart.PollAddress, began time.Time) {
	w := &s.sweep
	slot := &s.slots[address]
	switch {
	case slot.probedAt.Before(began):
		w.cutShort(time.Now())
	case w.twice[address] && slot.answeredAt.Before(began):
		w.twice[address] = false
	default:
		w.twice[address] = false
		w.strike(address)
	}
}

// NoteFound notes for the sweep that a device has answered. The address is nil for one behind an I/O system.
func (s *Search) NoteFound(address *hart.PollAddress, find Find) {
	w := &s.sweep
	isSought := w.isRunning() && (address == nil || w.covers(*address))
	isListed := slices.ContainsFunc(w.Found, func(f Find) bool { return f.ID == find.ID })
	if isSought && !isListed {
		w.Found = append(slices.Clip(w.Found), find)
	}
}

// EndSweep ends the sweep if every address has been asked, and none that was busy or garbled waits for another try.
func (s *Search) EndSweep(now time.Time) {
	w := &s.sweep
	if !w.isRunning() || len(w.pending) > 0 {
		return
	}
	isUnclear := func(a hart.PollAddress) bool { return w.covers(a) && s.slots[a].garbled+s.slots[a].unnamed > 0 }
	if !slices.ContainsFunc(s.scan, isUnclear) {
		w.Ended = now
	}
}

// Swept is the progress of the latest sweep, which has not begun if none has been asked for.
func (s *Search) Swept() Progress {
	progress := s.sweep.Progress
	progress.Done = len(progress.Addresses) - len(s.sweep.pending)
	return progress
}

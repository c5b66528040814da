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
	// fastScanWeight is a requested scan's claim on the wire while it is fast, where polling has 1.
	fastScanWeight = 3
	// Requested scans are fast for at most fastScanShare of the time. The credit lets one scan of all addresses be fast throughout.
	fastScanShare, fastScanCredit = 0.1, 9 * time.Minute
)

// Progress is how far a scan has come that a caller has requested.
type Progress struct {
	Addresses    []hart.PollAddress // ascending
	Done         int                // how many of them have been asked
	Found        []Found
	Began, Ended time.Time
	IsCutShort   bool // a request could not be sent
}

// Found is a device that has answered during a requested scan.
type Found struct {
	ID    hart.DeviceID
	IsNew bool // it was not online before
}

// requestedScan is the latest scan that callers have asked for. Its slices are shared with each Progress, so they are replaced and not changed.
type requestedScan struct {
	Progress

	pending []hart.PollAddress
	twice   [hart.MaxPollAddress + 1]bool // the addresses at which silence is tried again
}

func (r *requestedScan) isRunning() bool { return !r.Began.IsZero() && r.Ended.IsZero() }

func (r *requestedScan) covers(address hart.PollAddress) bool {
	return slices.Contains(r.Addresses, address)
}

func (r *requestedScan) markDone(address hart.PollAddress) {
	r.pending = slices.DeleteFunc(r.pending, func(a hart.PollAddress) bool { return a == address })
}

func (r *requestedScan) cutShort(now time.Time) {
	if r.isRunning() {
		r.IsCutShort = true
		r.Ended = now
	}
}

// RequestScan has addresses probed, the vacant ones first, even if the loop does not search them by itself. If a
// requested scan is running, the addresses that it is not waiting to probe are added to it.
func (s *Search) RequestScan(addresses []hart.PollAddress, p Prober, now time.Time) {
	w := &s.requested
	if !w.isRunning() {
		*w = requestedScan{Progress: Progress{Began: now}}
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

// requestedScanJob is the requested scan's next probe, or nil.
func (s *Search) requestedScanJob(p Prober, now time.Time) pace.Job {
	w := &s.requested
	if !w.isRunning() || len(w.pending) == 0 {
		return nil
	}
	job := func(ctx context.Context) {
		address := w.pending[0]
		s.lastWasRequested = true
		// This probe also counts as the first try of the loop's own scan at the address.
		if i := slices.Index(s.scan, address); i >= 0 {
			s.scan = slices.Delete(s.scan, i, i+1)
		}
		s.probeFor(ctx, p, address)
	}
	if s.isRequestedScanFast(now) {
		return s.requestedBudget.Charge(fastScanShare, job)
	}
	return job
}

func (s *Search) isRequestedScanFast(now time.Time) bool {
	return s.requested.isRunning() && s.requestedBudget.Allows(now.Add(fastScanCredit))
}

// noteRequestedProbe marks an address as done after a probe that began at a given time, unless it is to be tried twice.
func (s *Search) noteRequestedProbe(address hart.PollAddress, began time.Time) {
	w := &s.requested
	state := &s.states[address]
	switch {
	case state.probedAt.Before(began):
		w.cutShort(time.Now())
	case w.twice[address] && state.answeredAt.Before(began):
		w.twice[address] = false
	default:
		w.twice[address] = false
		w.markDone(address)
	}
}

// NoteFound adds a device to the result of the requested scan. The address is nil for a device behind an I/O system.
func (s *Search) NoteFound(address *hart.PollAddress, find Found) {
	w := &s.requested
	isSought := w.isRunning() && (address == nil || w.covers(*address))
	isListed := slices.ContainsFunc(w.Found, func(f Found) bool { return f.ID == find.ID })
	if isSought && !isListed {
		w.Found = append(slices.Clip(w.Found), find)
	}
}

// EndRequestedScan ends the requested scan if every address has been asked, and none that was busy or garbled waits for another try.
func (s *Search) EndRequestedScan(now time.Time) {
	w := &s.requested
	if !w.isRunning() || len(w.pending) > 0 {
		return
	}
	isUnclear := func(a hart.PollAddress) bool { return w.covers(a) && s.states[a].garbled+s.states[a].unnamed > 0 }
	if !slices.ContainsFunc(s.scan, isUnclear) {
		w.Ended = now
	}
}

// RequestedScan is the progress of the latest requested scan. Its Began is zero if there has been none.
func (s *Search) RequestedScan() Progress {
	progress := s.requested.Progress
	progress.Done = len(progress.Addresses) - len(s.requested.pending)
	return progress
}

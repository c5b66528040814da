package loop

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// Scan has the loop look for devices now: at some poll addresses, or with none at its own. It returns once the
// observer has been told that the scan has begun. A scan that is running takes the addresses in.
func (l *Loop) Scan(ctx context.Context, addresses []hart.PollAddress) error {
	if len(addresses) == 0 {
		addresses = l.config.Addresses
	}
	addresses = slices.Compact(slices.Sorted(slices.Values(addresses)))
	if slices.ContainsFunc(addresses, func(a hart.PollAddress) bool { return a > hart.MaxPollAddress }) {
		return fmt.Errorf("poll addresses end at %d", hart.MaxPollAddress)
	}
	return l.calls.Do(ctx, func() {
		l.prober.beginScan(addresses)
		l.reporter.publish()
	})
}

// beginScan has addresses probed, and the lists of the I/O systems at them read again.
func (p *prober) beginScan(addresses []hart.PollAddress) {
	p.search.RequestScan(addresses, p, time.Now())
	for _, d := range p.roster.all() {
		isSought := slices.ContainsFunc(addresses, d.location.IsAt)
		if isSought && d.liveness.IsOnline() && d.instrument.Identity().IsIOSystem() {
			d.listing.Hurry()
		}
	}
}

// settleScan ends a caller's scan, unless a list is still to be read or a listed device to be asked.
func (p *prober) settleScan() {
	isAwaited := func(d *device) bool {
		if d.liveness.IsOnline() {
			return d.awaitsListing()
		}
		return d.parent != nil && d.absence.IsUrgent()
	}
	if !slices.ContainsFunc(p.roster.all(), isAwaited) {
		p.search.EndRequestedScan(time.Now())
	}
}

// scan describes the latest scan that a caller has asked for, or is nil.
func (r *statusReporter) scan() *Scan {
	progress := r.search.RequestedScan()
	if progress.Began.IsZero() {
		return nil
	}
	scan := &Scan{Addresses: progress.Addresses, Done: progress.Done, Began: progress.Began, Ended: progress.Ended, IsCutShort: progress.IsCutShort}
	for _, find := range progress.Found {
		found := Found{ID: find.ID, IsNew: find.IsNew}
		if d := r.roster.find(find.ID); d != nil {
			found.Address = d.location.Address()
		}
		scan.Found = append(scan.Found, found)
	}
	return scan
}

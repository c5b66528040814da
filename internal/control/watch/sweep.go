package watch

import (
	"context"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/parameters"
	"github.com/hartgate/hartgate/internal/plant"
)

// sweepWait is how long a worker waits for a sweep's blocks before it looks for news again.
const sweepWait = 2 * time.Second

// sweep is a reading of a device's blocks that is under way.
type sweep struct {
	watched []profile.Query // read first
	others  []profile.Query // read in the background
	isRead  bool
}

// wake has the device's news acted on.
func (d *Device) wake() {
	needsWorker := d.inbox.hire()
	if needsWorker {
		d.watcher.spawn(d.work)
	}
}

// work acts on news and reads sweeps by turns, until there is neither.
func (d *Device) work(ctx context.Context) {
	select {
	case <-d.watcher.begun:
	case <-ctx.Done():
	}
	var current *sweep
	for ctx.Err() == nil {
		err := d.TakeTurn(ctx)
		if err != nil {
			return
		}
		n, isDismissed := d.inbox.take(current != nil)
		current = d.actOn(ctx, n, current)
		d.EndTurn()
		if isDismissed {
			return
		}
		if current != nil {
			current.isRead = d.readSweep(ctx, current)
		}
	}
}

// actOn compares new readings, and returns the sweep that is now under way, if one is.
func (d *Device) actOn(ctx context.Context, n news, current *sweep) *sweep {
	if n.changed != "" {
		d.noteSweepDue(ctx, n)
	}
	t, isOnline := d.target()
	if !isOnline {
		return nil // the sweep memo brings the sweep back when the device returns
	}
	for _, block := range t.Profile.Blocks {
		if !n.read[block] {
			continue
		}
		latest := d.watcher.parts.Reader.Latest(d.id, block.Query)
		if latest.Err == nil {
			d.Compare(ctx, t, block, latest.Data)
		}
	}
	switch {
	case n.changed != "" || n.arrived:
		return d.planSweep(ctx, t)
	case current != nil && current.isRead:
		d.endSweep(ctx, t)
		d.stopFollowing(ctx)
		return nil
	}
	return current
}

// noteSweepDue keeps a report of a change on disk until a sweep has dealt with it.
func (d *Device) noteSweepDue(ctx context.Context, n news) {
	memo := d.baseline.note(ctx, sweepMemo)
	followsLastRunsWrite := memo == accountedFor && !d.inbox.lastOwnWrite(time.Now()).exists
	switch {
	case followsLastRunsWrite:
	case !n.isExplained:
		d.baseline.setNote(ctx, sweepMemo, n.changed)
	case memo == "":
		d.baseline.setNote(ctx, sweepMemo, accountedFor)
	}
}

// planSweep takes the watched blocks that are not known yet, and all known ones if the device may have been changed.
func (d *Device) planSweep(ctx context.Context, t plant.Target) *sweep {
	s := new(sweep)
	mayDiffer := d.baseline.note(ctx, sweepMemo) != "" || !t.Identity.HasCounter
	for _, block := range t.Profile.Blocks {
		_, isKnown := d.baseline.get(ctx, block.Key())
		isWatched := slices.ContainsFunc(block.Parameters, func(p *profile.Parameter) bool { return p.Watched && p.Since <= t.Identity.Revision })
		switch {
		case isWatched && (mayDiffer || !isKnown):
			s.watched = append(s.watched, block.Query)
		case isKnown && mayDiffer:
			s.others = append(s.others, block.Query)
		}
	}
	return s
}

// readSweep waits a moment for the sweep's blocks, and reports whether all have been tried.
func (d *Device) readSweep(ctx context.Context, s *sweep) bool {
	t, err := d.watcher.parts.Plant.Target(d.id)
	if err != nil {
		return false
	}
	reader := d.watcher.parts.Reader
	answer, err := reader.Fetch(ctx, t, s.watched, parameters.Options{Wait: new(sweepWait)})
	if err != nil || !answer.Complete() {
		return false
	}
	answer, err = reader.Fetch(ctx, t, s.others, parameters.Options{Wait: new(sweepWait), Background: true})
	return err == nil && answer.Complete()
}

// endSweep observes a change that the device has reported and that no block shows.
func (d *Device) endSweep(ctx context.Context, t plant.Target) {
	own := d.inbox.lastOwnWrite(time.Now())
	report := d.baseline.note(ctx, sweepMemo)
	if report == "" {
		return
	}
	if report != accountedFor {
		d.Observe(ctx, t, nil, report+", and none of the parameters that had been read differs")
	}
	d.baseline.setNote(ctx, sweepMemo, "")
	if own.isUnechoed && own.isRecent {
		d.expectReport(ctx)
	}
}

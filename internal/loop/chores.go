package loop

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/pace"
	"github.com/hartgate/hartgate/internal/loop/schedule"
)

const (
	// routineShare bounds the time spent looking into flags that stay set.
	routineShare = 0.08
	// heartbeatEvery is how often a device with nothing to poll is asked whether it is there.
	heartbeatEvery = 30 * time.Second
	// choreBusyLimit is how long a device may answer a chore with "busy" before that counts as a failure.
	choreBusyLimit = time.Minute
)

// choreJob picks the next read that is not a poll. In order: an awaited list of sub-devices, a probe, a chore, a routine check. A chore is a follow-up
// read that a device's reply has called for, such as command 48. Probes and routine checks each have a budget.
func (l *Loop) choreJob(now time.Time) pace.Job {
	var next *device
	var request hart.Request
	for _, d := range l.roster.all() {
		if !d.mayDoChore(now) {
			continue
		}
		if d.awaitsListing() && d.listing.MayHurry(now) {
			return d.budgeted(schedule.Chores, func(ctx context.Context) { l.prober.listSubDevices(ctx, d) })
		}
		// The longest wait goes first, so that one restless device cannot keep the others waiting.
		chore, hasChore := d.instrument.Chore(now)
		if hasChore && (next == nil || d.pacing.ChoreGoesBefore(&next.pacing)) {
			next = d
			request = chore
		}
	}
	probe := l.search.ProbeJob(now, l.prober)
	switch {
	case probe != nil:
		return probe
	case next != nil:
		return next.budgeted(schedule.Chores, func(ctx context.Context) { l.doChore(ctx, next, request) })
	}
	return l.routineJob(now)
}

// routineJob picks the routine check that is the most overdue.
func (l *Loop) routineJob(now time.Time) pace.Job {
	if !l.routine.Allows(now) {
		return nil
	}
	var next pace.Job
	earliest := now
	offer := func(d *device, due time.Time, job pace.Job) {
		if due.Before(earliest) {
			next = d.budgeted(schedule.Chores, job)
			earliest = due
		}
	}
	for _, d := range l.roster.all() {
		if !d.mayDoChore(now) {
			continue
		}
		if request, due, ok := d.instrument.Routine(); ok {
			offer(d, due, func(ctx context.Context) { l.doChore(ctx, d, request) })
		}
		if !d.plan.HasLiveVariable() {
			offer(d, d.liveness.LastSeen().Add(heartbeatEvery), func(ctx context.Context) { l.requester.checkAlive(ctx, d) })
		}
		if d.instrument.Identity().IsIOSystem() {
			offer(d, d.listing.Due(), func(ctx context.Context) { l.prober.listSubDevices(ctx, d) })
		}
	}
	if next == nil {
		return nil
	}
	return l.routine.Charge(routineShare, next)
}

// doChore sends a chore, and returns the values that were held back until it was done.
func (l *Loop) doChore(ctx context.Context, d *device, request hart.Request) (read []devices.Variable) {
	reply, err := l.requester.askOptional(ctx, d, request, ownWork)
	now := time.Now()
	if err == nil {
		read = l.roster.absorb(d, request, reply)
		d.pacing.NoteReply(schedule.Chores, reply.Code, now)
	}
	if reply.Code.IsPending() {
		busyLimit := choreBusyLimit
		if !d.instrument.Ready() {
			busyLimit = schedule.StaleWhileBusy // no value is read until this chore is over
		}
		waits := d.pacing.ChoreBusy(now, busyLimit)
		if waits {
			return read
		}
		spoiled := d.instrument.Unanswered(request, now)
		l.roster.report(d, spoiled)
	}
	d.pacing.ChoreDone(now)
	return read
}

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
	// followUpBusyLimit is how long a device may answer a follow-up read with "busy" before that counts as a failure.
	followUpBusyLimit = time.Minute
)

// followUpJob picks the next read that is not a poll. In order: an awaited list of sub-devices, a probe, a follow-up read, a routine check.
// A follow-up read is one that a device's reply has called for, such as command 48. Probes and routine checks each have a budget.
func (l *Loop) followUpJob(now time.Time) pace.Job {
	var next *device
	var request hart.Request
	for _, d := range l.roster.all() {
		if !d.mayDoFollowUp(now) {
			continue
		}
		if d.awaitsListing() && d.listing.MayHurry(now) {
			return d.budgeted(schedule.FollowUps, func(ctx context.Context) { l.prober.listSubDevices(ctx, d) })
		}
		// The longest wait goes first, so that one restless device cannot keep the others waiting.
		followUp, hasFollowUp := d.instrument.FollowUp(now)
		if hasFollowUp && (next == nil || d.pacing.FollowUpGoesBefore(&next.pacing)) {
			next = d
			request = followUp
		}
	}
	probe := l.search.ProbeJob(now, l.prober)
	switch {
	case probe != nil:
		return probe
	case next != nil:
		return next.budgeted(schedule.FollowUps, func(ctx context.Context) { l.doFollowUp(ctx, next, request) })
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
			next = d.budgeted(schedule.FollowUps, job)
			earliest = due
		}
	}
	for _, d := range l.roster.all() {
		if !d.mayDoFollowUp(now) {
			continue
		}
		if request, due, ok := d.instrument.Routine(); ok {
			offer(d, due, func(ctx context.Context) { l.doFollowUp(ctx, d, request) })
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

// doFollowUp sends a follow-up read, and returns the values that were held back until it was done.
func (l *Loop) doFollowUp(ctx context.Context, d *device, request hart.Request) (read []devices.Variable) {
	reply, err := l.requester.askOptional(ctx, d, request, ownWork)
	now := time.Now()
	if err == nil {
		read = l.roster.absorb(d, request, reply)
		d.pacing.NoteReply(schedule.FollowUps, reply.Code, now)
	}
	if reply.Code.IsPending() {
		busyLimit := followUpBusyLimit
		if !d.instrument.Ready() {
			busyLimit = schedule.StaleWhileBusy // no value is read until this follow-up read is over
		}
		waits := d.pacing.FollowUpBusy(now, busyLimit)
		if waits {
			return read
		}
		markedBad := d.instrument.Unanswered(request, now)
		l.roster.report(d, markedBad)
	}
	d.pacing.FollowUpDone(now)
	return read
}

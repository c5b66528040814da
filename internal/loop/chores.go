package loop

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
)

const (
	// routineShare bounds the time spent looking into flags that stay set.
	routineShare = 0.08
	// heartbeatEvery is how often a device with nothing to poll is asked whether it is there.
	heartbeatEvery = 30 * time.Second
	// chorePatience is how long a device may answer a chore with "busy" before that counts as a failure.
	chorePatience = time.Minute
)

// choreJob picks what keeps the gateway's knowledge current: what a device has
// given cause for, and probes and routine checks, each within its budget.
func (l *Loop) choreJob(now time.Time) job {
	var next *device
	var request hart.Request
	for _, d := range l.devices {
		if !d.canDoChores(now) {
			continue
		}
		if d.needsListing() {
			return d.rationed(choreWork, func(ctx context.Context) { l.listSubDevices(ctx, d) })
		}
		// The longest wait goes first, so that one restless device cannot keep the others waiting.
		if chore, ok := d.instrument.Chore(now); ok && (next == nil || d.choreWait.until.Before(next.choreWait.until)) {
			next, request = d, chore
		}
	}
	if probe := l.probeJob(now); probe != nil {
		return probe
	}
	if next != nil {
		return next.rationed(choreWork, func(ctx context.Context) { l.doChore(ctx, next, request) })
	}
	return l.routineJob(now)
}

func (d *device) canDoChores(now time.Time) bool {
	return d.presence == Online && d.misses == 0 && !d.doubted && d.choreWait.over(now) && d.delay.allows(choreWork, now) && d.hasRationForChores(now)
}

func (l *Loop) routineJob(now time.Time) job {
	if !l.routine.allows(now) {
		return nil
	}
	var next job
	earliest := now
	offer := func(d *device, due time.Time, j job) {
		if due.Before(earliest) {
			next, earliest = d.rationed(choreWork, j), due
		}
	}
	for _, d := range l.devices {
		if !d.canDoChores(now) {
			continue
		}
		if request, due, ok := d.instrument.Routine(); ok {
			offer(d, due, func(ctx context.Context) { l.doChore(ctx, d, request) })
		}
		if !d.hasLiveVariable() {
			offer(d, d.lastSeen.Add(heartbeatEvery), func(ctx context.Context) { l.checkAlive(ctx, d) })
		}
		if d.instrument.Identity().IsIOSystem() {
			offer(d, d.list.due(), func(ctx context.Context) { l.listSubDevices(ctx, d) })
		}
	}
	if next == nil {
		return nil
	}
	return l.routine.charge(routineShare, next)
}

// doChore returns the values that have been waiting for the chore.
func (l *Loop) doChore(ctx context.Context, d *device, request hart.Request) (read []devices.Variable) {
	reply, err := l.askOptional(ctx, d, request, ownWork)
	now := time.Now()
	if err == nil {
		read = l.absorb(d, request, reply)
		d.delay.note(choreWork, reply.Code)
	}
	if reply.Code.IsPending() {
		waited := d.choreWait.extend(now)
		patience := chorePatience
		if !d.instrument.Ready() {
			patience = staleWhileBusy // no value is read until this chore is over
		}
		if waited < patience {
			return read
		}
		l.report(d, d.instrument.Unanswered(request, now))
	}
	d.choreWait = wait{until: now}
	return read
}

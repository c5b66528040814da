package loop

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/lib/pace"
	"github.com/hartgate/hartgate/internal/loop/calls"
	"github.com/hartgate/hartgate/internal/loop/schedule"
)

// This file chooses the next job among all kinds of work.

// lingerSlice is how long the loop listens at a time while it waits for a change's next request.
const lingerSlice = 5 * time.Millisecond

// nextJob puts first values before all else, then the beginning of a change, and then a scan that is finding one device
// after another. Otherwise callers, polls, chores and a scan share the wire while each has work, so that none can starve another.
func (l *Loop) nextJob(now time.Time) pace.Job {
	call := l.calls.Next(now, l.checkCalls(now))
	first := l.firstContact(now)
	if first != nil {
		return first
	}
	rushed := l.rushJob(now)
	if rushed != nil {
		return rushed
	}
	scan := l.search.ScanJob(l.finder)
	if scan != nil && l.search.IsOnStreak(now) {
		return scan
	}
	job := l.turns.Pick(
		pace.Bid{Job: call, Weight: 1},
		pace.Bid{Job: l.pollJob(now), Weight: 1},
		pace.Bid{Job: l.choreJob(now), Weight: 1},
		pace.Bid{Job: scan, Weight: l.search.ScanWeight(now)},
	)
	background := l.leisureJob(now, job == nil, call != nil || scan != nil)
	if background != nil {
		return background
	}
	return job
}

// rushJob gives a change the wire for its requests in a row, and after it one turn to a poll or a reader.
func (l *Loop) rushJob(now time.Time) pace.Job {
	check := l.checkCalls(now)
	step, phase := l.calls.NextRushed(now, check)
	switch phase {
	case calls.Lingering:
		return func(context.Context) { l.line.listen(lingerSlice) }
	case calls.Yielding:
		return l.turns.Pick(pace.Bid{Job: l.calls.NextReader(now, check), Weight: 1}, pace.Bid{Job: l.pollJob(now), Weight: 1})
	default:
		return step
	}
}

// leisureJob is the next step of a call at leisure, if this is a moment for one.
func (l *Loop) leisureJob(now time.Time, isIdle, isWanted bool) pace.Job {
	step, isDelayed := l.calls.NextAtLeisure(now, l.checkCalls(now))
	if step == nil {
		return nil
	}
	if isDelayed {
		return l.leisure.Charge(step) // the device's polls and callers wait for its end
	}
	const horizon = time.Hour
	opening := schedule.Opening{IsWanted: isWanted, Gap: horizon}
	if isIdle {
		opening.Idle = l.idleTime(now, horizon)
	}
	for _, d := range l.roster.all() {
		if d.mayPoll(now) {
			opening.Gap = d.plan.UntilTimed(now, opening.Gap)
		}
	}
	return l.leisure.Admit(step, opening, now)
}

// firstContact gets a first value from a device that has just turned up, and
// otherwise asks for a device that should be there.
func (l *Loop) firstContact(now time.Time) pace.Job {
	const silencesAllowed = 2
	for _, d := range l.roster.all() {
		if d.plan.WantsGreeting() && !d.life.IsDoubted() && d.mayPoll(now) {
			return d.rationed(schedule.Polls, func(ctx context.Context) {
				d.plan.Greeted()
				l.poll(ctx, d, "")
			})
		}
	}
	for _, d := range l.roster.all() {
		if d.absence.IsDue(now) {
			return func(ctx context.Context) { l.finder.probeDevice(ctx, d, silencesAllowed) }
		}
	}
	return nil
}

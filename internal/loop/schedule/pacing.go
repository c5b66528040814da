package schedule

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/lib/pace"
)

const (
	// StaleWhileBusy is how long a device may answer "busy" before its values count as bad.
	StaleWhileBusy = 7 * time.Second
	// pauseAfterMiss lets the other devices go first.
	pauseAfterMiss = time.Second
	// delayLasts is how long a delayed response keeps other work away, unless it is asked for again.
	delayLasts = 3 * pace.MaxWait
	// noValueShare bounds the wire's time for a device that gives no value.
	noValueShare = 0.035
	// noValueCredit lets such a device use three seconds of the wire in advance, to be identified and labelled.
	noValueCredit = 85 * time.Second
)

// Work tells the pieces of work on a device apart: its polls, its chores, and each caller's request.
type Work uint64

// The loop's own work. A caller's request has a number from CallerWork.
const (
	Polls Work = iota + 1
	Chores
)

// CallerWork is the work of the caller's request with a given number.
func CallerWork(number uint64) Work { return Chores + 1 + Work(number) }

// Device tells whether a device gives no value at all.
type Device interface{ IsFruitless() bool }

// Pacing says when one device may be given work. It waits for a device that is busy, keeps to one
// delayed response at a time, and holds a device that gives no value to a budget.
type Pacing struct {
	poll, chore pace.Wait

	// Most devices run one delayed response at a time, and polls would otherwise always hold it.
	delayed      Work
	delayedUntil time.Time

	budget       pace.Budget
	lastBudgeted Work
}

// Allows reports whether no other work has a delayed response running.
func (p *Pacing) Allows(work Work, now time.Time) bool {
	return p.delayed == work || now.After(p.delayedUntil)
}

// NoteReply keeps track of delayed responses.
func (p *Pacing) NoteReply(work Work, code hart.ResponseCode, now time.Time) {
	switch {
	case code == hart.DelayStarted || code == hart.DelayRunning:
		p.delayed = work
		p.delayedUntil = now.Add(delayLasts)
	case p.delayed == work:
		p.delayed = 0
		p.delayedUntil = time.Time{}
	}
}

// MayPoll reports whether the device may be polled now.
func (p *Pacing) MayPoll(now time.Time, device Device) bool {
	return p.poll.IsOver(now) && p.Allows(Polls, now) && p.HasBudget(now, device)
}

// PollAtOnce ends any wait for the next poll.
func (p *Pacing) PollAtOnce() { p.poll = pace.Wait{} }

// PollAfterMiss holds the next poll back for a moment.
func (p *Pacing) PollAfterMiss(now time.Time) { p.poll = pace.WaitUntil(now.Add(pauseAfterMiss)) }

// PollAfterChore has the next poll wait as long as the next chore.
func (p *Pacing) PollAfterChore() { p.poll = p.chore }

// PollBusy puts the poll off, and reports true once for each StaleWhileBusy that this has gone on.
func (p *Pacing) PollBusy(now time.Time) (isStale bool) {
	waited := p.poll.Extend(now)
	if waited < StaleWhileBusy {
		return false
	}
	p.poll.CountFrom(now)
	return true
}

// MayDoChore reports whether the device may be given a chore now. A device that gives no value alternates
// between chores and due polls, since only a poll shows that its values are back.
func (p *Pacing) MayDoChore(now time.Time, device Device, plan *Plan) bool {
	if !p.chore.IsOver(now) || !p.Allows(Chores, now) {
		return false
	}
	pollIsNext := p.lastBudgeted == Chores && plan.HasDue(now) && device.IsFruitless()
	return !pollIsNext && p.HasBudget(now, device)
}

// ChoreBusy puts the chore off, and reports whether it is still worth waiting for.
func (p *Pacing) ChoreBusy(now time.Time, patience time.Duration) (waits bool) {
	waited := p.chore.Extend(now)
	return waited < patience
}

// ChoreDone puts the device's next chore behind those of the others.
func (p *Pacing) ChoreDone(now time.Time) { p.chore = pace.WaitUntil(now) }

// ChoreAtOnce puts the device's next chore ahead of those of the others.
func (p *Pacing) ChoreAtOnce() { p.chore = pace.Wait{} }

// ChoreGoesBefore reports whether this device has waited longer for a chore than another.
func (p *Pacing) ChoreGoesBefore(other *Pacing) bool { return p.chore.End().Before(other.chore.End()) }

// HasBudget is false while a device that gives no value has used up its share of the wire.
func (p *Pacing) HasBudget(now time.Time, device Device) bool {
	return p.budget.Allows(now.Add(noValueCredit)) || !device.IsFruitless()
}

// Budgeted has a device that gives no value pay for a job's time.
func (p *Pacing) Budgeted(work Work, device Device, job pace.Job) pace.Job {
	if !device.IsFruitless() {
		return job
	}
	return p.budget.Charge(noValueShare, func(ctx context.Context) {
		p.lastBudgeted = work
		job(ctx)
	})
}

// ResetBudget is for a device that may behave differently from now on.
func (p *Pacing) ResetBudget() {
	p.budget = pace.Budget{}
	p.lastBudgeted = 0
}

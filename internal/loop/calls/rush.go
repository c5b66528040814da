package calls

import (
	"context"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/lib/pace"
)

const (
	// longestRush covers the read, write and read-back of a few blocks. The rest of a longer change takes turns with other work.
	longestRush = 4 * time.Second
	// linger is how long the wire is kept for a change's next call, while its record goes to disk.
	linger = 250 * time.Millisecond
	// Changes are rushed only while they have lately had less than rushShare of the time.
	// They may use rushCredit of that share in advance, and owe at most rushDebt.
	rushShare  = 0.3
	rushCredit = 40 * time.Second
	rushDebt   = 50 * time.Second
)

// change is what the calls of one change have in common.
type change struct {
	gone      func() error // the error of its caller's context
	wasRushed bool
}

// rush gives one change at a time the wire for its calls in a row. Only the loop touches it.
type rush struct {
	change    *change // nil between two rushes
	began     time.Time
	steppedAt time.Time
	budget    pace.Budget
}

// Phase says what a rush asks of the loop.
type Phase uint8

// The phases.
const (
	NoRush    Phase = iota // nothing
	Stepping               // to take its step before all other work
	Lingering              // to send nothing for a moment, since its next call is about to come
	Yielding               // to give one turn to a poll or a reader, since it has just ended
)

// NextRushed returns the step of a change that goes ahead of other work. There is one only in the phase Stepping.
func (q *Queue) NextRushed(now time.Time, check Check) (pace.Job, Phase) {
	r := &q.rush
	ready := q.sift(now, check)
	if r.change == nil {
		r.begin(ready, now)
	}
	if r.change == nil {
		return nil, NoRush
	}
	isPart := func(c *Call) bool { return c.change == r.change }
	i := slices.IndexFunc(ready, isPart)
	switch {
	case now.Sub(r.began) >= longestRush:
	case i >= 0:
		return func(ctx context.Context) {
			q.serveCaller(ctx, ready[i])
			r.steppedAt = time.Now()
		}, Stepping
	case slices.ContainsFunc(q.waiting(), isPart) && now.Sub(r.steppedAt) >= linger:
		return nil, NoRush // its device is busy
	case r.change.gone() == nil && now.Sub(r.steppedAt) < linger:
		return nil, Lingering
	}
	r.change = nil
	return nil, Yielding
}

// begin takes the oldest change that has not been rushed yet, if the share allows it.
func (r *rush) begin(ready []*Call, now time.Time) {
	i := slices.IndexFunc(ready, func(c *Call) bool { return c.class == changer && !c.change.wasRushed })
	if i < 0 || !r.budget.Allows(now.Add(rushCredit)) {
		return
	}
	r.change = ready[i].change
	r.change.wasRushed = true
	r.began = now
	r.steppedAt = now
}

// charge pays for any step of a change, so that none is rushed while a stream of them has its ordinary turns.
func (r *rush) charge(ctx context.Context, step pace.Job) {
	r.budget.Charge(rushShare, step)(ctx)
	r.budget.Forgive(time.Now().Add(rushDebt))
}

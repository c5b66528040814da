package schedule

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/lib/pace"
)

const (
	// backgroundShare bounds the time that background work takes from other work.
	backgroundShare = 0.028
	// gapSearchTime is how long background work waits for a gap between timed polls that is long enough.
	// It then waits as long again for a gap of any length.
	gapSearchTime = 3 * time.Second
)

// OtherWork is what else a loop has to do at one moment.
type OtherWork struct {
	Idle     time.Duration // until any other work; zero if there is some
	IsWanted bool          // a caller or a scan is waiting for the wire
	Gap      time.Duration // until the next timed poll
}

// Background says when background work may have the wire: in idle time, and beyond that within a small share.
type Background struct {
	budget       pace.Budget
	cost         time.Duration // what the next step is expected to take
	lookingSince time.Time     // when a step began to wait for a gap, or zero
}

// NewBackground takes a guess at how long a step takes.
func NewBackground(cost time.Duration) Background { return Background{cost: cost} }

// Admit returns the step if it may be taken now, and otherwise nil.
func (b *Background) Admit(step pace.Job, o OtherWork, now time.Time) pace.Job {
	switch {
	case o.Idle > 0 && min(o.Idle, o.Gap) >= b.cost:
		return b.timed(step)
	case o.IsWanted || !b.budget.Allows(now):
		return nil
	case b.lookingSince.IsZero():
		b.lookingSince = now
	}
	looked := now.Sub(b.lookingSince)
	if o.Gap >= b.cost || o.Gap > 0 && looked >= gapSearchTime || looked >= 2*gapSearchTime {
		return b.Charge(step)
	}
	return nil
}

// Charge has a step paid for out of the share, afterwards if need be.
func (b *Background) Charge(step pace.Job) pace.Job {
	return b.budget.Charge(backgroundShare, b.timed(step))
}

// timed wraps a step so that its time updates the expected cost. A slower step replaces the cost, and a quicker one moves it halfway.
func (b *Background) timed(step pace.Job) pace.Job {
	return func(ctx context.Context) {
		began := time.Now()
		step(ctx)
		took := time.Since(began)
		b.cost = max(took, (b.cost+took)/2)
		b.lookingSince = time.Time{}
	}
}

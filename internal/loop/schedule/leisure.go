package schedule

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/lib/pace"
)

const (
	// leisureShare bounds the time that background work takes from other work.
	leisureShare = 0.028
	// gapPatience is how long background work looks for a gap between timed polls that is long enough,
	// and then again for one of any length.
	gapPatience = 3 * time.Second
)

// Opening is what else a loop has to do at one moment.
type Opening struct {
	Idle     time.Duration // until any other work; zero if there is some
	IsWanted bool          // a caller or a scan waits
	Gap      time.Duration // until the next timed poll
}

// Leisure says when background work may have the wire: in idle time, and beyond that within a small share.
type Leisure struct {
	budget       pace.Budget
	cost         time.Duration // what the next step is expected to take
	lookingSince time.Time     // for a gap; zero if no step is
}

// NewLeisure takes a guess at how long a step takes.
func NewLeisure(cost time.Duration) Leisure { return Leisure{cost: cost} }

// Admit returns the step if it may be taken now, and otherwise nil.
func (l *Leisure) Admit(step pace.Job, o Opening, now time.Time) pace.Job {
	switch {
	case o.Idle > 0 && min(o.Idle, o.Gap) >= l.cost:
		return l.timed(step)
	case o.IsWanted || !l.budget.Allows(now):
		return nil
	case l.lookingSince.IsZero():
		l.lookingSince = now
	}
	looked := now.Sub(l.lookingSince)
	if o.Gap >= l.cost || o.Gap > 0 && looked >= gapPatience || looked >= 2*gapPatience {
		return l.Charge(step)
	}
	return nil
}

// Charge has a step paid for out of the share, afterwards if need be.
func (l *Leisure) Charge(step pace.Job) pace.Job { return l.budget.Charge(leisureShare, l.timed(step)) }

// timed learns from a step how long the next will take: as long, or halfway to that if this one was the quicker.
func (l *Leisure) timed(step pace.Job) pace.Job {
	return func(ctx context.Context) {
		began := time.Now()
		step(ctx)
		took := time.Since(began)
		l.cost = max(took, (l.cost+took)/2)
		l.lookingSince = time.Time{}
	}
}

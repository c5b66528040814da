package loop

import (
	"context"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
)

// bid is a class of work's next job, or nil, and its claim on the wire.
type bid struct {
	job    job
	weight int
}

// shares divides the wire's time among classes of work by their weights. A class
// saves up nothing while it is idle, but goes next when it wakes.
type shares struct {
	used [4]time.Duration
}

// pick returns the job of the class that is furthest behind, the first of equals.
func (s *shares) pick(bids []bid) job {
	best := -1
	for i, b := range bids {
		if b.job != nil && (best < 0 || s.used[i] < s.used[best]) {
			best = i
		}
	}
	if best < 0 {
		return nil
	}
	return func(ctx context.Context) {
		floor, began := s.used[best], time.Now()
		for i := range s.used {
			s.used[i] = max(s.used[i]-floor, 0)
		}
		bids[best].job(ctx)
		s.used[best] += max(time.Since(began), time.Millisecond) / time.Duration(bids[best].weight)
	}
}

// budget holds a kind of work to a share of the time, whether or not the wire is free.
type budget struct {
	next time.Time
}

func (b *budget) allows(now time.Time) bool { return !now.Before(b.next) }

// charge wraps a job so that its time is paid for.
func (b *budget) charge(share float64, j job) job {
	return func(ctx context.Context) {
		began := time.Now()
		j(ctx)
		if b.next.Before(began) {
			b.next = began
		}
		b.next = b.next.Add(time.Duration(float64(max(time.Since(began), minJobTime)) / share))
	}
}

// minJobTime keeps budgets meaningful on links where a transaction takes almost no time.
const minJobTime = 50 * time.Millisecond

// wait spaces out the repeats of a request that a device is not ready for.
type wait struct {
	since, until time.Time
}

const (
	minWait = 100 * time.Millisecond
	maxWait = 2 * time.Second
)

func (w *wait) over(now time.Time) bool { return !now.Before(w.until) }

// extend puts the next try off, further each time, and returns how long the wait has lasted.
func (w *wait) extend(now time.Time) time.Duration {
	if w.since.IsZero() {
		w.since = now
	}
	waited := now.Sub(w.since)
	w.until = now.Add(min(max(waited/2, minWait), maxWait))
	return waited
}

// delay keeps a device to the one piece of work whose delayed response is running.
// Most devices run one at a time, and polls would otherwise always hold it.
type delay struct {
	work  any // pollWork, choreWork or a *call
	until time.Time
}

const pollWork, choreWork = "poll", "chore"

func (d *delay) allows(work any, now time.Time) bool { return d.work == work || now.After(d.until) }

func (d *delay) note(work any, code hart.ResponseCode) {
	if code == hart.DelayStarted || code == hart.DelayRunning {
		*d = delay{work, time.Now().Add(3 * maxWait)}
	} else if d.work == work {
		*d = delay{}
	}
}

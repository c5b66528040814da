package watch

import (
	"slices"
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
)

// A block that cannot be read is asked for again after a pause that doubles from firstRetry to lastRetry.
// It counts as lacking after triesInDoubt failures, or after one plain refusal if it has never been read.
const (
	firstRetry, lastRetry = 15 * time.Second, 24 * time.Hour
	lackRetry             = time.Hour
	triesInDoubt          = 3
)

// purpose is why a block is to be read.
type purpose uint8

const (
	toMatch   purpose = iota // it goes with a block that has changed, and a backup must not have one without the other
	toCheck                  // the device may have been changed since it was read
	toLearn                  // it has never been read
	toRecover                // it is lacking, which may pass
)

// errand is one block to be read at leisure.
type errand struct {
	block    *profile.Block
	purpose  purpose
	wasRead  bool // the baseline has an earlier reading
	failures int
	due      time.Time
}

// backlog holds a device's errands. Its methods are safe for concurrent use.
type backlog struct {
	mu      sync.Mutex
	loop    string
	errands []*errand
	planned int
	last    purpose // of the errand that was handed out last
}

// replace drops the errands of an earlier plan. One of them that is being run no longer counts.
func (b *backlog) replace(loop string, errands []*errand) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.loop = loop
	b.errands = errands
	b.planned = b.countLocked(toMatch, toCheck, toLearn)
}

// hurry puts those of the blocks first that are still to be checked, and returns them.
func (b *backlog) hurry(blocks map[*profile.Block]bool) (hurried map[*profile.Block]bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	hurried = map[*profile.Block]bool{}
	for _, e := range b.errands {
		if blocks[e.block] && (e.purpose == toCheck || e.purpose == toMatch) {
			e.purpose = toMatch
			hurried[e.block] = true
		}
	}
	return hurried
}

func (b *backlog) count(purposes ...purpose) int {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.countLocked(purposes...)
}

func (b *backlog) countLocked(purposes ...purpose) (n int) {
	for _, e := range b.errands {
		if slices.Contains(purposes, e.purpose) {
			n++
		}
	}
	return n
}

// progress leaves out the blocks that are known to be lacking.
func (b *backlog) progress() (done, total int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.planned - b.countLocked(toMatch, toCheck, toLearn), b.planned
}

// nextDue is when the first errand is due on a loop. There is none for a device that has left it.
func (b *backlog) nextDue(loop string) (due time.Time, hasAny bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.loop != loop || len(b.errands) == 0 {
		return due, false
	}
	return slices.MinFunc(b.errands, func(x, y *errand) int { return x.due.Compare(y.due) }).due, true
}

// next checks and learns by turns, so that a device that is changed all the time still gets its first backup. It is nil if none is due.
func (b *backlog) next(now time.Time) *errand {
	b.mu.Lock()
	defer b.mu.Unlock()
	order := []purpose{toMatch, toCheck, toLearn, toRecover}
	if b.last == toCheck {
		order = []purpose{toMatch, toLearn, toCheck, toRecover}
	}
	for _, wanted := range order {
		i := slices.IndexFunc(b.errands, func(e *errand) bool { return e.purpose == wanted && !e.due.After(now) })
		if i >= 0 {
			b.last = wanted
			return b.errands[i]
		}
	}
	return nil
}

func (b *backlog) finish(done *errand) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.errands = slices.DeleteFunc(b.errands, func(e *errand) bool { return e == done })
}

// abandon drops all errands, unless the one that has found the device gone belongs to an earlier plan.
func (b *backlog) abandon(failed *errand) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if slices.Contains(b.errands, failed) {
		b.errands = nil
		b.planned = 0
	}
}

// isLastTry reports whether one more failure settles that the block is lacking.
func (e *errand) isLastTry(isPlainRefusal bool) bool {
	return isPlainRefusal && !e.wasRead || e.failures+1 >= triesInDoubt
}

// postpone has an errand run again later.
func (b *backlog) postpone(e *errand, isLacking bool, now time.Time) {
	const mostDoublings = 16
	b.mu.Lock()
	defer b.mu.Unlock()
	pause := firstRetry
	if isLacking {
		e.purpose = toRecover
	}
	if isLacking && !e.wasRead {
		pause = lackRetry
	}
	e.due = now.Add(min(pause<<min(e.failures, mostDoublings), lastRetry))
	e.failures++
}

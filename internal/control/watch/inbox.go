package watch

import (
	"sync"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
)

const (
	// ownWriteEcho is how long a device may take to show a write of ours as a change of configuration.
	ownWriteEcho = time.Minute
	// reportLag is how long after a change has been seen in a block the device's report of it may come.
	reportLag = 5 * time.Second
)

// news is what has happened to a device, and has not been acted on.
type news struct {
	read      map[*profile.Block]bool // with a reading that has not been compared yet
	lacks     map[*profile.Block]lack // that have been given up for now
	hasErrand bool                    // an errand has been run
	isAlarm   bool                    // a time has come that something waits for
	arrived   bool
	changed   string // what the device has reported, if it has reported a change
	// isExplained says that a write of ours, or an observed change, accounts for that report.
	isExplained bool
}

func (n news) isEmpty() bool {
	return len(n.read)+len(n.lacks) == 0 && !n.hasErrand && !n.isAlarm && !n.startsSweep()
}

func (n news) startsSweep() bool { return n.arrived || n.changed != "" }

// inbox collects a device's news, and tells its reports of our own writes from those of others' changes.
// Its methods are safe for concurrent use.
type inbox struct {
	mu        sync.Mutex
	news      news
	hasWorker bool

	isWriting  bool
	ownAt      time.Time // when our last write began or ended
	isUnechoed bool      // the device has not reported a change since then
	observedAt time.Time // of the last observed change, which may be seen just before the device reports it
}

func (in *inbox) noteReport(changed string, arrived bool, now time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.news.arrived = in.news.arrived || arrived
	if changed == "" {
		return
	}
	isEcho := in.isWriting || in.isUnechoed && now.Sub(in.ownAt) < ownWriteEcho
	in.news.changed = changed
	in.news.isExplained = isEcho || now.Sub(in.observedAt) < reportLag
	in.isUnechoed = false
}

func (in *inbox) noteReading(block *profile.Block) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.news.read == nil {
		in.news.read = map[*profile.Block]bool{}
	}
	in.news.read[block] = true
}

func (in *inbox) noteLack(block *profile.Block, why lack) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.news.lacks == nil {
		in.news.lacks = map[*profile.Block]lack{}
	}
	in.news.lacks[block] = why
}

func (in *inbox) noteErrand() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.news.hasErrand = true
}

func (in *inbox) noteAlarm() {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.news.isAlarm = true
}

func (in *inbox) noteOwnWrite(isWriting bool, now time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.isWriting = isWriting
	in.ownAt = now
	in.isUnechoed = true
}

func (in *inbox) noteObserved(now time.Time) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.news.isExplained = true
	in.observedAt = now
}

// hire reports whether a worker must be started, and counts on it from then on.
func (in *inbox) hire() (isNeeded bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	isNeeded = !in.hasWorker
	in.hasWorker = true
	return isNeeded
}

// take hands the news to the worker, and lets the worker go if it has neither news nor other work.
func (in *inbox) take(hasOtherWork bool) (taken news, isDismissed bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	taken = in.news
	in.news = news{}
	in.hasWorker = hasOtherWork || !taken.isEmpty()
	return taken, !in.hasWorker
}

// isSweepDue reports whether the news that waits will start a sweep.
func (in *inbox) isSweepDue() bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.news.startsSweep()
}

// ownWrite is what the inbox knows of our last write to its device.
type ownWrite struct {
	exists     bool // there has been one since the gateway started
	isRecent   bool // the device may still report it
	isUnechoed bool // the device has not reported a change since
}

func (in *inbox) lastOwnWrite(now time.Time) ownWrite {
	in.mu.Lock()
	defer in.mu.Unlock()
	return ownWrite{exists: !in.ownAt.IsZero(), isRecent: now.Sub(in.ownAt) < ownWriteEcho, isUnechoed: in.isUnechoed}
}

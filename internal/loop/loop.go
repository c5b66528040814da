// Package loop is the master of one loop. It owns the link, finds the devices,
// notices when they fall silent, and decides what to send next. Left alone, it
// sends only commands that read.
//
// All state belongs to the goroutine that calls Run. Other goroutines queue
// requests with Send and Read.
package loop

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

const (
	minBackoff = 500 * time.Millisecond
	maxBackoff = 10 * time.Second
	// idleSlice is the longest that an idle loop listens before it looks for work again.
	idleSlice = 50 * time.Millisecond
	// staleAfter is how long a link that once worked may be silent before it is
	// opened afresh. That frees a hung adapter or a half-open connection.
	staleAfter = 2 * time.Minute
)

var errStale = errors.New("the link has gone silent")

// Opener opens a loop's link. It is link.Open unless the wire is simulated in memory.
type Opener func(context.Context, link.Endpoint, link.Settings, link.Tap) (link.Link, error)

// Loop is the master of one loop.
type Loop struct {
	config   Config
	open     Opener
	observer Observer
	calls    callQueue
	frames   frameLog
	profiles atomic.Pointer[profile.Catalog] // waiting to be taken up

	link      link.Link
	broken    error // why the link cannot be used
	devices   []*device
	discovery discovery
	turns     shares // among callers, polls, chores and scanning
	pollTurns shares // between timed and fast polls
	routine   budget
	meter     meter
}

// New prepares a loop. Known devices are polled before the search for others begins.
func New(config Config, known []Known, open Opener, observer Observer) *Loop {
	l := &Loop{config: config, open: open, observer: observer}
	for _, k := range known {
		l.devices = append(l.devices, &device{id: k.ID, address: k.Address})
	}
	for i, k := range known {
		if k.Via != nil {
			l.devices[i].parent = l.device(*k.Via)
		}
	}
	return l
}

// Run works the loop until the context ends, and then returns once the
// transaction in flight is over. A port that fails is opened again, for ever.
func (l *Loop) Run(ctx context.Context) {
	defer l.calls.shut(ErrStopped)
	l.publish()
	for backoff := minBackoff; ; backoff = min(2*backoff, maxBackoff) {
		began := time.Now()
		err := l.connectAndServe(ctx)
		if ctx.Err() != nil {
			return
		}
		if time.Since(began) > 2*maxBackoff {
			backoff = minBackoff
		}
		if errors.Is(err, errStale) {
			continue
		}
		l.linkDown(err)
		select {
		case <-ctx.Done():
			return
		case <-time.After(backoff/2 + rand.N(backoff/2)):
		}
	}
}

func (l *Loop) connectAndServe(ctx context.Context) error {
	conn, err := l.open(ctx, l.config.Endpoint, l.config.Link, l.overhear)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	l.link, l.broken = conn, nil
	l.meter.connected(time.Now())
	l.calls.reopen()
	l.recheckAbsent()
	l.startScan()
	for ctx.Err() == nil && l.broken == nil {
		l.step(ctx)
	}
	return l.broken
}

func (l *Loop) linkDown(err error) {
	l.broken = err
	l.discovery.searched = false
	l.calls.shut(ErrPortDown)
	problem := Problem{Text: err.Error(), Time: time.Now()}
	l.meter.lastError = problem
	for _, d := range slices.Clone(l.devices) {
		if d.presence != Offline {
			d.lastError = problem
			l.goOffline(d)
		}
	}
	l.publish()
}

// job is one transaction with its retries, and what follows from it.
type job func(context.Context)

// UseProfiles replaces the profiles. Only the devices whose profile is another are read afresh.
func (l *Loop) UseProfiles(catalog *profile.Catalog) { l.profiles.Store(catalog) }

func (l *Loop) takeUpProfiles() {
	catalog := l.profiles.Swap(nil)
	if catalog == nil {
		return
	}
	l.config.Profiles = catalog
	for _, d := range l.devices {
		if d.instrument != nil && d.instrument.UseCatalog(catalog) && d.presence == Online {
			d.heldPoll = nil
			l.report(d, nil)
		}
	}
}

func (l *Loop) step(ctx context.Context) {
	now := time.Now()
	l.takeUpProfiles()
	if next := l.nextJob(now); next != nil {
		next(ctx)
	} else if err := l.link.Listen(l.idleTime(now)); err != nil {
		l.broken = err
	}
	if l.broken != nil {
		return
	}
	l.settleAddresses()
	now = time.Now()
	if heard := l.meter.heardAt; !heard.IsZero() && now.Sub(heard) > staleAfter && l.onlineCount() == 0 {
		l.broken = errStale
	} else if now.Sub(l.meter.publishedAt) >= publishEvery {
		l.publish()
	}
}

// nextJob gives callers, polls, chores and a scan equal time on the wire while
// each has work, so that none can starve another.
func (l *Loop) nextJob(now time.Time) job {
	if first := l.firstContact(now); first != nil {
		return first
	}
	return l.turns.pick([]bid{
		{l.callJob(now), 1},
		{l.pollJob(now), 1},
		{l.choreJob(now), 1},
		{l.scanJob(), 1},
	})
}

// firstContact gets a first value from a device that has just turned up, and
// otherwise asks for a device that should be there.
func (l *Loop) firstContact(now time.Time) job {
	for _, d := range l.devices {
		if d.greetings > 0 && !d.doubted && d.canPoll(now) {
			return d.rationed(pollWork, func(ctx context.Context) { d.greetings--; l.poll(ctx, d, nil) })
		}
	}
	for _, d := range l.devices {
		if d.recheck && d.pollWait.over(now) {
			return func(ctx context.Context) { l.probeDevice(ctx, d, 2) }
		}
	}
	return nil
}

// overhear is the link's tap.
func (l *Loop) overhear(source link.Source, f hart.Frame) {
	now := time.Now()
	l.meter.overhear(source, now)
	l.frames.add(Heard{now, source, f})
	switch source {
	case link.Burst:
		l.absorbBurst(f, now)
	case link.LateReply:
		l.discovery.noteLate(f)
		if d := l.sender(f.Address); d != nil {
			d.lateAt = now
		}
	default:
	}
}

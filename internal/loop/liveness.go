package loop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/devices"
	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

// A request without a reply may mean that the device is gone, or that it ignores
// that command. So the device is checked with another, and only once it has
// answered does the silence count against the command.

// pauseAfterMiss lets the other devices go first.
const pauseAfterMiss = time.Second

// askVital sends a request that every working device answers, so that silence counts against it.
func (l *Loop) askVital(ctx context.Context, d *device, request hart.Request) (hart.Reply, bool) {
	loopIsDead := l.meter.silences >= deadLoopMisses
	reply, err := l.ask(ctx, d, request, ownWork)
	if !isMiss(err) || d.presence != Online {
		return reply, err == nil
	}
	l.noteError(d, l.explainMiss(d, request.Command, err))
	if d.misses >= missesToOffline || loopIsDead || d.spoiled {
		l.goOffline(d)
		return hart.Reply{}, false
	}
	// A poll that has always worked may be lost once to noise.
	if request.Command == hart.ReadIdentity || d.lostPoll {
		d.ignored = append(d.ignored, request)
	}
	d.lostPoll = d.lostPoll || request.Command != hart.ReadIdentity
	d.doubted = true
	d.pollWait = wait{until: time.Now().Add(pauseAfterMiss)}
	if l.config.Endpoint.Medium.IsWire() {
		l.report(d, nil)
	} else {
		// The server has made retries of its own.
		d.spoiled = true
		l.spoil(d, d.instrument.Spoil(time.Now()))
	}
	return hart.Reply{}, false
}

// askOptional sends a request that a working device may ignore. Silence only casts doubt on it.
func (l *Loop) askOptional(ctx context.Context, d *device, request hart.Request, p persistence) (hart.Reply, error) {
	misses, silences := d.misses, l.meter.silences
	reply, err := l.ask(ctx, d, request, p)
	if !isMiss(err) || d.presence != Online {
		return reply, err
	}
	text := ignoredText(request.Command)
	if !errors.Is(err, link.ErrNoReply) {
		text = l.explainMiss(d, request.Command, err)
	}
	l.noteError(d, text)
	d.misses, l.meter.silences, d.doubted = misses, silences, true
	if len(d.ignored) < QueueLimit {
		d.ignored = append(d.ignored, request)
	}
	l.report(d, nil)
	return reply, err
}

// checkAlive asks for the identity, or repeats a poll where that is what has gone unanswered.
func (l *Loop) checkAlive(ctx context.Context, d *device) {
	request := hart.Request{Command: hart.ReadIdentity}
	isIdentity := func(r hart.Request) bool { return r.Command == hart.ReadIdentity }
	if d.lastPoll != nil && len(d.ignored) > 0 && isIdentity(d.ignored[len(d.ignored)-1]) {
		request = *d.lastPoll
	}
	reply, ok := l.askVital(ctx, d, request)
	if ok {
		l.absorb(d, request, reply)
	}
}

// settleIgnored tells the instrument what the device has ignored, now that it has answered another request.
func (d *device) settleIgnored(answered hart.Command, now time.Time) (read []devices.Variable) {
	ignored := slices.DeleteFunc(d.ignored, func(r hart.Request) bool { return r.Command == answered })
	for _, request := range ignored {
		read = append(read, d.instrument.Unanswered(request, now)...)
	}
	d.ignored = nil
	return read
}

// spoil reports values that have turned bad, and has them read again as soon as that can be done.
func (l *Loop) spoil(d *device, spoiled []devices.Variable) {
	now := time.Now()
	l.report(d, spoiled)
	for _, v := range d.variables {
		v.due = now
	}
}

func (d *device) setError(text string) { d.lastError = Problem{Text: text, Time: time.Now()} }

func (l *Loop) noteError(d *device, text string) {
	d.setError(text)
	l.meter.lastError = Problem{Text: fmt.Sprintf("%s: %s", d.name(), text), Time: time.Now()}
}

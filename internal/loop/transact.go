package loop

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/hartgate/hartgate/internal/hart"
	"github.com/hartgate/hartgate/internal/link"
)

// deadLoopMisses is how many requests in a row, to any devices, must meet silence
// before the loop is taken to have lost its power. Each device then gets one
// short try, so that all turn bad in seconds and not in a minute.
const deadLoopMisses = 12

// Some devices need more preambles than they ask for. After a few misses a device
// gets the most, and it keeps them if only that works, several times running.
const (
	missesToAllPreambles   = 2
	rescuesToKeepPreambles = 4
)

// errRequestDamaged means that the device did not act, so even a request that is sent only once may be repeated.
var errRequestDamaged = errors.New("the device received a damaged request")

// isMiss reports whether a transaction failed on a link that still works.
func isMiss(err error) bool {
	return errors.Is(err, link.ErrNoReply) || errors.Is(err, link.ErrGarbled) || errors.Is(err, errRequestDamaged)
}

// transact sends a frame once.
func (l *Loop) transact(ctx context.Context, f hart.Frame, preambles int) (hart.Reply, error) {
	if l.broken != nil {
		return hart.Reply{}, ErrPortDown
	}
	began := time.Now()
	answer, err := l.link.Transact(ctx, f, preambles)
	l.meter.busy += time.Since(began)
	switch {
	case err == nil:
		reply := answer.Reply()
		if reply.Code.Class() == hart.ClassCommError {
			return hart.Reply{}, errRequestDamaged
		}
		l.meter.noteCost(l.wireTime(f.Size()+answer.Size()+preambles), time.Since(began))
		return reply, nil
	case errors.Is(err, link.ErrLineBusy):
		l.wireJammed()
	case !isMiss(err) && !errors.Is(err, ctx.Err()):
		l.broken = err
	}
	return hart.Reply{}, err
}

// wireTime is the least time for a transaction of so many bytes, with the reply's preambles and the link grant.
func (l *Loop) wireTime(bytes int) time.Duration {
	return time.Duration(bytes+hart.MinPreambles+1+hart.LinkGrant) * hart.CharTime(l.config.Link.Baud)
}

func (l *Loop) preambles(d *device) int {
	if d == nil || d.instrument == nil || d.presence != Online {
		return max(hart.MaxPreambles, l.config.Preambles)
	}
	asked := min(int(d.instrument.Identity().RequestPreambles), hart.MaxPreambles)
	if d.misses >= missesToAllPreambles || d.rescues >= rescuesToKeepPreambles {
		asked = hart.MaxPreambles
	}
	return max(asked, l.config.Preambles, hart.MinPreambles)
}

// attempt sends a request to a device once, through its I/O system if it has one.
func (l *Loop) attempt(ctx context.Context, d *device, request hart.Request) (hart.Reply, error) {
	f, err := request.Frame(hart.LongAddress(d.id), l.config.Link.Master)
	if err != nil {
		return hart.Reply{}, err
	}
	if d.parent != nil {
		return l.tunnel(ctx, d, f)
	}
	return l.transact(ctx, f, l.preambles(d))
}

// ask sends a request to an online device, with retries unless once is set, and keeps its counters.
func (l *Loop) ask(ctx context.Context, d *device, request hart.Request, once bool) (hart.Reply, error) {
	attempts := 1 + l.config.Retries
	if l.meter.silences >= deadLoopMisses {
		attempts = min(attempts, 2)
	}
	var failure error
	for try := range attempts {
		reply, err := l.attempt(ctx, d, request)
		if err != nil && !isMiss(err) {
			if failure != nil && !errors.Is(failure, errRequestDamaged) {
				err = failure // an earlier attempt may have reached the device
			}
			return hart.Reply{}, err
		}
		d.counters.count(try, reply, err)
		l.meter.counters.count(try, reply, err)
		if err == nil {
			d.answered(reply, request)
			return reply, nil
		}
		d.misses++
		if errors.Is(err, link.ErrNoReply) && d.parent == nil {
			l.meter.silences++
		}
		if failure == nil || !errors.Is(err, errRequestDamaged) {
			failure = err
		}
		if once && !errors.Is(err, errRequestDamaged) {
			break
		}
	}
	d.lastError = Problem{Text: explainMiss(request.Command, failure), Time: time.Now()}
	l.meter.lastError = Problem{Text: fmt.Sprintf("%s: %s", d.name(), d.lastError.Text), Time: time.Now()}
	return hart.Reply{}, failure
}

// askVital sends a request that every working device answers, so that silence counts against it.
func (l *Loop) askVital(ctx context.Context, d *device, request hart.Request) (hart.Reply, bool) {
	loopIsDead := l.meter.silences >= deadLoopMisses
	reply, err := l.ask(ctx, d, request, false)
	switch {
	case err == nil:
		return reply, true
	case !isMiss(err) || d.presence != Online:
	case d.misses >= missesToOffline || loopIsDead:
		l.goOffline(d)
	default:
		d.instrument.Unanswered(request, time.Now())
		d.pollWait = wait{until: time.Now().Add(time.Second)}
		l.report(d, nil)
	}
	return hart.Reply{}, false
}

// askOptional sends a request that a working device may ignore. Silence only casts doubt on it.
func (l *Loop) askOptional(ctx context.Context, d *device, request hart.Request, once bool) (hart.Reply, error) {
	misses, silences := d.misses, l.meter.silences
	reply, err := l.ask(ctx, d, request, once)
	if isMiss(err) && d.presence == Online {
		d.misses, l.meter.silences, d.doubted = misses, silences, true
		d.instrument.Unanswered(request, time.Now())
		l.report(d, nil)
	}
	return reply, err
}

func (d *device) answered(reply hart.Reply, request hart.Request) {
	now := time.Now()
	switch {
	case d.misses >= missesToAllPreambles:
		d.rescues++
	case d.rescues < rescuesToKeepPreambles:
		d.rescues = 0
	}
	d.lastSeen, d.misses, d.doubted = now, 0, false
	if reply.Code.Class() == hart.ClassError && !reply.Code.IsPending() && reply.Code != hart.NotImplemented {
		d.lastError = Problem{Text: fmt.Sprintf("the device refuses command %d: %s", request.Command, reply.Code.Meaning(request.Command)), Time: now}
	}
}

func (c *Counters) count(try int, reply hart.Reply, err error) {
	c.Requests++
	if try > 0 {
		c.Retries++
	}
	switch {
	case errors.Is(err, link.ErrNoReply):
		c.Timeouts++
		return
	case err != nil:
		c.Damaged++
		return
	case reply.Code.IsPending():
		c.Busy++
	case !reply.Code.HasData():
		c.Refusals++
	}
	c.Replies++
}

func explainMiss(command hart.Command, err error) string {
	switch {
	case errors.Is(err, link.ErrNoReply):
		return fmt.Sprintf("no reply to command %d; check the device's power and wiring", command)
	case errors.Is(err, errRequestDamaged):
		return fmt.Sprintf("command %d reaches the device damaged; check the shield, the loop resistance and the modem", command)
	}
	return fmt.Sprintf("the replies to command %d arrive damaged; check the shield, the loop resistance and for sources of noise", command)
}

func (d *device) name() string {
	if d.address == nil {
		return "device " + d.id.String()
	}
	return fmt.Sprintf("device %s at address %d", d.id, *d.address)
}

// wireJammed gives up on every device that can be heard only by asking it.
func (l *Loop) wireJammed() {
	now := time.Now()
	l.meter.jammedAt = now
	l.meter.lastError = Problem{Text: jammedText, Time: now}
	for _, d := range slices.Clone(l.devices) {
		if d.presence != Offline && now.Sub(d.burstAt) > burstCover {
			d.lastError = l.meter.lastError
			l.goOffline(d)
		}
		d.recheck = false
	}
}
